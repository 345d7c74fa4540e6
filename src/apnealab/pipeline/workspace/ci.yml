# Audits the study, and holds a pull request against its base branch. It needs no recordings, and trains nothing.
name: Audit
on: [push, pull_request]
permissions:
  contents: read
jobs:
  audit:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    permissions:
      contents: read
      pull-requests: write
    env:
      PYTHONPATH: src
    defaults:
      run:
        shell: bash # with pipefail
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # for the base branch
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "PYTHON"
          cache: pip
      - name: Install
        id: install
        run: pip install --quiet --requirement requirements.txt
      - name: Audit
        run: python -m apnealab audit 2>&1 | sed 's/^/    /' | tee audit.md
      - name: Gate
        if: ${{ !cancelled() && steps.install.outcome == 'success' && github.event_name == 'pull_request' }}
        run: |
          base="origin/$GITHUB_BASE_REF"
          results=$(git ls-tree --name-only "$base" reports/metrics.json)
          if [ -n "$results" ]; then
            python -m apnealab check --baseline "$base"
          else
            echo "The base branch has no results yet, so there is nothing to compare."
          fi 2>&1 | tee gate.md
      - name: Summary
        if: ${{ !cancelled() && steps.install.outcome == 'success' }}
        run: for part in gate.md audit.md; do test ! -f "$part" || { cat "$part" && echo; }; done | tee "$GITHUB_STEP_SUMMARY" > comment.md
      - name: Comment
        # A fork's token may not comment, so there the summary has to do.
        if: ${{ !cancelled() && hashFiles('gate.md') != '' && github.event.pull_request.head.repo.full_name == github.repository }}
        run: gh pr comment "$NUMBER" --edit-last --create-if-none --body-file comment.md
        env:
          GH_TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.pull_request.number }}

name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 75
    permissions:
      contents: read
      pull-requests: write
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # a test runs the last release from the history
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo apt-get update && sudo apt-get install -y fish tcsh
      - run: bash .ci/run
      - name: Show the gates' tables in the run's summary
        if: always() && hashFiles('logs/gates.md') != ''
        run: cat logs/gates.md >> "$GITHUB_STEP_SUMMARY"
      - name: Show them on the pull request
        # A fork's token may not comment, so there the summary has to do.
        if: >-
          always() && hashFiles('logs/gates.md') != '' && github.event_name == 'pull_request' &&
          github.event.pull_request.head.repo.full_name == github.repository
        run: gh pr comment "$NUMBER" --edit-last --create-if-none --body-file logs/gates.md
        env:
          GH_TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.pull_request.number }}

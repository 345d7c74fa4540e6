import re

import pytest

from support import edit, run

# In the group of the other slow tests that copy the finished study, so that it is made once.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("crashes")]


def test_shifted_labels_fail_the_gate_until_they_are_accepted(study):
    run("apnealab", "check", "--accept", cwd=study)
    edit(study / "src/apnealab/databases/labels.py", "by_rule.pop(rule)", "np.roll(by_rule.pop(rule), 4)")
    run("dvc", "repro", cwd=study)
    assert "already in" not in (study / "logs/search/3-minute.log").read_text()
    gate = run("apnealab", "check", cwd=study, check=False)
    assert gate.returncode == 1
    assert re.search(r"twofold evolved-3 +\| kappa .*REGRESSION", gate.stdout)
    run("apnealab", "check", "--accept", cwd=study)
    run("apnealab", "check", cwd=study)

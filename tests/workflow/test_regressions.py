import re

import pytest

from support import edit, run

# In the group of the other slow tests that copy the finished study, so that it is made once.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("crashes")]


def test_shifted_labels_fail_the_gate_until_they_are_accepted(study):
    run("apnealab", "check", "--accept", cwd=study)
    edit(
        study / "src/apnealab/databases/labels.py",
        "by_rule.pop(database.rule)",
        "np.roll(by_rule.pop(database.rule), 4)",
    )
    run("dvc", "repro", cwd=study)
    assert "already in" not in (study / "logs/search/3-minute.log").read_text()
    gate = run("apnealab", "check", cwd=study, check=False)
    assert gate.returncode == 1
    assert re.search(r"twofold evolved-3 +\| kappa .*REGRESSION", gate.stdout)
    run("apnealab", "check", "--accept", cwd=study)
    run("apnealab", "check", cwd=study)


def test_an_experiment_with_a_broken_learning_rate_shows_in_the_diffs_and_fails_the_gate(study):
    assert run("apnealab", "check", "--baseline", "HEAD", cwd=study).stdout.endswith("Passed.\n")
    run("dvc", "exp", "run", "-S", "train.models.evolved-3.recipe.learning_rate=1e-9", cwd=study)
    assert "train.models.evolved-3.recipe.learning_rate" in run("dvc", "params", "diff", cwd=study).stdout
    assert "real.mine.twofold.evolved-3.kappa" in run("dvc", "metrics", "diff", cwd=study).stdout
    run("dvc", "plots", "show", cwd=study)
    assert "search-fronts.png" in (study / "dvc_plots/index.html").read_text()
    gate = run("apnealab", "check", "--baseline", "HEAD", cwd=study, check=False)
    assert gate.returncode == 1
    assert re.search(r"twofold evolved-3 +\| kappa .*REGRESSION", gate.stdout)

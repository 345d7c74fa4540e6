"""`evolve` as a researcher calls it. Each call starts workers, so there are few."""

import importlib
import re
import shutil
import sys
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import loguniform, uniform
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import apnealab
from apnealab.api.identity import identity

from support import ROOT, edit, run, write_cohort

RULE = apnealab.Family("desaturation", design={"within_s": 45, "delay_s": 20})
TCN = apnealab.Family("tcn", recipe={"epochs": 10, "batch": 32, "learning_rate": 0.01})


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return apnealab.open_database(write_cohort(tmp_path_factory.mktemp("evolve") / "cohort", minutes=60))


@pytest.fixture
def tcn(extensions):
    return shutil.copy(ROOT / "examples/extensions/tcn.py", extensions)


def test_an_estimator_with_a_lambda_and_an_objective_of_her_own(database, tmp_path, capsys):
    locked = set(apnealab.cut_windows(database).minutes.query("locked")["subject"])

    def small_weights(predictions, model):
        assert locked.isdisjoint(predictions["subject"])
        return -np.abs(model[-1].coef_).sum()

    estimator = make_pipeline(FunctionTransformer(lambda x: x.std(axis=2)), LogisticRegression())
    space = {"logisticregression__C": loguniform(1e-2, 10), "window_s": [60, 120]}

    def search(**options):
        return apnealab.evolve(estimator, database, space, ["auc", small_weights], population=4, **options)

    result = search(generations=2, workers=2, folder=tmp_path)
    assert (result.candidates["status"] == "ok").all()
    assert result.candidates["small_weights"].corr(result.candidates["logisticregression__C"], "spearman") < -0.8
    longer = search(generations=3, workers=1, folder=tmp_path)
    assert "8 candidates are already in" in capsys.readouterr().err
    pd.testing.assert_frame_equal(longer.candidates[:8], result.candidates)
    pd.testing.assert_frame_equal(longer.candidates, search(generations=3, workers=2).candidates)

    best = result.best()
    assert result.front["logisticregression__C"].iloc[0] == best[-1].C
    caveats = [apnealab.evaluate(best, database, protocol)["caveat"].iloc[0] for protocol in ("twofold", "locked")]
    assert caveats == ["optimistic", ""]
    with pytest.raises(apnealab.ApnealabError, match=r"no sound candidate is within auc=1\.1; the nearest has 0\."):
        result.best(auc=1.1)


def test_her_network_is_sized_limited_and_picked_and_one_that_cannot_be_built_fails_alone(database, tcn):
    space = {"filters": [-1, 4, 64], "depth": [1], "window_s": [60, 120]}
    result = apnealab.evolve(TCN, database, space, limits={"parameters": 1000}, population=4, workers=1)
    failed, trained = (result.candidates.query(f"filters == {filters}") for filters in (-1, 4))
    assert (len(failed), len(trained), len(result.candidates)) == (2, 2, 4)
    assert failed["status"].str.contains("Error").all()
    assert set(trained["parameters"]) == {5 * 4 + 4 + 3 * 4 * 4 + 4 + 4 * 2 + 2}
    assert trained.set_index("window_s").loc[60, "multiply_adds"] == 12 * (5 * 4 + 3 * 4 * 4) + 4 * 2
    best = result.best(multiply_adds=1000)
    assert (best.design, best.window_s) == ({"filters": 4, "depth": 1}, 60)
    assert result.plot().axes[0].get_xlabel() == "parameters"

    locked = apnealab.cut_windows(database).minutes.query("locked")["night"].unique()
    model = apnealab.fit_model(best, database, locked)
    assert model.spec.inputs.length == 60
    assert apnealab.evaluate(model, database, "development")["caveat"].iloc[0] == "optimistic"


def test_with_several_databases_a_quality_is_the_worst(database, tmp_path):
    shallow = apnealab.open_database(write_cohort(tmp_path / "other", nights=8, minutes=45))
    both = apnealab.evolve(RULE, [database, shallow], {"fall": [2, 4, 6]}, workers=1).candidates
    each = both[["kappa on cohort", "kappa on other"]]
    assert (each.nunique(axis=1) == 2).all()
    assert both["kappa"].equals(each.min(axis=1))


@pytest.fixture
def in_this_process(monkeypatch):
    def workers(problem, *_):
        return nullcontext(SimpleNamespace(score=lambda designs: ((one, problem(one)) for one in designs)))

    monkeypatch.setattr("apnealab.api.search.start_workers", workers)


@pytest.mark.usefixtures("in_this_process")
def test_an_infinite_penalty_loses_and_global_draws_repeat(database):
    def penalty(predictions, model):
        return -np.inf if model.spec.design["fall"] > 4 else np.random.random()  # noqa: NPY002

    first, second = (
        apnealab.evolve(RULE, database, {"fall": uniform(1, 5)}, ["kappa", penalty], population=5, generations=2)
        for _ in range(2)
    )
    assert first.front["fall"].max() <= 4 < first.candidates["fall"].max()
    pd.testing.assert_frame_equal(first.candidates, second.candidates)


@pytest.mark.usefixtures("in_this_process")
def test_a_pick_that_is_searched_again_keeps_its_window_and_who_chose_it(database, tmp_path):
    estimator = make_pipeline(FunctionTransformer(lambda x: x.std(axis=2)), LogisticRegression())
    other = apnealab.open_database(write_cohort(tmp_path / "other", nights=8, minutes=45))
    first = apnealab.evolve(estimator, database, {"window_s": [60]}).best()
    second = apnealab.evolve(first, other, {"logisticregression__C": [1]}).best()
    rows = apnealab.evaluate({"first": first, "second": second}, database, "twofold").query("fold == 'all'")
    assert (rows["caveat"].tolist(), rows["auc"].nunique()) == (["optimistic"] * 2, 1)


@pytest.mark.usefixtures("in_this_process")
def test_a_missing_module_is_not_held_against_a_design(database, tmp_path, monkeypatch):
    def needy(predictions, model):
        return importlib.import_module("not_there_yet").VALUE

    with pytest.raises(ImportError):
        apnealab.evolve(RULE, database, {"fall": [2]}, [needy], folder=tmp_path)
    monkeypatch.setitem(sys.modules, "not_there_yet", SimpleNamespace(VALUE=3))
    assert apnealab.evolve(RULE, database, {"fall": [2]}, [needy], folder=tmp_path).front["needy"].tolist() == [3]


@pytest.mark.usefixtures("in_this_process")
def test_a_network_of_unknown_size_does_not_slip_past_a_limit(database, tcn):
    edit(Path(tcn), "        self.blocks =", "        float(self.entry.kernel[...].sum())\n        self.blocks =")
    with pytest.raises(TypeError, match="traced array"):
        apnealab.evolve(TCN, database, {"filters": [64], "depth": [1]}, ["kappa"], limits={"parameters": 100})


def test_the_identity_sees_a_cached_helper_a_frozen_step_and_a_file_that_is_newer_than_its_import(
    tmp_path, monkeypatch
):
    assert identity(cache(lambda: 1)) != identity(cache(lambda: 2))
    first, second = (FrozenEstimator(StandardScaler().fit([[0], [top]])) for top in (1, 2))
    assert identity(first) != identity(second)
    monkeypatch.syspath_prepend(tmp_path)
    (file := tmp_path / "her_objective.py").write_text("def objective(*_): return 1\n")
    before = identity(objective := importlib.import_module(file.stem).objective)
    edit(file, "1", "100")
    assert identity(objective) != before


def test_if_all_candidates_fail_alike_she_gets_her_own_error(database):
    def broken(predictions, model):
        return predictions["kapa"]

    with pytest.raises(KeyError, match="kapa") as raised:
        apnealab.evolve(RULE, database, {"fall": [2, 3]}, [broken], workers=1)
    assert "broken" in [frame.name for frame in raised.traceback]


@pytest.mark.parametrize(
    ("method", "options", "complaint"),
    [
        (TCN, {"space": {"filters": [4], "depht": [1]}}, "space: depht: unknown key"),
        (TCN, {"space": {"filters": [4]}}, "space: depth: missing key"),
        (TCN, {"space": {"filters": [4, "8"], "depth": [1]}}, "space: filters: .*valid integer"),
        (TCN, {"space": {"filters": loguniform(2, 9), "depth": [1]}}, "space: filters: .*valid integer"),
        (TCN, {"space": {"filters": 4, "depth": [1]}}, "space: filters: needs a list"),
        (TCN, {"space": {"filters": [4], "depth": [1], "recipe.rate": [1]}}, r"recipe\.rate: unknown key"),
        ("mostafa", {"space": {"window_s": loguniform(60, 300)}}, "window_s: need lists"),
        ("mostafa", {"space": {"signals": ["spo3"]}}, "no kind of signal named 'spo3'"),
        ("mostafa", {"objectives": ["kapa"]}, "'kapa' is no function"),
        ("mostafa", {"objectives": ["parameters"]}, "at least one that is no size"),
        ("mostafa", {"limits": {"weights": 5}}, "limits"),
        (apnealab.Family("mostafa", {"dense": 50}, TCN.recipe), {}, "dense: mostafa's own space designs it"),
        ("compact", {"space": {"signals": [["spo2"], ["rr"]]}}, "for one rate and one mix of signals"),
        ("compact", {"space": {"rate": [1, 4]}}, "for one rate and one mix of signals"),
        (RULE, {}, "space: needs a dict"),
        (RULE, {"space": {"fall": [2]}, "objectives": ["kappa", "parameters"]}, "only for a neural network"),
        (LogisticRegression(), {"space": {"c": [1]}}, "Invalid parameter 'c'"),
        (LogisticRegression(), {"space": {"C": [1, -1]}}, "'C' parameter"),
    ],
)
def test_a_mistake_is_named_before_any_training(database, tcn, monkeypatch, method, options, complaint):
    monkeypatch.delattr("apnealab.api.search.start_workers")
    with pytest.raises(apnealab.ApnealabError, match=complaint):
        apnealab.evolve(method, database, **options)


def test_an_edit_to_her_code_changes_the_journals_identity_and_another_process_does_not(tmp_path):
    script = """
import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from apnealab.api.identity import identity
SCALE = {{"a", "b", {}}}
def helper(x): return np.std(x) * {} * len(SCALE)
class Mine:
    def fit(self, x, y): return [helper(one) + {} for one in x]
print(identity(make_pipeline(FunctionTransformer(lambda x: x), Mine())))
"""

    def identity_of(*numbers):
        return run("python", "-c", script.format(*numbers), cwd=tmp_path).stdout

    first, *others = (identity_of(*numbers) for numbers in [(1, 1, 1), (2, 1, 1), (1, 2, 1), (1, 1, 2)])
    assert first == identity_of(1, 1, 1)
    assert first not in others
    assert identity(LogisticRegression(C=1)) != identity(LogisticRegression(C=2))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["mostafa", "compact"])
def test_the_built_in_spaces_go_through_the_same_door(database, family):
    result = apnealab.evolve(family, database, {"recipe.batch": [8]}, population=2, generations=1, workers=1)
    assert result.best().design["layers"] == result.front["layers"].iloc[0]
    assert result.front["auc"].iloc[0] > 0.7


@pytest.mark.slow
def test_the_manuals_page_runs_as_a_script(tmp_path):
    network, script = re.findall(r"```python\n(.*?)```", (ROOT / "docs/search.md").read_text(), flags=re.DOTALL)
    assert network == (ROOT / "examples/extensions/tcn.py").read_text()
    assert len(script.splitlines()) < 25
    shutil.copytree(ROOT / "examples/extensions", tmp_path / "extensions")
    write_cohort(tmp_path / "cohort")
    small = script.replace('"hugcdn"', '"cohort"').replace("population=12", "population=3").replace("ions=6", "ions=2")
    (tmp_path / "search.py").write_text(small)
    printed = run("python", "search.py", cwd=tmp_path).stdout
    assert re.search(r"filters=\d+, depth=\d, .* 0\.\d+ +\d+\n", printed)
    assert re.search(r"Difference\(value=.*p_value=[01]", printed)
    assert len(pd.read_csv(tmp_path / "my-search/candidates.csv")) == 6
    assert (tmp_path / "front.png").stat().st_size > 5000

"""The public names, from a folder that is no study."""

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier

import apnealab
from apnealab.api.databases import PUBLIC
from apnealab.errors import ApnealabError
from apnealab.evaluation.results import read_results

from support import PARAMS, ROOT, run, write_cohort


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    (folder := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    yield
    assert not list(folder.iterdir())


@pytest.fixture
def hugcdn(mirror, monkeypatch):
    monkeypatch.setenv("APNEALAB_MIRROR", str(mirror))
    return apnealab.open_database("hugcdn")


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    return apnealab.open_database(write_cohort(tmp_path_factory.mktemp("cohort")))


class Spread:
    """Not from scikit-learn. It refuses a second fit, and people that it has met."""

    seen = None

    def fit(self, windows, labels):
        assert self.seen is None
        self.seen = {window.tobytes() for window in windows}

    def predict_proba(self, windows):
        assert self.seen.isdisjoint(window.tobytes() for window in windows)
        return np.clip(windows[:, 0].std(axis=1) / 3, 0, 1)


def test_each_public_name_has_a_docstring_and_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text()
    for name in apnealab.__all__:
        assert not getattr(apnealab, name).__doc__.startswith(f"{name}("), name  # a dataclass's stand-in
        assert f"`{name}" in manual


def test_importing_the_package_imports_nothing_else(tmp_path):
    code = "import apnealab, sys; print([name for name in sys.modules if name.startswith(('apnealab', 'numpy'))])"
    assert run("python", "-c", code, cwd=tmp_path).stdout == "['apnealab']\n"


def test_a_notebook_needs_no_jax_dvc_or_snakemake(tmp_path):
    write_cohort(tmp_path / "cohort", nights=4, minutes=40)
    code = (
        "import apnealab, sys; nights = apnealab.open_database('cohort'); apnealab.evaluate('lda', nights); "
        "apnealab.load_model('apnealab-spo2').predict(nights['night0']); "
        "sys.exit(len({'jax', 'dvc', 'snakemake'} & set(sys.modules)))"
    )
    assert run("python", "-c", code, cwd=tmp_path, check=False).returncode == 0


def test_the_librarys_defaults_are_the_studys():
    assert {name: (entry.layout, PARAMS.label.rules[name]) for name, entry in PARAMS.databases.items()} == PUBLIC


def test_a_real_night_and_its_probabilities(hugcdn, samples):
    night = hugcdn["D7"]
    assert (len(hugcdn), list(hugcdn.excluded), "ND5" in hugcdn) == (82, ["ND5"], False)
    assert {name: signal.rate for name, signal in night.signals.items()} == {"spo2": 50, "rr": 2}
    assert night.labels[60:120].tolist() == pd.read_csv(samples / "labels.csv")["apnea"].astype(bool).tolist()
    assert night.events is None
    for name in ("apnealab-spo2", "apnealab-rr"):
        probabilities = apnealab.load_model(name).predict(night)
        assert apnealab.measure(night.labels, probabilities, ["D7"] * len(probabilities))["auc"] > 0.7


def test_a_night_without_the_models_signal_is_refused(mirror, monkeypatch):
    monkeypatch.setenv("APNEALAB_MIRROR", str(mirror))
    night = apnealab.open_database("ucddb")["ucddb002"]
    assert night.events
    with pytest.raises(ApnealabError, match="apnealab-spo2 needs spo2, which the night ucddb002 does not have"):
        apnealab.load_model("apnealab-spo2").predict(night)


def test_her_row_stands_beside_the_published_ones(hugcdn):
    rows = apnealab.evaluate({"hers": DummyClassifier(), "lda": "lda"}, hugcdn, "locked").set_index("model")
    published = read_results(ROOT / "reports/results.csv").query("model == 'lda' and protocol == 'locked'").iloc[0]
    assert rows[["subjects", "epochs"]].to_numpy().tolist() == [[25, 10_064]] * 2
    assert ["model", *rows] == list(pd.read_csv(ROOT / "reports/results.csv"))
    same = ["nights_in_full", "unscorable", "parameters", "accuracy", "kappa", "kappa_low", "kappa_high", "auc"]
    assert rows.loc["lda", same].tolist() == pytest.approx(published[same].tolist(), abs=1e-3)
    assert rows.loc["hers", "kappa_vs_best"] == -rows.loc["lda", "kappa"]


def test_each_fold_fits_a_fresh_copy_on_other_people(own):
    estimator = Spread()
    rows = apnealab.evaluate(estimator, own, "twofold")
    assert rows[["model", "fold"]].to_numpy().tolist() == [["Spread", "all"], ["Spread", "1"], ["Spread", "2"]]
    assert rows.loc[0, ["nights", "subjects", "epochs"]].tolist() == [10, 9, 900]
    assert rows.loc[0, "kappa"] > 0.4
    assert estimator.seen is None


def test_windows_are_centred_on_their_minutes(own):
    samples, minutes = apnealab.cut_windows(own, rate=2, window_s=120)
    assert (samples.shape, samples.dtype) == ((900, 1, 240), np.float32)
    assert minutes["label"][:90].tolist() == own["night0"].labels.tolist()
    spo2 = own["night0"].signals["spo2"].values
    np.testing.assert_allclose(samples[5, 0].reshape(-1, 2).mean(axis=1), spo2[270:390], atol=0.3)
    assert minutes.loc[minutes["locked"], "night"].nunique() == apnealab.evaluate(Spread(), own).loc[0, "nights"]


def test_a_fitted_model_predicts_is_saved_and_scores_a_file(own, tmp_path):
    model = apnealab.fit_model("lda", own, [f"night{number}" for number in range(1, 10)])
    night = own["night0"]
    assert np.mean((model.predict(night) >= 0.5) == night.labels) > 0.8
    model.save(tmp_path / "mine.v2")
    scored = apnealab.score_night(own.folder / "night0.edf", model=tmp_path / "mine.v2.json")
    np.testing.assert_allclose(scored.probabilities, model.predict(night, mask_unscorable=True), atol=1e-4)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda own: apnealab.open_database("hugcnd"), "neither a folder nor a public database"),
        (lambda own: apnealab.open_database(own.folder, rule="ten"), "no rule named 'ten'"),
        (lambda own: apnealab.open_database(own.folder, rule="given")["night0"].labels, "given does not suit"),
        (lambda own: apnealab.open_database(own.folder, peeple="p.csv"), "peeple: unknown key"),
        (lambda own: apnealab.evaluate("lad", own), "no model 'lad'"),
        (lambda own: apnealab.evaluate(Spread, own), "needs to be an object with `fit`"),
        (lambda own: apnealab.evaluate(Spread(), "hugcdn"), "pass what open_database returns"),
        (lambda own: apnealab.evaluate(Spread(), own, "cross"), "needs another database as `test`"),
        (lambda own: apnealab.evaluate(Spread(), own, "kross"), "none of the protocols"),
        (lambda own: apnealab.evaluate(Spread(), own, "official"), "cannot be split for official"),
        (lambda own: apnealab.evaluate(Spread(), own, signals=["rr"]), "at hand has rr"),
        (lambda own: apnealab.evaluate(Spread(), own, rate=0.5), "whole number of Hz"),
        (lambda own: apnealab.evaluate("apnealab-spo2", own, "random-epochs"), "whole stretches"),
        (lambda own: apnealab.evaluate({}, own), "needs at least one"),
        (lambda own: apnealab.open_database(own.folder, layout=apnealab.Layout), "nor an instance of Layout"),
        (lambda own: apnealab.load_model("apnealab-spo2").predict("night.edf"), "score_night scores a file"),
        (lambda own: apnealab.score_night(own["night0"]), "is no file's path"),
        (lambda own: apnealab.fit_model("lda", own, ["night77"]), "no night 'night77'"),
        (lambda own: apnealab.measure([0, 1], [0.1, np.nan], ["a", "a"]), "not between 0 and 1"),
    ],
)
def test_a_wrong_call_is_explained(own, call, complaint):
    with pytest.raises(ApnealabError, match=complaint):
        call(own)

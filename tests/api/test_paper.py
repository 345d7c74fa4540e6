"""What a paper needs of a comparison and of a training."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import apnealab
from apnealab.evaluation.bootstrap import _times_drawn, auc_interval

from support import PARAMS, write_cohort

SPREAD = FunctionTransformer(lambda x: x.std(axis=2))
SMALL = {"layers": ["conv 8x9/3", "pool 4/4"], "dense": 200}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return apnealab.open_database(write_cohort(tmp_path_factory.mktemp("paper") / "cohort", minutes=60))


@pytest.fixture(scope="module")
def comparison(database):
    design = {"classifier": "lda"}
    methods = {f"lda_{length}": apnealab.Family("oximetry_features", design, window_s=length) for length in (1020, 900)}
    return apnealab.compare(methods | {"rule": "desaturation-3"}, database, "grouped")


@pytest.mark.parametrize("routing", [False, True])
def test_a_grid_search_by_subject_gets_its_groups(database, routing):
    def grid(estimator, key):
        return GridSearchCV(estimator, {key: [0.1, 1]}, cv=GroupKFold(2))

    outside = grid(make_pipeline(SPREAD, LogisticRegression()), "logisticregression__C")
    inside = make_pipeline(SPREAD, grid(LogisticRegression(), "C"))
    with sklearn.config_context(enable_metadata_routing=routing):
        rows = apnealab.evaluate({"outside": outside, "inside": inside}, database)
    assert (rows["kappa"] > 0.3).all()


def test_an_estimator_that_asks_for_groups_gets_the_training_subjects(database):
    seen = []

    class Asking:
        def fit(self, windows, labels, groups):
            seen.append((len(windows) == len(groups), set(groups)))

        def predict_proba(self, windows):
            return np.full(len(windows), 0.2)

    apnealab.evaluate(Asking(), database)
    assert seen == [(True, set(apnealab.cut_windows(database).minutes.query("~locked")["subject"]))]


def test_families_with_windows_of_their_own_share_one_paired_comparison(database, comparison):
    rows = comparison.rows.query("fold == 'all'").set_index("model")
    alone = apnealab.evaluate(
        apnealab.Family("oximetry_features", {"classifier": "lda"}), database, "grouped", window_s=900
    )
    assert rows.loc["lda_900", "auc"] == alone["auc"].iloc[0] != rows.loc["lda_1020", "auc"]
    gap = comparison.difference("lda_1020", "lda_900", "auc")
    assert gap.low < gap.value == pytest.approx(rows.loc["lda_1020", "auc"] - rows.loc["lda_900", "auc"])
    assert gap.high - gap.low < 2 * (rows["auc_high"] - rows["auc_low"]).max()
    assert ((rows["auc_low"] < rows["auc"]) & (rows["auc"] < rows["auc_high"])).all()
    assert rows["auc_vs_best"].notna().sum() == 2


def test_the_aucs_interval_is_that_of_drawing_whole_subjects():
    rng, settings = np.random.default_rng(0), PARAMS.report.model_copy(update={"resamples": 200})
    subjects, labels = np.repeat(np.arange(8), 300), rng.random(2400) < 0.3
    probabilities = 1 / (1 + np.exp(-1.0 * labels * (1 + subjects / 4) - rng.normal(size=2400)))
    drawn = _times_drawn(8, settings.seed, 200)
    expected = [roc_auc_score(labels, probabilities, sample_weight=times[subjects]) for times in drawn]
    epochs = pd.DataFrame({"subject": subjects, "label": labels, "probability": probabilities})
    assert auc_interval([epochs], settings) == pytest.approx(np.quantile(expected, [0.025, 0.975]), abs=2e-4)


def test_the_curves_are_scikit_learns(comparison):
    minutes = comparison.predictions.query("model == 'lda_1020'")
    for kind, area in (("roc", roc_auc_score), ("precision-recall", average_precision_score)):
        (line,) = [line for line in comparison.plot(kind).axes[0].lines if line.get_label().startswith("lda_1020")]
        assert line.get_label().endswith(f"{area(minutes['label'], minutes['probability']):.3f}")
    with pytest.raises(apnealab.ApnealabError, match="no plot 'pr'"):
        comparison.plot("pr")


def test_a_learning_curve_trains_on_fewer_subjects_and_ends_at_the_comparison(database):
    met = []

    class Counting(LogisticRegression):
        def fit(self, windows, labels, groups):
            met.append(set(groups))
            return super().fit(windows.std(axis=2), labels)

        def predict_proba(self, windows):
            return super().predict_proba(windows.std(axis=2))

    comparison = apnealab.compare(Counting(), database, "locked")
    curve = comparison.learning_curve([2, 4, 99])
    whole, two, four, again = met
    assert (len(two), len(four), list(curve["subjects"])) == (2, 4, [2, 4, len(whole)])
    assert two < four < whole == again
    assert curve["kappa"].iloc[-1] == comparison.rows["kappa"].iloc[0]
    assert len(comparison.plot("learning").axes[0].lines[0].get_xdata()) >= 4


def test_the_latex_table_explains_its_marks_in_plain_ascii(database, tmp_path):
    apnealab.compare({"a_rule": "desaturation-3"}, database, "locked").table().to_latex(tmp_path / "t.tex", index=False)
    text = (tmp_path / "t.tex").read_text(encoding="ascii")
    assert r"a\_rule \P{}" in text
    assert text.index(r"\bottomrule") < text.index(r"\P{} Few people: ") < text.index(r"\end{tabular}")


def test_training_stops_early_by_subjects_that_it_does_not_learn_from_and_keeps_its_best_epoch(database):
    def fitted(**recipe):
        recipe = {"batch": 32, "learning_rate": 0.01, "validation_share": 0.3} | recipe
        return apnealab.fit_model(apnealab.Family("mostafa", SMALL, recipe), database, list(database)[:4])

    stopped = fitted(epochs=60, patience=2)
    losses = stopped.training.validation_loss_by_epoch
    best = 1 + int(np.argmin(losses))
    assert len(losses) == len(stopped.training.loss_by_epoch) == best + 2 < 60
    assert stopped.training.updates == len(losses) * 6  # three subjects' 180 minutes
    assert len(stopped.training.validation_nights) == 1
    assert fitted(epochs=best).weights_sha256 == stopped.weights_sha256
    with pytest.raises(apnealab.ApnealabError, match="`patience` needs a `validation_share`"):
        fitted(epochs=1, patience=1, validation_share=None)


def test_a_family_brings_its_own_loss(database, extensions):
    (extensions / "backwards.py").write_text(
        "from apnealab.models.families import mostafa\n"
        "class Design(mostafa.Design):\n"
        "    def loss(self, log_odds, labels):\n"
        "        return super().loss(log_odds, 1 - labels)\n"
    )
    assert apnealab.evaluate(apnealab.Family("backwards", SMALL, {"epochs": 4, "batch": 32}), database)["auc"][0] < 0.3

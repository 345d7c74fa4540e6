import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as sk

from apnealab.evaluation.bootstrap import counts_by_subject, differences, intervals
from apnealab.evaluation.metrics import rates, score

from support import PARAMS


def test_vaquerizos_confusion_matrix():
    found = rates([2988, 2114, 61157, 2298])
    assert [round(100 * found[name], 1) for name in ("accuracy", "sensitivity", "specificity")] == [93.6, 56.5, 96.7]
    assert round(found["kappa"], 2) == 0.54


def test_published_predictions_give_their_published_accuracy(reference):
    tables = [pd.read_csv(path) for path in (reference / "published-predictions").glob("*.csv*")]
    accuracies = [round(100 * score(table["y_true"], table["y_score"])["accuracy"], 2) for table in tables]
    assert sorted(accuracies) == [87.54, 90.65, 91.11]


def test_every_metric_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    truth = rng.random(500) < 0.3
    chance = np.clip(0.3 * truth + 0.7 * rng.random(500), 0.01, 0.99)
    called = chance >= 0.5
    expected = {
        "accuracy": sk.accuracy_score(truth, called),
        "sensitivity": sk.recall_score(truth, called),
        "specificity": sk.recall_score(~truth, ~called),
        "precision": sk.precision_score(truth, called),
        "f1": sk.f1_score(truth, called),
        "kappa": sk.cohen_kappa_score(truth, called),
        "auc": sk.roc_auc_score(truth, chance),
        "log_loss": sk.log_loss(truth, chance),
    }
    assert {name: score(truth, chance)[name] for name in expected} == pytest.approx(expected)


def test_an_undefined_rate_is_not_zero():
    found = score([False] * 3, [0.1] * 3)
    assert [name for name, value in found.items() if np.isnan(value)] == [
        "sensitivity",
        "precision",
        "f1",
        "kappa",
        "auc",
    ]


def people(right_shares, minutes=200):
    right = np.concatenate([np.arange(minutes) < share * minutes for share in right_shares])
    subjects = np.repeat(np.arange(len(right_shares)), minutes)
    return counts_by_subject(pd.DataFrame({"subject": subjects, "label": True, "probability": right.astype(float)}))


def test_intervals_resample_people_and_not_minutes():
    low, high = intervals(people([1.0, 0.5] * 10), PARAMS.report)["accuracy"]
    assert (low, high) == pytest.approx((0.75 - 1.96 * 0.25 / 20**0.5, 0.75 + 1.96 * 0.25 / 20**0.5), abs=0.02)
    assert np.isnan(intervals(people([1.0, 0.5]), PARAMS.report)["accuracy"]).all()


def test_a_paired_difference_cancels_what_people_share():
    found = differences(people([0.75, 0.25] * 5), people([1.0, 0.5] * 5), PARAMS.report)
    assert found["accuracy"] == pytest.approx((-0.25, -0.25, -0.25))

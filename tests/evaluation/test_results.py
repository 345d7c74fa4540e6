from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from apnealab.evaluation.bootstrap import Bootstrap, best_of, mean_over_subjects
from apnealab.evaluation.experiments import MINUTES, Experiment, RowName
from apnealab.evaluation.metrics import COUNTS
from apnealab.evaluation.protocols import Fold, Protocol
from apnealab.evaluation.results import Context, results_table
from apnealab.evaluation.whole_nights import night_agreement

BOOTSTRAP = Bootstrap(seed=0, resamples=200, confidence=0.95)


def experiment(model, right_share, protocol=Protocol.TWOFOLD, people="abcdef"):
    """Each person has 20 minutes, alternately apnea and normal, of which the first share is called right."""
    labels = np.tile([True, False], 10 * len(people))
    right = np.tile(np.arange(20) < 20 * right_share, len(people))
    person = np.repeat(list(people), 20)
    minutes = {"night": person, "subject": person, "start_s": np.arange(len(labels)) % 20 * 60, "label": labels}
    table = pd.DataFrame(minutes).assign(fold="1", view=MINUTES, scorable=True, probability=labels == right)
    return Experiment(model, "spo2", "db", "db", protocol).done([], table)


def table_of(*experiments, tuned=False, retuned=False):
    return results_table(experiments, lambda _: Context(False, tuned, 6, retuned), BOOTSTRAP).set_index("model")


def test_models_are_compared_only_on_the_same_nights():
    rows = table_of(experiment("fair", 0.7), experiment("good", 0.9), experiment("few", 1, people="abc"))
    assert rows["best"].tolist() == ["good from db", "good from db", "few from db"]
    assert rows.loc["fair", ["kappa_vs_best", "kappa_vs_best_low", "kappa_vs_best_high"]].tolist() == pytest.approx(
        [-0.4] * 3
    )
    assert np.isnan(rows.loc["good", "kappa_vs_best"])


def test_an_undefined_kappa_is_never_the_best():
    all_normal, poor = (pd.DataFrame([counts], columns=COUNTS) for counts in ([0, 0, 9, 0], [1, 5, 1, 5]))
    assert best_of([all_normal, poor]) == 1


@pytest.mark.parametrize(
    ("protocol", "caveat"),
    [(Protocol.TWOFOLD, "optimistic"), (Protocol.LOCKED, ""), (Protocol.RANDOM_EPOCHS, "mixes people")],
)
def test_a_tuned_models_caveat(protocol, caveat):
    assert table_of(experiment("m", 0.8, protocol), tuned=True).loc["m", "caveat"] == caveat


def test_a_second_tuning_shows_where_no_graver_caveat_does():
    rows = table_of(experiment("a", 0.8, Protocol.LOCKED), experiment("b", 0.8), tuned=True, retuned=True)
    assert rows["caveat"].tolist() == ["tuned again", "optimistic"]


@pytest.mark.parametrize(("learned_from", "caveats"), [("a", "shares people; few people"), ("z", "few people")])
def test_an_official_split_says_when_it_shares_people(learned_from, caveats):
    official = replace(experiment("m", 0.8, Protocol.OFFICIAL, "abc"), folds=[Fold("1", ["second night"], list("abc"))])
    context = Context(False, False, 4, subjects={"second night": learned_from})
    assert results_table([official], lambda _: context, BOOTSTRAP)["people_caveats"].tolist() == [caveats]


def test_under_five_people_are_few():
    rows = table_of(experiment("a", 0.8, people="abcd"), experiment("b", 0.8, people="abcde"))
    assert rows["people_caveats"].tolist() == ["few people", ""]


def test_a_mean_s_interval_draws_people_and_not_their_nights():
    found = mean_over_subjects(pd.Series([0] * 98 + [10, 10]), pd.Series(["a"] * 98 + ["b", "c"]), BOOTSTRAP)
    assert found == (0.2, 0, 10)


@pytest.mark.parametrize(
    ("text", "parts"), [("zleepnet", ("zleepnet", MINUTES)), ("zleepnet/30s", ("zleepnet", "30s"))]
)
def test_a_rows_name_is_parsed_and_written_back(text, parts):
    assert (RowName.parse(text), str(RowName(*parts))) == (parts, text)


def test_agreement_over_whole_nights():
    nights = pd.DataFrame({"scorer_per_hour": [0, 4, 20, 40], "model_per_hour": [2, 12, 8, 38]})
    found = night_agreement(nights, patient_per_hour=10)
    assert (found.bias, found.mean_absolute_error) == (-1, 6)
    assert (found.patients_found, found.patients, found.controls_cleared, found.controls) == (1, 2, 1, 2)
    assert np.isnan(night_agreement(nights[:2], 10).correlation)

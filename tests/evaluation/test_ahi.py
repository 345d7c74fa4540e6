import numpy as np
import pandas as pd
import pytest

from apnealab.api.databases import open_database
from apnealab.evaluation.ahi_agreement import (
    ahi_errors,
    covered,
    exactly_known,
    icc,
    icc_terms,
    right_answers,
    severity_confusion,
)
from apnealab.evaluation.metrics import score
from apnealab.training.ahi_scale import fit_ahi_scale

from support import PARAMS


def test_the_icc_of_shrout_and_fleisss_example():
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    assert icc(icc_terms(np.array(ratings, dtype=float)).sum(axis=0, keepdims=True))[0] == pytest.approx(
        0.29, abs=0.005
    )


def test_errors_classes_and_coverage_of_known_nights():
    nights = pd.DataFrame(
        [(2, 0, 8, 4, 4), (12, 4, 25, 20, 20), (33, 20, 50, 55, 55), (9, 2, 20, 25, np.inf), (1, 0, 6, np.nan, np.nan)],
        columns=["estimate", "low", "high", "known_lowest", "known_highest"],
    )
    exact = exactly_known(nights.assign(subject=list("abcde")))
    found = {name: estimate.value for name, estimate in ahi_errors(exact, PARAMS.report).items()}
    right = {name: (answers.sum(), len(answers)) for name, answers in right_answers(exact).items()}
    assert (right["right class"], right["sensitivity at 15"], right["specificity at 5"]) == ((2, 3), (1, 2), (1, 1))
    assert (found["bias"], found["mean absolute error"]) == pytest.approx((-32 / 3, 32 / 3))
    assert found["upper limit of agreement"] == pytest.approx(-32 / 3 + 1.96 * np.std([2, 8, 22], ddof=1))
    assert severity_confusion(exactly_known(nights)).loc["moderate", "mild"] == 1
    assert covered(nights) == (2, 4)


def test_each_night_is_classed_by_the_limits_for_its_age():
    nights = pd.DataFrame(
        [(8, 3, 0.5), (8, 12, 7), (8, 0.5, 0.4), (40, 3, 0.5), (np.nan, 12, 7)], columns=["age", "known", "estimate"]
    ).assign(low=[0, 0, 0, np.nan, np.nan], high=[4, 4, 4, np.nan, np.nan])
    right = {name: (answers.sum(), len(answers)) for name, answers in right_answers(nights).items()}
    assert (right["right class"], right["patients found"], right["inside the interval"]) == ((3, 5), (2, 3), (2, 3))
    assert [right[f"sensitivity at {cut}"] for cut in (1, 5, 10, 15)] == [(1, 2), (2, 2), (0, 1), (0, 0)]
    assert severity_confusion(nights).loc[["mild", "severe"]].to_numpy().tolist() == [[1, 1, 0, 0], [0, 0, 1, 0]]
    assert not {"sensitivity at 1", "patients found"} & set(right_answers(nights[3:]))


def test_a_timid_model_has_a_negative_bias_and_a_true_one_none():
    rng = np.random.default_rng(0)
    chances = rng.random(50_000)
    labels = rng.random(50_000) < chances
    true = score(labels, chances)
    assert (true["calibration_bias"], true["calibration_error"], true["brier"]) == pytest.approx(
        (0, 0, 1 / 6), abs=0.01
    )
    timid = score(labels, chances / 2)
    assert (timid["calibration_bias"], timid["calibration_error"]) == pytest.approx((-0.25, 0.25), abs=0.01)


def judged_nights(seed, count=200):
    """Nights of one hour, whose AHI is 1.5 times the scorer's minutes, and in which the model errs."""
    rng = np.random.default_rng(seed)
    scorer = rng.integers(0, 40, count)
    called = np.clip(np.sqrt(scorer) + rng.normal(0, 0.8, count), 0, 7.7) ** 2
    references = pd.DataFrame({"database": np.resize(["a", "b"], count), "night": np.arange(count).astype(str)})
    references = references.assign(scorer_per_hour=scorer, known_lowest=1.5 * scorer, known_highest=1.5 * scorer)
    minutes = references.loc[references.index.repeat(60), ["database", "night"]].rename(columns={"night": "own_name"})
    minutes = minutes.reset_index(drop=True).assign(
        scorable=True, probability=(np.arange(60) < called[:, None]).ravel()
    )
    return minutes, references.assign(odi=np.nan, held_out=np.arange(count) >= count // 2, per_recorded_hour=False)


def test_the_interval_covers_as_many_held_out_nights_as_it_says():
    scale, _, nights = fit_ahi_scale(*judged_nights(0, count=1000))
    assert (scale.per_apnea_minute, scale.nights_with_ahi, scale.oximetry_share) == (1.5, 500, 0)
    inside, total = covered(nights[nights["held_out"]])
    assert inside / total == pytest.approx(0.9, abs=0.04)


def test_held_out_nights_do_not_steer_the_scale():
    minutes, references = judged_nights(0)
    wrong = references.copy()
    wrong.loc[wrong["held_out"], ["known_lowest", "known_highest"]] = 99
    assert fit_ahi_scale(minutes, wrong)[0] == fit_ahi_scale(minutes, references)[0]


def test_events_per_recorded_hour_join_no_scale_that_has_true_ahis():
    minutes, references = judged_nights(0)
    is_b = references["database"] == "b"
    references.loc[is_b, ["known_lowest", "known_highest"]] /= 3
    mixed = fit_ahi_scale(minutes, references.assign(per_recorded_hour=is_b)).scale
    assert (mixed.per_apnea_minute, mixed.nights_with_ahi, mixed.per_recorded_hour) == (1.5, 50, False)
    alone = fit_ahi_scale(minutes, references[is_b].assign(per_recorded_hour=True)).scale
    assert (alone.per_apnea_minute, alone.per_recorded_hour) == (0.5, True)


def test_a_pooled_scale_is_of_children_if_most_nights_behind_it_are():
    minutes, references = judged_nights(0)
    scales = fit_ahi_scale(minutes, references.assign(age=np.where(references["database"] == "b", 7, np.nan)))
    assert [scales.is_of_children(without) for without in (None, "a", "b")] == [False, True, False]


def test_without_a_known_ahi_there_is_no_scale():
    minutes, references = judged_nights(0)
    assert fit_ahi_scale(minutes, references.assign(known_lowest=np.nan, known_highest=np.nan))[0] is None


def test_the_published_ahi_of_each_database(mirror, monkeypatch):
    monkeypatch.setenv("APNEALAB_MIRROR", str(mirror))
    known = {name: open_database(name).given_ahi() for name in ("apnea-ecg", "ucddb", "hugcdn")}
    assert (len(known["apnea-ecg"]), known["apnea-ecg"]["a01"], known["apnea-ecg"]["x33"]) == (
        70,
        (69.6, 69.6),
        (0.13, 0.13),
    )
    assert (len(known["ucddb"]), known["ucddb"]["ucddb003"]) == (25, (51, 51))
    assert (known["hugcdn"]["C1"], known["hugcdn"]["ND1"]) == ((0, 5), (25, np.inf))

"""A lab's AHI scale, on made-up nights whose true relation is known."""

import numpy as np
import pandas as pd
import pytest

from apnealab.evaluation.ahi_agreement import covered
from apnealab.models.ahi import AhiScale
from apnealab.training.ahi_scale import fit_site_scale, with_estimates

PARENT = AhiScale(
    per_apnea_minute=1.0, oximetry_share=0, below=2, above=2, confidence=0.9, nights_with_ahi=60, nights_by_proxy=0
)


def nights(count, factor=1.0, noise=0.4, seed=0, between=(1, 40), hours="recorded hours"):
    """The scorer's AHI is `factor` times the model's apnea minutes per hour."""
    rng = np.random.default_rng(seed)
    per_hour = rng.uniform(*between, count)
    ahi = np.maximum(np.sqrt(factor * per_hour) + rng.normal(0, noise, count), 0) ** 2
    known = {"known_lowest": ahi, "known_highest": ahi, "scorer_per_hour": per_hour, "odi": np.nan}
    return pd.DataFrame({"subject": np.arange(count).astype(str), "hours": hours, "per_hour": per_hour} | known)


def test_a_lab_that_scores_three_times_as_much_gets_that_and_an_interval_that_holds():
    scale, line, *_ = fit_site_scale(PARENT, nights(200, factor=3), per_recorded_hour=False)
    assert line.kept
    assert scale.estimate(16, None).estimate == pytest.approx(48, abs=2)
    inside, total = covered(with_estimates(nights(2000, factor=3, seed=1), scale))
    assert inside / total == pytest.approx(0.9, abs=0.04)
    assert max(scale.lab.below, scale.lab.above) < 1


def test_a_line_is_seldom_kept_where_the_scale_was_right():
    assert sum(fit_site_scale(PARENT, nights(10, seed=seed), False).recorded.kept for seed in range(100)) < 15


@pytest.mark.parametrize(("people", "may_narrow"), [(5, True), (18, True), (100, False)])
@pytest.mark.parametrize("factor", [0.3, 1, 3])
def test_without_enough_errors_the_interval_holds_the_one_before(people, may_narrow, factor):
    scale = fit_site_scale(PARENT, nights(people, factor, noise=0.05), False, may_narrow).scale
    for per_hour in range(61):
        before, after = PARENT.estimate(per_hour, None), scale.estimate(per_hour, None)
        assert after.low <= before.low <= before.high <= after.high
        assert after.low <= after.estimate <= after.high


def test_many_nights_of_few_people_are_not_enough():
    few = nights(100, factor=3).assign(subject=np.resize(list("abcdef"), 100))
    assert not fit_site_scale(PARENT, few, False).scale.lab.sets_interval


def test_a_lab_of_healthy_people_does_not_flatten_a_sick_night():
    scale = fit_site_scale(PARENT, nights(40, factor=0.1, noise=0.1, between=(0, 6)), False).scale
    sick = scale.estimate(45, None)
    assert sick.estimate > 20
    assert sick.high >= PARENT.estimate(45, None).high


def test_a_lab_of_sick_people_does_not_raise_a_healthy_night():
    sick = nights(40, between=(8, 20)).assign(known_lowest=50.0, known_highest=50.0)
    assert fit_site_scale(PARENT, sick, False).scale.estimate(0.2, None).low == 0


def test_hours_of_sleep_have_their_own_line():
    both = pd.concat([nights(40, factor=2), nights(40, factor=1, hours="hours of sleep")], ignore_index=True)
    scale = fit_site_scale(PARENT, both, False).scale
    estimates = [scale.estimate(20, None, asleep=asleep).estimate for asleep in (False, True)]
    assert estimates == pytest.approx([40, 20], abs=2)


def test_a_model_without_a_scale_gets_one_that_rules_nothing_out_until_the_people_are_enough():
    few, many = (fit_site_scale(None, nights(count, factor=1.5), True).scale for count in (8, 60))
    assert (few.per_apnea_minute, few.per_recorded_hour) == (pytest.approx(1.5, abs=0.2), True)
    assert many.estimate(1.5, None).high < 15 <= few.estimate(0, None).high


def test_hours_of_sleep_get_no_narrow_interval_from_recorded_hours():
    scale = fit_site_scale(PARENT, nights(40, factor=2, noise=0.1), False).scale
    assert scale.estimate(20, None, asleep=True).low <= PARENT.estimate(20, None).low < scale.estimate(20, None).low


def test_a_later_labs_interval_holds_only_for_nights_like_its_own():
    first = fit_site_scale(PARENT, nights(40, factor=2, noise=0.1), False).scale
    exact = with_estimates(nights(20, between=(25, 40)), first)
    exact = exact.assign(known_lowest=exact["estimate"], known_highest=exact["estimate"])
    second, line, *_ = fit_site_scale(first, exact, False)
    assert not line.kept
    assert second.estimate(1.7, None).high >= PARENT.estimate(1.7, None).high
    unknown = fit_site_scale(first, exact.assign(known_lowest=np.nan), False).scale
    assert unknown.estimate(30, None).low <= PARENT.estimate(30, None).low


def test_an_interval_from_events_per_recorded_hour_is_marked_though_no_line_is_kept():
    scale, line, *_ = fit_site_scale(PARENT, nights(30, noise=0), per_recorded_hour=True)
    assert (line.kept, scale.per_recorded_hour) == (False, True)


def test_a_line_for_hours_of_sleep_alone_is_reported_and_marks_a_truth_from_recorded_hours():
    both = pd.concat([nights(5, noise=0), nights(5, factor=2.5, noise=0, hours="hours of sleep")], ignore_index=True)
    fitted = fit_site_scale(PARENT, both, per_recorded_hour=True)
    assert (fitted.recorded.kept, fitted.asleep.kept, fitted.scale.per_recorded_hour) == (False, True, True)


def test_a_few_nights_that_the_scale_suits_leave_it_as_it_is_and_far_errors_widen_its_interval():
    assert fit_site_scale(PARENT, nights(6, noise=0), False).scale is PARENT
    one_far_off = nights(6, noise=0)
    one_far_off.loc[0, ["known_lowest", "known_highest"]] = 100.0
    fitted = fit_site_scale(PARENT, one_far_off, False)
    before, after = PARENT.estimate(20, None), fitted.scale.estimate(20, None)
    assert (fitted.recorded.kept, after.estimate, after.high > before.high) == (False, before.estimate, True)


def test_without_known_ahis_the_scale_stays():
    unknown = nights(30).assign(known_lowest=np.nan)
    assert fit_site_scale(PARENT, unknown, False).scale == PARENT

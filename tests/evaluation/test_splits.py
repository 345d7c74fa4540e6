import numpy as np
import pandas as pd
import pytest

from apnealab.evaluation.protocols import folds, leave_one_out, search_folds
from apnealab.evaluation.split_registry import SplitRegistry, assign_roles

from support import PARAMS, changed


def random_roles(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(20, 90)
    nights = pd.DataFrame({"night": [f"n{i}" for i in range(count)], "subject": rng.integers(count // 2, size=count)})
    nights = nights.assign(subject=nights["subject"].astype(str), group=nights["subject"] % 3, official="")
    labels = pd.DataFrame({"night": nights["night"].repeat(10), "apnea": rng.random(10 * count) < 0.3})
    return assign_roles(nights, labels, SplitRegistry(split=changed(PARAMS.split, seed=seed)))[0].set_index(
        "night", drop=False
    )


@pytest.mark.parametrize("seed", range(15))
def test_no_person_is_on_two_sides(seed):
    roles = random_roles(seed)
    by_protocol = [folds(roles, protocol) for protocol in ("twofold", "locked", "grouped", "holdout")]
    for plan in (*by_protocol, leave_one_out(roles), search_folds(roles)):
        for fold in plan:
            sides = [set(roles.loc[side, "subject"]) for side in (fold.train, fold.test, fold.validation)]
            assert sides[0]
            assert sides[1]
            assert len(set.union(*sides)) == sum(map(len, sides))


@pytest.mark.parametrize("seed", range(5))
def test_everyone_is_tested_once_and_the_search_never_meets_the_locked(seed):
    roles = random_roles(seed)
    for plan in (folds(roles, "twofold"), folds(roles, "grouped"), leave_one_out(roles)):
        assert sorted(night for fold in plan for night in fold.test) == sorted(roles["night"])
    searched = {night for fold in search_folds(roles) for night in fold.train + fold.test}
    assert searched == set(roles["night"]) - set(folds(roles, "locked")[0].test)
    people = roles.drop_duplicates("subject")
    assert abs(people["locked"].sum() - 0.3 * len(people)) < 1

"""A person's place stays, whatever happens to other nights or to the labels."""

import json

import numpy as np
import pandas as pd
import pytest

from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import leave_one_out
from apnealab.evaluation.split_registry import SplitRegistry, assign_roles
from apnealab.pipeline.workspace.split_registries import published_registry

from support import HUGCDN_LOCKED, PARAMS, changed

PLACES = ["locked", "search_fold", "twofold", "grouped", "holdout", "serial"]


def cohort(count, seed=0):
    """One night for each person, in two groups, each with a `burden` of apnea. Names are in no order."""
    rng = np.random.default_rng(seed)
    names = [f"n{number}" for number in rng.permutation(count)]
    groups = rng.choice(["control", "patient"], count)
    return pd.DataFrame(
        {"night": names, "subject": names, "group": groups, "official": "", "burden": rng.random(count)}
    )


def deal(nights, registry=None, published=None, **split):
    apnea = np.arange(50) < 50 * nights["burden"].to_numpy()[:, None]
    labels = pd.DataFrame({"night": nights["night"].repeat(50), "apnea": apnea.ravel()})
    registry = changed(registry or SplitRegistry(split=PARAMS.split), split=split)
    roles, registry = assign_roles(nights, labels, registry, published)
    return roles.set_index("night", drop=False), registry


def assert_stayed(before, after):
    common = before.index.intersection(after.index)
    assert len(common)
    pd.testing.assert_frame_equal(after.loc[common, PLACES], before.loc[common, PLACES])


def parts(roles):
    return {night: fold.name for fold in leave_one_out(roles, most_folds=5) for night in fold.test}


@pytest.mark.parametrize("seed", range(3))
def test_a_night_that_joins_forty_moves_nobody(seed):
    nights = cohort(41, seed)
    before, registry = deal(nights[:40])
    after, _ = deal(nights, registry)
    assert before["locked"].sum() == 12
    assert_stayed(before, after)
    assert parts(before).items() < parts(after).items()
    assert not after["exposed"].any()


def test_new_labels_and_groups_move_nobody_and_those_who_left_return_to_their_places():
    nights = cohort(40)
    before, registry = deal(nights)
    fewer, registry = deal(nights[15:].assign(burden=1 - nights["burden"], group=""), registry)
    assert_stayed(before, fewer)
    assert parts(fewer).items() < parts(before).items()
    assert_stayed(before, deal(nights, registry)[0])


@pytest.mark.parametrize(("first", "step"), [(1, 3), (20, 50)])
def test_newcomers_keep_the_shares_and_the_mix(first, step):
    nights = cohort(121)
    registry = None
    for count in [*range(first, 121, step), 121]:
        roles, registry = deal(nights[:count], registry)
        assert abs(roles["locked"].sum() - 0.3 * count) < 2
    sicker = (nights["burden"] > 2 / 3).to_numpy()
    for kind in (roles, roles[roles["group"] == "control"], roles[sicker]):
        slack = 3 if len(kind) == sicker.sum() else 2
        assert abs(kind["locked"].sum() - 0.3 * len(kind)) < slack
        assert abs((kind["twofold"] == 1).sum() - len(kind) / 2) < slack
        assert abs((kind["grouped"] == 3).sum() - len(kind) / 3) < slack
        assert abs((kind["holdout"] == "test").sum() - len(kind) / 4) < slack
    assert sorted(roles["serial"]) == list(range(121))


def test_a_person_keeps_their_place_under_another_id_and_with_another_night():
    nights = cohort(20)
    before, registry = deal(nights)
    renamed, registry = deal(nights.assign(subject="Person " + nights["night"]), registry)
    assert_stayed(before, renamed)
    others, _ = deal(
        nights.assign(night=nights["night"] + "-b", subject="PERSON" + nights["night"], burden=0), registry
    )
    assert others[PLACES].to_numpy().tolist() == before[PLACES].to_numpy().tolist()


def test_two_people_who_prove_to_be_one_are_locked_only_if_both_were(capsys):
    nights = cohort(20)
    before, registry = deal(nights)
    locked, open_to_tuning = (list(before.index[before["locked"] == side]) for side in (True, False))
    same = {locked[0]: locked[1], locked[2]: open_to_tuning[0], locked[3]: open_to_tuning[0]}
    after, registry = deal(nights.assign(subject=nights["subject"].replace(same)), registry)
    assert set(after.index[after["locked"]]) == set(locked) - {locked[2], locked[3]}
    assert (after.groupby("subject")[PLACES].nunique() == 1).all(axis=None)
    assert f"warning: {open_to_tuning[0]} now has nights of a locked subject" in capsys.readouterr().err
    assert_stayed(after, deal(nights, registry)[0])  # they may have been tuned on meanwhile


@pytest.mark.parametrize("split", [{"seed": 1}, {"locked_share": 0.5}])
def test_a_new_deal_exposes_the_locked_who_were_development_people_and_the_old_one_can_return(split):
    nights = cohort(40)
    before, registry = deal(nights)
    after, registry = deal(nights, registry, **split)
    assert after["exposed"].any()
    assert after["exposed"].tolist() == (after["locked"] & ~before["locked"]).tolist()
    pd.testing.assert_frame_equal(deal(nights, registry, seed=0, locked_share=0.3)[0], before)


def test_another_number_of_folds_deals_only_those_anew():
    nights = cohort(40)
    before, registry = deal(nights)
    after, _ = deal(nights[1:], registry, folds=5)
    assert set(after["grouped"]) == {1, 2, 3, 4, 5}
    assert_stayed(before, after.assign(grouped=before["grouped"]))


def test_hugcdn_keeps_its_locked_people_without_any_one_night_and_a_new_seed_exposes_the_others():
    published = published_registry("hugcdn")
    nights = cohort(82).assign(night=list(published.subjects), subject=list(published.subjects))
    for dropped in ("C1", "C2", "D7", "ND11"):
        roles, _ = deal(nights[nights["night"] != dropped], published=published)
        assert set(roles.index[roles["locked"]]) == HUGCDN_LOCKED - {dropped}
        assert not roles["exposed"].any()
    roles, _ = deal(nights, published=published, seed=1)
    assert set(roles.index[roles["exposed"]]) == set(roles.index[roles["locked"]]) - HUGCDN_LOCKED != set()


@pytest.mark.parametrize("layout", ["hugcdn", "apnea_ecg", "ucddb"])
def test_the_published_deals_are_those_of_the_default_settings(layout):
    assert published_registry(layout).split == PARAMS.split


def test_a_database_without_nights_has_no_roles():
    roles, registry = deal(cohort(3)[:0])
    assert (len(roles), registry.subjects) == (0, {})


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda content: content.update(format=2), "needs a newer apnealab"),
        (lambda content: content["deals"][1]["places"].update(n0=3), "'n0' cannot have 3 as its twofold"),
        (lambda content: content["people"].pop("n0"), "'n0' has an assignment, but no subject"),
        (lambda content: content.clear(), "cannot be read"),
    ],
)
def test_a_damaged_registry_is_refused_by_name(tmp_path, damage, complaint):
    _, registry = deal(cohort(5))
    registry.save(path := tmp_path / "mine.json")
    assert SplitRegistry.read(path) == registry
    damage(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))
    with pytest.raises(ApnealabError, match=f"mine.json: .*{complaint}"):
        SplitRegistry.read(path)

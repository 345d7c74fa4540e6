"""Checking that people, and not only nights, were kept apart."""

from collections.abc import Iterator
from itertools import combinations

from apnealab import paths
from apnealab.evaluation.experiments import Experiment
from apnealab.evaluation.splits import folds, read_roles
from apnealab.models.model_file import read_card
from apnealab.reporting.study import Study

SIDES = ("train", "test", "validation")


def split_faults(study: Study) -> Iterator[str]:
    """Who a night belongs to comes from the database's reader, not from the table of splits under test."""
    people = {name: dict(zip(nights["night"], nights["subject"], strict=True)) for name, nights in study.nights.items()}
    locked = {}
    for database, person_of in people.items():
        roles = read_roles(paths.splits(database))
        persons = roles["night"].map(person_of)
        locked[database] = set(persons[roles["locked"]])
        places = roles[["locked", "search_fold", "twofold", "grouped", "holdout"]].groupby(persons).nunique()
        for person, counts in places.iterrows():
            if divided := list(counts.index[counts > 1]):
                yield f"{paths.splits(database)}: the nights of {person} differ in {', '.join(divided)}"
    for window, search in study.searches.items():
        database = search.pick["database"]
        searched = {
            people[database].get(night, night)
            for fold in search.pick["folds"]
            for side in SIDES
            for night in fold[side]
        }
        if seen := searched & locked[database]:
            yield f"{paths.search(window)}: the search saw the locked {', '.join(sorted(seen))}"
        for fold in search.pick["folds"]:
            yield from _overlaps(f"{paths.search(window)}, fold {fold['name']}", fold, people[database])
    for experiment in study.finished():
        if experiment.protocol not in ("random-epochs", "cross"):
            yield from _experiment_faults(study, experiment, people[experiment.tested_on])
    for model in study.params.transfer.pooled:
        source = study.params.search.database
        for path in paths.pooled_model(model).glob("*.json"):
            used = [night.split("/", 1) for night in read_card(path)["training"]["nights"]]
            if (
                seen := {people[source].get(night, night) for database, night in used if database == source}
                & locked[source]
            ):
                yield f"{path}: was trained on the locked {', '.join(sorted(seen))}"


def _experiment_faults(study: Study, experiment: Experiment, person_of: dict[str, str]) -> Iterator[str]:
    where = f"{experiment.model} on {experiment.tested_on}, {experiment.protocol}"
    if experiment.protocol == "official":  # the publisher's split shares people, as the tables say
        person_of = {night: night for night in person_of}
    for fold in experiment.folds:
        yield from _overlaps(f"{where}, fold {fold.name}", vars(fold), person_of)
    if experiment.protocol == "transfer":
        return
    planned = {fold.name: fold for fold in folds(read_roles(paths.splits(experiment.tested_on)), experiment.protocol)}
    trained = {card["training"]["fold"]: card["training"]["nights"] for card in study.cards(experiment).values()}
    for fold in experiment.folds:
        tested = set(experiment.predictions.loc[experiment.predictions["fold"] == fold.name, "night"])
        plan = planned.get(fold.name)
        if not plan or not all(set(getattr(fold, side)) <= set(getattr(plan, side)) for side in SIDES):
            yield f"{where}, fold {fold.name}: is not the split in {paths.splits(experiment.tested_on)}"
        if trained.get(fold.name) != fold.train or tested != set(fold.test):
            yield f"{where}, fold {fold.name}: its model's card or its predictions hold other nights than its split"


def _overlaps(where: str, fold: dict[str, list[str]], person_of: dict[str, str]) -> Iterator[str]:
    for one, other in combinations(SIDES, 2):
        first, second = ({person_of.get(night, night) for night in fold[side]} for side in (one, other))
        if shared := first & second:
            yield f"{where}: {', '.join(sorted(shared))} in both {one} and {other}"

"""Checking that subjects, and not only nights, were kept apart."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from apnealab.evaluation.experiments import Experiment
from apnealab.evaluation.protocols import Fold, Protocol, folds, read_roles
from apnealab.evaluation.split_registry import Locking, SplitRegistry
from apnealab.models.card import nights_of_database, read_card
from apnealab.pipeline.jobs.window_job import equal_signals
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.split_registries import study_roles
from apnealab.report.study import Study

SubjectOf = Mapping[str, str]  # by night
ASSIGNMENTS = ["locked", "search_fold", "twofold", "grouped", "holdout"]
LAYOUT_EVIDENCE = {
    "hugcdn": "its publisher, by whom each night is another subject's",
    "ucddb": "its publisher, by whom each night is another subject's",
    "apnea_ecg": "equal age, sex, height and weight, and on equal heartbeats, since its publisher gives no ids",
}


def split_faults(study: Study) -> Iterator[str]:
    """Yield a line for each way in which subjects were not kept apart, or did not keep their assignments.

    A night's subject comes from the database's reader, not from the table of splits under test, unless that is
    all there is.
    """
    subjects = {database: study.subjects(database) for database in study.params.databases}
    locked = {}
    for database, subject_of in subjects.items():
        roles = read_roles(paths.splits(database))
        locked[database] = _subjects_of(roles.loc[roles["locked"], "night"], subject_of)
        yield from _divided_subjects(database, roles, subject_of)
        if study.has_signals:
            yield from _registry_faults(study, database, roles)
    for name, search in study.searches.items():
        for database, halves in search.pick.folds_by_database.items():
            yield from _search_faults(paths.search(name), halves, subjects[database], locked[database])
            yield from _official_test_faults(paths.search(name), halves, database)
    for experiment in study.finished():
        if experiment.protocol is Protocol.DATABASE_LEFT_OUT:
            for path, card in study.cards(experiment).items():
                if nights_of_database(card.training.nights, experiment.tested_on):
                    yield f"{path}: was trained on {experiment.tested_on}, which it should have left out"
        elif not experiment.protocol.mixes_subjects and experiment.protocol is not Protocol.CROSS:
            yield from _experiment_faults(study, experiment, subjects[experiment.tested_on])
    for row in study.clinical_rows:
        for number, nested in study.adaptations(row):
            for fold in nested.folds:
                where = f"{paths.adapted(row.model, row.tested_on) / number}, fold {fold.name}"
                yield from _overlaps(where, fold, subjects[row.tested_on])
    source = study.params.source_database
    yield from _pooled_faults(study, source, subjects[source], locked[source])


def equal_signal_faults(study: Study) -> Iterator[str]:
    """Yield a line for each two nights with the same signal that some split or transfer puts on different sides."""
    roles = {name: read_roles(paths.splits(name)).set_index("night") for name in study.params.databases}
    for (database, night), (other, twin) in equal_signals(study.params, study.params.databases):
        if night not in roles[database].index or twin not in roles[other].index:
            continue
        if database != other:
            if any({database, other} <= set(experiment.databases) for experiment in study.finished()):
                yield f"{database}/{night} and {other}/{twin} have the same signal, and one was tested on the other"
        elif divided := [name for name in ASSIGNMENTS if roles[database][name][night] != roles[database][name][twin]]:
            yield f"{database}: {night} and {twin} have the same signal, and differ in {', '.join(divided)}"


def evidence_notes(study: Study) -> Iterator[str]:
    """Yield a line for each database that says what its subjects rest on, and what reading it assumed."""
    for database, manifest in study.manifests.items():
        if not manifest.nights:
            evidence = LAYOUT_EVIDENCE.get(study.params.databases[database].layout, "its layout")
            yield f"{database}: Who is one subject rests on {evidence if manifest.data == 'real' else 'the simulator'}."
        yield from (f"{database}: {note}" for note in study.notes(database))


def _pooled_faults(study: Study, source: str, subject_of: SubjectOf, locked: set[str]) -> Iterator[str]:
    """Yield a line for each model for new nights that was trained on the source's locked subjects."""
    for model in study.params.transfer.pooled:
        folders = [paths.pooled_model(model, seed) for seed in study.params.pooled_seeds(model)]
        for path in sorted(path for folder in folders for path in folder.rglob("*.json")):
            from_source = nights_of_database(read_card(path).training.nights, source)
            if seen := _subjects_of(from_source, subject_of) & locked:
                yield f"{path}: was trained on the locked {', '.join(sorted(seen))}"


def resplit_notes(study: Study) -> Iterator[str]:
    """Yield a line for each database whose subjects were split more than once."""
    locking = Locking(study.params.split.seed, study.params.split.locked_share)
    for database, nights in study.exposed.items():
        if nights:
            subjects = sorted(_subjects_of(nights, study.subjects(database)))
            yield (
                f"{database}: this is a new split, in which {len(subjects)} of the locked subjects were "
                "development subjects before, so the results of tuned models on them are marked optimistic: "
                f"{', '.join(subjects)}"
            )
        lockings = [one for one in SplitRegistry.read(paths.registry(database)).history if one.column == locking.column]
        if lockings and not lockings[-1].is_of(locking):
            yield f"{database}: a later split was tried, and whatever was tuned under it has met these locked subjects"


def _registry_faults(study: Study, database: str, roles: pd.DataFrame) -> Iterator[str]:
    """Yield a line for each way in which a table of splits is not what its split registry gives."""
    table, path = paths.splits(database), paths.registry(database)
    if not path.exists():
        yield f"{path}: is missing, and with it the record of who is locked"
        return
    expected, registry = study_roles(study.params, database, study.nights[database])
    if registry != SplitRegistry.read(path):
        yield f"{path}: does not hold the assignments of the study's nights under its `split`"
    if list(roles["night"]) != list(expected["night"]):
        yield f"{table}: does not list the labelled nights"
        return
    for column in roles.columns.intersection(expected.columns):
        moved = roles.loc[roles[column] != expected[column], "night"]
        if len(moved):
            yield f"{table}: disagrees with {path} on `{column}` for {', '.join(moved)}"


def _subjects_of(nights: Iterable[str], subject_of: SubjectOf) -> set[str]:
    return {subject_of.get(night, night) for night in nights}


def _divided_subjects(database: str, roles: pd.DataFrame, subject_of: SubjectOf) -> Iterator[str]:
    """Yield a line for each subject whose nights have different assignments."""
    for subject, counts in roles[ASSIGNMENTS].groupby(roles["night"].map(subject_of)).nunique().iterrows():
        if divided := list(counts.index[counts > 1]):
            yield f"{paths.splits(database)}: the nights of {subject} differ in {', '.join(divided)}"


def _searched_nights(halves: list[Fold]) -> set[str]:
    return {night for fold in halves for side in fold.sides.values() for night in side}


def _official_test_faults(folder: Path, halves: list[Fold], database: str) -> Iterator[str]:
    roles = read_roles(paths.splits(database))
    if seen := _searched_nights(halves) & set(roles.loc[roles["official"] == "test", "night"]):
        yield f"{folder}: the search saw the official test records {', '.join(sorted(seen))}"


def _search_faults(folder: Path, halves: list[Fold], subject_of: SubjectOf, locked: set[str]) -> Iterator[str]:
    """Yield a line if a search saw locked subjects, and for each of its folds that mixes subjects."""
    if seen := _subjects_of(_searched_nights(halves), subject_of) & locked:
        yield f"{folder}: the search saw the locked {', '.join(sorted(seen))}"
    for fold in halves:
        yield from _overlaps(f"{folder}, fold {fold.name}", fold, subject_of)


def _experiment_faults(study: Study, experiment: Experiment, subject_of: SubjectOf) -> Iterator[str]:
    """Yield a line for each fold that mixes subjects, or differs from its plan, its card or its predictions."""
    where = f"{experiment.model} on {paths.with_seed(experiment.tested_on, experiment.seed)}, {experiment.protocol}"
    if experiment.protocol is Protocol.OFFICIAL:  # the publisher's split shares subjects, as the tables say
        subject_of = {}
    for fold in experiment.folds:
        yield from _overlaps(f"{where}, fold {fold.name}", fold, subject_of)
    if experiment.protocol is Protocol.TRANSFER:
        return
    splits = paths.splits(experiment.tested_on)
    planned = {fold.name: fold for fold in folds(read_roles(splits), experiment.protocol)}
    trained = {record.fold: record.nights for record in study.fold_records(experiment)}
    for fold in experiment.folds:
        tested = set(experiment.predictions.loc[experiment.predictions["fold"] == fold.name, "night"].unique())
        plan = planned.get(fold.name)
        if not plan or not all(set(nights) <= set(plan.sides[side]) for side, nights in fold.sides.items()):
            yield f"{where}, fold {fold.name}: is not the split in {splits}"
        if trained.get(fold.name) != fold.train or tested != set(fold.test):
            yield f"{where}, fold {fold.name}: its model's card or its predictions hold other nights than its split"


def _overlaps(where: str, fold: Fold, subject_of: SubjectOf) -> Iterator[str]:
    """Yield a line for each two sides of a fold that share subjects."""
    for one, other in itertools.combinations(fold.sides, 2):
        if shared := _subjects_of(fold.sides[one], subject_of) & _subjects_of(fold.sides[other], subject_of):
            yield f"{where}: {', '.join(sorted(shared))} in both {one} and {other}"

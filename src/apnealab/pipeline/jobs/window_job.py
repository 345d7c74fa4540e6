"""The window stage: each database's indexes of windows, and its stratified splits."""

from collections.abc import Iterable

import pandas as pd

from apnealab.core.files import write_table
from apnealab.core.log import log
from apnealab.databases.manifest import read_manifest
from apnealab.databases.subjects import is_public
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.job_keys import Job, data_jobs, hashes_of, with_cache_record
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.name_table import NameTable
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.split_registries import published_path, study_roles
from apnealab.signals.copies import find_copies, find_landmarks
from apnealab.signals.kind import KINDS
from apnealab.signals.night_file import load_signal, read_nights
from apnealab.signals.window import labelled_index

MOST_NAMED = 20
StudyNight = tuple[str, str]  # a database and a night


def jobs(params: Params) -> list[Job]:
    return [describe(params, name) for name in params.databases]


def describe(params: Params, database: str) -> Job:
    """Return what decides a database's windows and splits, besides its split registry, which the job adds to."""
    published = None if params.databases[database].simulated else published_path(params.databases[database].layout)
    return Job(
        "window",
        database,
        outputs=[paths.splits(database), *(paths.windows(database, name) for name in params.windows_in_use)],
        settings=[params.databases[database], params.windows_in_use, params.split],
        data=lambda: [hashes_of(paths.labels(database)), read_nights(paths.signals(database))],
        needs=data_jobs([database])[:-1],
        reads=[published] if published and published.is_file() else [],
    )


def run(params: Params, database: str) -> None:
    """Write an index for each length of window, and the table of splits with the split registry behind it."""
    if params.databases[database].source == "own" and len(params.databases) > 1:
        _refuse_shared_subjects(params, database)
    labels = pd.read_parquet(paths.labels(database))
    for name, window in params.windows_in_use.items():
        write_table(paths.windows(database, name), labelled_index(labels, window))
    _warn_of_a_lost_registry(database)
    roles, registry = study_roles(params, database, read_nights(paths.signals(database)))
    registry.save(paths.registry(database))  # first, so that no assignment is ever used without being on record
    with with_cache_record(describe(params, database)):
        write_table(paths.splits(database), roles)


def _refuse_shared_subjects(params: Params, database: str) -> None:
    """Refuse a subject who is in two databases, since each database's models are tested on the others."""
    names = NameTable.read(database).night_names
    shared = [
        (ours[1], theirs[0])
        for pair in equal_signals(params, params.databases)
        for ours, theirs in (pair, pair[::-1])
        if ours[0] == database != theirs[0]
    ]
    ours = _public_subjects(database)
    for other in params.databases.keys() - {database}:
        shared += [(ours[subject], other) for subject in ours.keys() & _public_subjects(other).keys()]
    if shared:
        listed = ", ".join(f"{names.get(night, night)} in {other}" for night, other in sorted(shared)[:MOST_NAMED])
        raise ApnealabError(
            f"{database}: {len(shared)} of its nights have their subject or their recording in another database too, "
            f"so they would be both trained on and tested: {listed}. Leave them out of one, or make one cohort of both"
        )


def _public_subjects(database: str) -> dict[str, str]:
    """Return a night of each subject whom a public cohort names. Only the recordings' owner has those names."""
    nights = read_manifest(paths.raw(database)).nights if paths.pseudonyms(database).exists() else {}
    public = {name for name, night in nights.items() if is_public(night.evidence) and not night.excluded}
    return {row.subject: row.night_pseudonym for row in NameTable.read(database).rows if row.night_pseudonym in public}


def _warn_of_a_lost_registry(database: str) -> None:
    if any(paths.DATA.glob(f"predictions/train/*/{database}")) and not paths.registry(database).exists():
        log.warning(
            f"the study holds results on {database}, but there is no {paths.registry(database)}, so other "
            "subjects may be locked than were then; `apnealab init NEW --from OLD` keeps an older study's"
        )


def equal_signals(params: Params, databases: Iterable[str]) -> list[tuple[StudyNight, StudyNight]]:
    """Return the pairs of nights with an equal signal. The beats stand for an ECG, which is slow to read."""
    rates = params.resample_in_use.rates
    tables = {database: read_nights(paths.signals(database)) for database in databases}
    pairs = []
    known = [kind for kind in rates if kind in KINDS.built_in]  # the audit runs no extension
    for kind in [kind for kind in known if kind != "ecg" or "rr" not in rates]:
        nights = [(name, night) for name, table in tables.items() for night in table.loc[table[kind] > 0, "night"]]
        signals = (load_signal(paths.signals(name), night, kind, min(rates[kind])) for name, night in nights)
        copies = find_copies([find_landmarks(kind, signal) for signal in signals])
        pairs += [(nights[first], nights[second]) for first, second in copies]
    return list(dict.fromkeys(pairs))

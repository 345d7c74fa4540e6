"""Checking the chain from the raw files to the tables."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from apnealab.core.files import read_json, sha256
from apnealab.core.processor import training_hardware
from apnealab.databases.manifest import NAME, Manifest
from apnealab.databases.own_files import README, names_sha256, own_file_names
from apnealab.errors import ApnealabError
from apnealab.evaluation import estimates
from apnealab.evaluation.metrics import COUNTS, rates
from apnealab.evaluation.results import KEY, read_results
from apnealab.lineage import drift, gate
from apnealab.lineage.drift import read_lineage
from apnealab.lineage.lock import Lock
from apnealab.lineage.split_checks import equal_signal_faults, evidence_notes, resplit_notes, split_faults
from apnealab.pipeline.jobs.job_keys import changed_installed
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.dvc_stages import read_pipeline
from apnealab.pipeline.workspace.recordings import cohorts_without_recordings, raw_folder
from apnealab.report import clinical_table, versions
from apnealab.report.data_used import left_out
from apnealab.report.estimates_table import estimates_table
from apnealab.report.lineage_file import Lineage
from apnealab.report.metrics_file import metrics_of
from apnealab.report.study import Study

RESULTS = paths.RESULTS
ROUNDING = 1.5e-6  # metrics.json has six decimals, and results.csv six digits
PRINTED_PRECISION = 1e-5


@dataclass
class Audit:
    """A line for each claim that passed, each fault, each claim left unchecked and each note."""

    passed: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def check(self, claim: str, faults: Callable[[], Iterator[str]], needs: list[Path]) -> None:
        """Record a claim as passed if `faults` yields none, or as not checked if a path that it needs is missing."""
        if absent := [str(path) for path in needs if not path.exists()]:
            self.not_checked.append(f"{claim}: {', '.join(absent)} not here")
            return
        before = len(self.faults)
        try:
            for fault in faults():
                self.faults.append(fault)
        except ApnealabError as error:
            self.faults += {str(error)} - set(self.faults[:before])
            return
        except Exception as error:  # files that were tampered with, or that the params outdate, fail in any way
            self.faults.append(f"the files do not fit together well enough to show that {claim}: {error!r}")
        if len(self.faults) == before:
            self.passed.append(claim)


def audit_study(study: Study, lock: Lock) -> Audit:
    """Check each link from the raw files to the tables, and return what was found."""
    audit = audit_links(study, lock)
    raw, signals, labels, windows, search, models, predictions = (
        paths.DATA / name for name in ("raw", "signals", "labels", "windows", "search", "models", "predictions")
    )
    audit.check(
        "no subject is on both sides of a split, and no locked subject in a search",
        lambda: chain(split_faults(study), equal_signal_faults(study) if study.has_signals else []),
        [labels, windows, search, models, predictions],
    )
    if windows.exists() and not signals.exists():
        audit.not_checked.append(
            f"the splits against the split registries, the subjects and equal signals: {signals} not here"
        )
    audit.check("the rates in results.csv follow from its counts", rates_against_counts, [])
    audit.check("metrics.json follows from results.csv", metrics_against_results, [])
    behind_results = [windows, predictions]
    audit.check("results.csv follows from the predictions", lambda: _results_faults(study), behind_results)
    behind_clinical = [*behind_results, labels, models, paths.ADAPTED]
    audit.check("clinical.csv follows from the predictions", lambda: _clinical_faults(study), behind_clinical)
    behind_estimates = [*behind_results, paths.DEVICE]
    audit.check("estimates.csv follows from the predictions", lambda: _estimates_faults(study), behind_estimates)
    if raw.exists() and labels.exists() and not audit.faults:
        audit.notes += evidence_notes(study)
    audit.notes += _notes_on_the_processor()
    if all(path.exists() for path in [raw, signals, *behind_results]) and not audit.faults:
        audit.notes += resplit_notes(study)
        audit.notes += _notes_on_data(study)
        audit.notes += _notes_on_unscorable_minutes(study)
    return audit


def audit_links(study: Study, lock: Lock) -> Audit:
    """Check that the settings, the code, the raw files and the outputs are those behind the results."""
    audit, absent = Audit(), lock.absent_outputs()
    lineage = cache(read_lineage)

    def stale() -> Iterator[str]:
        """DVC's word counts where there is no lineage. Otherwise it only adds the stages to a change that matters."""
        then, stages = lineage(), list(lock.stale_stages())
        if not then and paths.LINEAGE in read_pipeline()["report"].outs:
            yield f"{paths.LINEAGE}: is missing; run `dvc repro`"
        faults = [*(drift.changed_inputs(then, study.params) if then else []), *changed_installed(), *lock.unfinished()]
        has_other_nights = not (paths.DATA / "raw").exists() and lock.changed_recordings() != lock.absent_recordings()
        if faults or not then or has_other_nights or lock.has_other_commands():
            yield from faults + stages
        elif stages:
            audit.notes.append(f"{stages[0]}, but the settings and code behind the results have not")

    def changed_outputs() -> Iterator[str]:
        yield from lock.changed_outputs()
        if then := lineage():
            yield from drift.changed_outputs(then, absent)

    recordings = lock.absent_recordings()
    proviso = ", but for what is not here" if recordings or absent else ""
    audit.check(f"no result is stale against its settings, code and inputs{proviso}", stale, [])
    audit.notes += [
        f"stage download is stale for lack of {one}, and keeps its manifests when it runs" for one in recordings
    ]
    audit.check("the outputs that are here are those of dvc.lock and of their jobs", changed_outputs, [])
    if absent:
        audit.not_checked.append(f"the hashes of {', '.join(absent)}: not here; `dvc pull` or `dvc repro` brings them")
    with suppress(ApnealabError):  # which is a fault above
        if (then := lineage()) and not all(map(drift.is_in_study, then.code)) and not paths.KEYS.exists():
            audit.not_checked.append(f"the code of the installed extensions: {paths.KEYS} not here")
    lacking = {raw_folder(study.params, name).as_posix() for name in cohorts_without_recordings(study.params)}
    audit.not_checked += [f"the recordings in {folder}: not here" for folder in sorted(lacking)]
    raw = "the raw files that are here agree with their manifests"
    audit.check(raw, lambda: _changed_raw_files(study, lineage()), [paths.DATA / "raw"])
    return audit


def _changed_raw_files(study: Study, lineage: Lineage | None) -> Iterator[str]:
    """Yield a line for each raw file that is new, missing or changed, by its manifest."""
    absent = cohorts_without_recordings(study.params)
    for database, manifest in study.manifests.items():
        if database in absent:
            continue
        folder = raw_folder(study.params, database)
        present = set(own_file_names(folder))
        if manifest.nights:
            job = lineage.jobs.get(f"download/{database}") if lineage else None
            yield from _changed_own_files(folder, present, manifest, job.names_sha256 if job else "")
            continue
        for name in sorted((present | set(manifest.files)) - {README}):
            if name not in manifest.files:
                yield f"{folder / name}: is not in the manifest"
            elif name not in present:
                yield f"{folder / name}: is missing"
            elif sha256(folder / name) != manifest.files[name].sha256:
                yield f"{folder / name}: its SHA-256 is not the manifest's"


def _changed_own_files(folder: Path, present: set[str], manifest: Manifest, names: str) -> Iterator[str]:
    """Yield the same for a manifest that knows files only by their hashes."""
    expected = {file.sha256: name for name, file in manifest.files.items()}
    hashes = {name: sha256(folder / name) for name in sorted(present)}
    found = {digest: name for name, digest in hashes.items()}
    if (folder / README).is_file():  # which the manifests of release 0.3.0 have
        expected.pop(sha256(folder / README), None)
    if names and found.keys() == expected.keys() and names_sha256(hashes) != names:
        yield f"{folder}: files were renamed or copied since the results were made; {drift.REMEDY}"
    strange = [name for digest, name in found.items() if digest not in expected]
    yield from (f"{folder / name}: its SHA-256 is not in the manifest" for name in strange)
    if len(missing := [name for digest, name in expected.items() if digest not in found]) > len(strange):
        yield f"{folder}: files are missing, which the manifest has as {', '.join(missing)}"


def rates_against_counts() -> Iterator[str]:
    """Yield a line for each rate in results.csv that does not follow from the counts of its row."""
    stored = read_results(RESULTS).dropna(subset="epochs")
    epochs = stored[COUNTS].sum(axis=1) / stored["seeds"]
    expected = stored.assign(**rates(stored[COUNTS].astype(float)), epochs=epochs)
    yield from _differences(RESULTS, KEY, stored, expected, "its counts give")


def metrics_against_results() -> Iterator[str]:
    """Yield a line for each value in metrics.json that results.csv and versions.json do not give."""
    stored = gate.read_metrics(paths.METRICS)
    processor = read_json(versions.VERSIONS, versions.FORMAT).get("processor", "")
    expected = gate.parse_metrics(json.dumps(metrics_of(read_results(RESULTS), processor)), str(RESULTS))
    for key in sorted(stored | expected):
        ours, theirs = stored.get(key, "nothing"), expected.get(key, "nothing")
        if ours != theirs and not (gate.is_number(ours) and gate.is_number(theirs) and abs(ours - theirs) <= ROUNDING):
            yield f"{paths.METRICS}: {'.'.join(key)} is {ours}, and {RESULTS} gives {theirs}"


def _results_faults(study: Study) -> Iterator[str]:
    stored = read_results(RESULTS)
    if not study.has_signals:  # which alone tell how many nights the publishers have
        stored = stored.drop(columns="nights_in_full")
    return _recomputed(RESULTS, KEY, stored, study.results)


def _estimates_faults(study: Study) -> Iterator[str]:
    stored = estimates.Estimates.read(paths.ESTIMATES).table
    return _recomputed(paths.ESTIMATES, estimates.KEY, stored, estimates_table(study))


def _notes_on_the_processor() -> Iterator[str]:
    with suppress(ApnealabError):  # a missing file is a fault of the outputs
        then = read_json(versions.VERSIONS, versions.FORMAT).get("processor", "")
        if note := versions.other_processor(then, training_hardware()):
            yield f"training this study again would give other bytes: {note}"


def _clinical_faults(study: Study) -> Iterator[str]:
    return _recomputed(paths.CLINICAL, clinical_table.KEY, clinical_table.read_clinical(paths.CLINICAL), study.clinical)


def _recomputed(path: Path, key: list[str], stored: pd.DataFrame, expected: pd.DataFrame) -> Iterator[str]:
    """Yield a line for each row and cell of a stored table that the saved predictions do not give."""
    stored_rows = Counter(map(tuple, stored[key].to_numpy()))
    expected_rows = Counter(map(tuple, expected[key].to_numpy()))
    for row in stored_rows - expected_rows:
        yield f"{path}: row {' '.join(row)} has no predictions behind it"
    for row in expected_rows - stored_rows:
        yield f"{path}: row {' '.join(row)} is missing"
    if stored_rows == expected_rows:
        yield from _differences(path, key, stored.sort_values(key), expected.sort_values(key), "the predictions give")


def _differences(
    path: Path, key: list[str], stored: pd.DataFrame, expected: pd.DataFrame, source: str
) -> Iterator[str]:
    """Yield a line for each cell that differs by more than its printing explains."""
    for column in stored:
        ours, theirs = stored[column], expected[column]
        if pd.api.types.is_numeric_dtype(ours):
            tolerance = PRINTED_PRECISION if pd.api.types.is_float_dtype(ours) else 0
            same = np.isclose(ours.astype(float), theirs.astype(float), rtol=tolerance, atol=1e-9, equal_nan=True)
        else:
            same = ours.to_numpy() == theirs.fillna("").to_numpy()
        for at in np.flatnonzero(~same):
            row = " ".join(stored[key].iloc[at])
            yield f"{path}: row {row}: {column} is {ours.iloc[at]}, and {source} {theirs.iloc[at]}"


def _notes_on_data(study: Study) -> Iterator[str]:
    """Yield a line for each kind of file that is not the publisher's or is missing, and each night left out."""
    for database, manifest in study.manifests.items():
        if stand_ins := [name for name, file in manifest.files.items() if file.origin == "stand-in"]:
            yield f"{database}: the mirror declares these to be stand-ins for the publisher's: {', '.join(stand_ins)}"
        if manifest.missing:
            yield f"{database}: the mirror lacks {len(manifest.missing)} files, which its {NAME} lists"
        yield from (f"{database}: night {night} is left out: {reason}" for night, reason in left_out(study, database))


def _notes_on_unscorable_minutes(study: Study) -> Iterator[str]:
    """Yield a line for each database and signal with such minutes, by the experiment that tested the most nights."""
    widest = {}
    for experiment in sorted(study.finished(), key=lambda experiment: experiment.predictions["night"].nunique()):
        widest[experiment.tested_on, experiment.signal] = experiment
    for (database, signal), experiment in sorted(widest.items()):
        minutes = experiment.pooled()
        lacking = minutes.loc[~minutes["scorable"], "night"].value_counts()
        if len(lacking):
            most = ", ".join(f"{night} {count}" for night, count in lacking.head(5).items())
            yield (
                f"{database}: {lacking.sum()} of {len(minutes)} minutes are unscorable, as under half of their "
                f"{signal} is valid; the results count them all the same (most in {most})"
            )

"""A model's view of a database, from the study's files."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from apnealab.core.recording import Signal
from apnealab.errors import reading
from apnealab.evaluation.protocols import is_development, read_roles
from apnealab.models.family import FAMILIES
from apnealab.models.spec import Inputs, Spec
from apnealab.pipeline.jobs.fingerprint import fingerprint
from apnealab.pipeline.jobs.job_keys import Used, hashes_of
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import model_spec, picked_spec
from apnealab.signals.kind import KINDS
from apnealab.signals.night_file import load_signal, locate_signal, read_nights
from apnealab.signals.preprocessing import Resample
from apnealab.signals.references import References
from apnealab.signals.stored_samples import StoredSignal
from apnealab.training.cohort import Cohort


def load_cohort(params: Params, database: str, inputs: Inputs, only_development: bool = False) -> Cohort:
    """Return the windows and roles of a database's nights that have these inputs. The samples stay on disk."""
    folder = paths.signals(database)
    nights = read_nights(folder)
    roles = read_roles(paths.splits(database))
    has_signals = (nights[inputs.signals] > 0).all(axis=1)
    roles = roles[roles["night"].isin(nights.loc[has_signals, "night"])]
    if only_development:
        roles = roles[is_development(roles)]
    index_path = paths.windows(database, params.window_name(inputs.window))
    with reading(index_path, "an index of windows"):
        index = pd.read_parquet(index_path)

    def signals_of(night: str) -> list[Signal]:
        return [load_signal(folder, night, signal, inputs.rate) for signal in inputs.signals]

    def stored_at(night: str) -> list[StoredSignal]:
        return [locate_signal(folder, night, signal, inputs.rate) for signal in inputs.signals]

    return Cohort.cut(database, params.databases[database].simulated, roles, index, signals_of, inputs, stored_at)


def with_references(cohort: Cohort) -> Cohort:
    """Return the cohort with what is known of its nights, from which a model's AHI scale is fitted."""
    return replace(cohort, references=References.load(paths.references(cohort.database)))


def cohort_for(params: Params, model: str, database: str) -> Cohort:
    """Return a database as one of the study's models reads it."""
    return with_references(load_cohort(params, database, picked_spec(params, model).inputs))


def cohort_hashes(params: Params, database: str, inputs: Inputs) -> list[object]:
    """Return hashes of all that `load_cohort` reads. Another model's signals and rates do not count."""
    signals = [_signal_hash(paths.signals(database).absolute(), signal, inputs.rate) for signal in inputs.signals]
    tables = hashes_of(paths.splits(database), paths.windows(database, params.window_name(inputs.window)))
    return [params.databases[database].simulated, tables, signals]


@cache
def _signal_hash(folder: Path, signal: str, rate: int) -> str:
    nights = read_nights(folder)
    names = nights.loc[nights[signal] > 0, "night"]
    return fingerprint({night: fingerprint(load_signal(folder, night, signal, rate)) for night in names})


def preprocessing_of(params: Params, spec: Spec) -> Resample:
    """Return the cleaning that a model's card records. It leaves out the other models' rates, which may change."""
    return params.resample.only(spec.inputs.signals, spec.inputs.rate)


def parts_of(params: Params, model: str) -> Used:
    """Return the families and the kinds of signal that may be behind a model, for a job's key."""
    spec, search = model_spec(params, model), params.train.models[model].searched_by
    searched = {signal for signal, _ in params.search_plans[search].signals_and_rates()} if search else set()
    return [(FAMILIES, spec.families), (KINDS, sorted({*spec.inputs.signals, *searched}))]

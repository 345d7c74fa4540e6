"""The memory that each job declares, in MB. Samples stay on disk, so it grows only with the rows of the job's tables.

A table that is not written yet counts as empty. Snakemake asks again when the job is about to start.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from apnealab.databases.manifest import read_manifest
from apnealab.errors import ApnealabError
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params

TABLES_MB = 1000  # for a job that only handles tables, without any rows
NIGHT_MB = 1500  # for a job that reads one recording at a time
MODEL_MB, FAST_MODEL_MB = 2500, 4000  # for a job with a model, which is larger if it reads more than `FAST_HZ`
FAST_HZ = 10
SEARCH_MB, WORKER_MB = 1000, 800  # without any candidate
# On 6,000 nights, training took 280 bytes for each window, and the report 180 for each prediction.
WINDOW_BYTES, PREDICTION_BYTES = 400, 250
FEATURES_BYTES = 1500  # for each window that a model without a recipe learns from; it holds their features at once
LABELS_BYTES = 100_000  # for each raw file


def label_mb(database: str) -> int:
    """Return the memory for labelling a database."""
    with suppress(ApnealabError):
        return NIGHT_MB + _mb(LABELS_BYTES * len(read_manifest(paths.raw(database)).files))
    return NIGHT_MB


def window_mb(params: Params, database: str) -> int:
    """Return the memory for indexing a database's windows."""
    per_minute = max(window.per_minute for window in params.windows_in_use.values())
    return TABLES_MB + _mb(WINDOW_BYTES * per_minute * _rows([paths.labels(database)]))


def model_mb(params: Params, model: str, databases: Iterable[str]) -> int:
    """Return the memory for training or testing a model on these databases together."""
    entry = params.train.models[model]
    windows = _rows(paths.windows(database, entry.window) for database in databases)
    held = 0 if entry.recipe else min(windows, entry.design.get("subsample") or windows)
    least = FAST_MODEL_MB if params.rate_of(model) > FAST_HZ else MODEL_MB
    return least + _mb(WINDOW_BYTES * windows + FEATURES_BYTES * held)


def pool_mb(params: Params, model: str) -> int:
    """Return the memory for a model for new nights, which keeps each window's calls with and without its database."""
    return model_mb(params, model, 3 * params.transfer.pooled[model].databases)


def search_threads(params: Params, name: str, memory_mb: float | None) -> int:
    """Return a search's threads: one for each candidate of a generation, as far as memory allows.

    Snakemake lowers the number to the cores that there are.
    """
    population = params.search_plans[name].population
    if memory_mb is None:
        return population
    alone = search_mb(params, name, threads=0)
    fitting = int((memory_mb - alone) // (search_mb(params, name, threads=1) - alone))
    return min(max(fitting, 1), population)


def search_mb(params: Params, name: str, threads: int) -> int:
    """Return the memory for a search with this many workers, each of which has the index of the windows."""
    windows = [params.window_name(window) for window in params.searched_windows(name)]
    tables = [paths.windows(database, window) for database in params.searched_databases(name) for window in windows]
    index = _mb(WINDOW_BYTES * _rows(tables))
    return SEARCH_MB + index + threads * (WORKER_MB + index + int(params.searches.memory_budget_mb))


def report_mb() -> int:
    """Return the memory for the report, which holds every prediction."""
    return MODEL_MB + _mb(PREDICTION_BYTES * _rows((paths.DATA / "predictions").rglob("*.parquet")))


def _rows(tables: Iterable[Path]) -> int:
    from pyarrow.parquet import read_metadata  # slow to import

    rows = 0
    for table in tables:
        with suppress(OSError, ValueError):  # the job itself will say what it cannot read
            rows += read_metadata(table).num_rows
    return rows


def _mb(size_bytes: int) -> int:
    return size_bytes // 10**6

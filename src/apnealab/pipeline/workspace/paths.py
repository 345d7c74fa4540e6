"""Where a study keeps its files, from its root. The Snakefile passes wildcards in place of names."""

from pathlib import Path

DATA = Path("data")
BY_HAND = DATA / "by-hand"
EXTENSIONS = Path("extensions")
KEYS = DATA / "keys"  # a cache record for each job
SPLIT_REGISTRIES = DATA / "splits"
LOCK = Path("dvc.lock")
PARAMS = Path("params.yaml")
PIPELINE = Path("dvc.yaml")
PLAN = DATA / "plan"
POOLED_MODELS = DATA / "models" / "pooled"
POOLED_PREDICTIONS = DATA / "predictions" / "pooled"
PSEUDONYMS = DATA / "pseudonyms"  # the owner's tables of names, which neither git nor DVC holds
WITHOUT = "without"  # the folder, beside a pooled model, of those that each left a database out
AHI_TABLE = "ahi.parquet"  # among its predictions
WINDOWS = DATA / "windows"
SEARCHES = DATA / "search"
ADAPTED = DATA / "adapted"
ALL_PEOPLE = "all"  # the folder there, beside those that are named for a number of subjects
STRESS = DATA / "stress"
DEVICE = DATA / "device"
INT8_WEIGHTS = "int8.safetensors"  # in a model's folder there
INT8_MINUTES = "minutes.parquet"  # beside them
REPORTS = Path("reports")
RESULTS = REPORTS / "results.csv"
METRICS = REPORTS / "metrics.json"
LINEAGE = REPORTS / "lineage.json"
CLINICAL = REPORTS / "clinical.csv"
ESTIMATES = REPORTS / "estimates.csv"
BASELINE = REPORTS / "baseline.json"
SEED_SUFFIX = ".seed-"
SNAKEMAKE_STAMP = ".snakemake_timestamp"  # in each folder that a job wrote
STORE = Path(".store")  # downloads and unfinished work, which stay on this machine
CHECKPOINTS = STORE / "checkpoints"


def plan(stage: str) -> Path:
    return PLAN / f"{stage}.json"


def raw(database: str) -> Path:
    return DATA / "raw" / database


def signals(database: str) -> Path:
    return DATA / "signals" / database


def labels(database: str) -> Path:
    return DATA / "labels" / f"{database}.parquet"


def references(database: str) -> Path:
    return DATA / "labels" / database


def windows(database: str, window: str) -> Path:
    return WINDOWS / database / f"{window}.parquet"


def splits(database: str) -> Path:
    return WINDOWS / database / "splits.csv"


def registry(database: str) -> Path:
    return SPLIT_REGISTRIES / f"{database}.json"


def pseudonyms(database: str) -> Path:
    return PSEUDONYMS / f"{database}.csv"


def search(name: str) -> Path:
    return SEARCHES / name


def with_seed(name: str, seed: int | str) -> str:
    """Return the name of a folder or a job for one of a model's seeds. That of the first is the plain name."""
    return f"{name}{SEED_SUFFIX}{seed}" if seed else name


def models(stage: str, model: str, database: str, seed: int | str = 0) -> Path:
    """Return a model's folder. `stage` is train or transfer, and `database` is where it was first trained."""
    return DATA / "models" / stage / model / with_seed(database, seed)


def predictions(stage: str, model: str, database: str, seed: int | str = 0) -> Path:
    return DATA / "predictions" / stage / model / with_seed(database, seed)


def findings(stage: str, model: str, database: str, seed: int | str = 0) -> list[Path]:
    return [models(stage, model, database, seed), predictions(stage, model, database, seed)]


def pooled_model(model: str, seed: int | str = 0) -> Path:
    return POOLED_MODELS / with_seed(model, seed)


def pooled_card(model: str) -> Path:
    return pooled_model(model) / f"{model}.json"


def pooled_predictions(model: str, seed: int | str = 0) -> Path:
    return POOLED_PREDICTIONS / with_seed(model, seed)


def adapted(model: str, database: str) -> Path:
    return ADAPTED / model / database


def stress(model: str) -> Path:
    return STRESS / f"{model}.csv"


def device(model: str) -> Path:
    return DEVICE / model


def batch_done(stage: str, database: str, batch: str) -> Path:
    """Return the empty file by which Snakemake knows that a batch of nights is in the store."""
    return STORE / "batches" / stage / database / batch


def log(stage: str, job: str = "") -> Path:
    return Path("logs", stage, f"{job}.log") if job else Path("logs", f"{stage}.log")

"""What the Snakefile needs in order to declare its rules."""

from pathlib import Path

from apnealab import paths
from apnealab.databases.layout import find_layout
from apnealab.errors import ApnealabError
from apnealab.files import read_yaml, sha256, write_text
from apnealab.fingerprint import PACKAGE, fingerprint
from apnealab.lineage.pipeline import read_pipeline
from apnealab.models.catalogue import check_models, model_spec
from apnealab.params import Params, load_params


def checked_params() -> Params:
    """Also checks each layout and model. That imports JAX, which takes seconds, so a pass is remembered."""
    params = load_params()
    if not Path(params.own_recordings).is_dir():
        raise ApnealabError(f"params.yaml: own_recordings: {params.own_recordings} is no folder")
    passed = paths.STORE / "checked-params"
    key = fingerprint(params, _digests(PACKAGE))
    if not passed.exists() or passed.read_text() != key:
        for name, database in params.databases.items():
            try:
                find_layout(database)
            except ApnealabError as error:
                raise ApnealabError(f"params.yaml: databases.{name}.layout: {error}") from error
        check_models(params)
        for name, pooled in params.transfer.pooled.items():
            spec = model_spec(params, name)
            spec.model_copy(update={"design": spec.design | pooled.design}).parse_design(
                f"params.yaml: transfer.pooled.{name}."
            )
        write_text(passed, key)
    return params


def stage_fingerprint(stage: str) -> str:
    """Of the params and code that dvc.yaml lists for a stage, so that Snakemake alone reruns what DVC would."""
    declared, values = read_pipeline()[stage], read_yaml(Path("params.yaml"))
    code = [_digests(path) for path in declared.deps if path.parts[0] in ("src", "stages")]
    # Hashing a whole cohort at each call would take too long.
    own = sorted(own_folder.rglob("*")) if (own_folder := Path(values["own_recordings"])) in declared.deps else []
    stamps = [(str(path), path.stat().st_size, path.stat().st_mtime) for path in own if path.is_file()]
    return fingerprint(declared.used_params(values), code, stamps)[:16]


def _digests(path: Path) -> list[str]:
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [sha256(file) for file in files if file.is_file() and "__pycache__" not in file.parts]

"""The way back from a result or a model to the raw files."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel

from apnealab.core.files import read_json, sha256
from apnealab.core.settings import Settings
from apnealab.databases.manifest import Manifest
from apnealab.device.wearable.quantise import quantise
from apnealab.errors import ApnealabError, reading
from apnealab.evaluation.experiments import MINUTES, OK, POOLED, Experiment, RowName
from apnealab.evaluation.metrics import score_calls
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.results import Cells, read_results
from apnealab.lineage import git
from apnealab.lineage.drift import read_lineage
from apnealab.models.card import Card, read_card
from apnealab.models.model import read_model
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.specs import picked_spec
from apnealab.report.lineage_file import job_of
from apnealab.report.study import Study
from apnealab.report.versions import FORMAT, VERSIONS
from apnealab.scoring.models import SHIPPED

POOLED_MODEL = "pooled"  # in place of a database: the model for new nights
DEVICE_MODEL = "device"  # and its int8 form
EXPERIMENT = ["trained_on", "tested_on", "protocol"]
RATES = ["accuracy", "kappa"]
REPORTED = ["status", "data", "nights", "epochs", *RATES]
SEARCH_FILES = ["pick.json", "candidates.csv"]


class HashedFile(BaseModel):
    """One step on the way back."""

    path: str
    sha256: str
    trained_on_nights: list[str] | None = None  # for weights


class CodeOrigin(BaseModel):
    """The study's own copy of the code."""

    commit: str | None
    tree_differs: bool  # from that commit
    sha256: str | None  # of all code behind the study's results, without its comments
    job_sha256: str | None  # of that behind the last job of this result


class Trace(BaseModel):
    """All that a result came from. A result that was not run has only its `result`."""

    result: dict[str, object]
    predictions: HashedFile | None = None
    weights: list[HashedFile] = []
    tested_nights: list[str] = []
    search: list[HashedFile] = []
    split: list[HashedFile] = []
    windows: list[HashedFile] = []
    labels: list[HashedFile] = []
    extensions: list[HashedFile] = []
    params: dict[str, object] = {}
    raw: dict[str, Manifest] = {}
    job: str = ""  # the last behind it
    code: CodeOrigin | None = None
    libraries: dict[str, str] = {}


def trace(study: Study, name: str) -> list[Trace]:
    """Return the trace of each seed of each result or model that fits a name.

    `name` is MODEL, MODEL:TESTED_ON, MODEL:TESTED_ON:PROTOCOL, MODEL:pooled or MODEL:device.
    """
    first, *wanted = name.split(":")
    row_name = RowName.parse(first)
    model = row_name.model
    if model not in study.params.train.models:
        raise ApnealabError(f"{name}: there is no such model; there are {', '.join(study.params.train.models)}")
    if not (paths.DATA / "predictions").exists():
        raise ApnealabError(f"{paths.DATA / 'predictions'}: is not here; `dvc pull` or `dvc repro` brings it")
    pooled_card = paths.pooled_card(model)
    int8_file = paths.device(model) / paths.INT8_WEIGHTS
    with reading(paths.DATA, "the study that params.yaml describes"):
        own = [experiment for experiment in study.experiments if experiment.model == model]
        rows = _reported_rows(row_name)
        found = []
        for experiment in own:
            row = rows.get((experiment.trained_on, experiment.tested_on, experiment.protocol))
            if row and [experiment.tested_on, experiment.protocol][: len(wanted)] == wanted:
                found.append(_of_experiment(study, experiment, row))
        if pooled_card.exists() and row_name.view == MINUTES and wanted in ([], [POOLED_MODEL]):
            found.append(_of_pooled_model(study, model, pooled_card))
        if int8_file.exists() and row_name.view == MINUTES and wanted in ([], [DEVICE_MODEL]):
            found.append(_of_device_model(study, model, pooled_card, int8_file))
    if not found:
        known = list(dict.fromkeys(f"{model}:{one.tested_on}:{one.protocol}" for one in own))
        if pooled_card.exists():
            known.append(f"{model}:{POOLED_MODEL}")
        if int8_file.exists():
            known.append(f"{model}:{DEVICE_MODEL}")
        raise ApnealabError(f"{name}: results.csv has no such result; the study has {', '.join(known)}")
    _add_code([one for one in found if one.job])
    return found


def _reported_rows(name: RowName) -> dict[tuple[str, ...], Cells]:
    """Return the cells that a trace shows of a model's rows in results.csv, by experiment. Empty ones are None."""
    results = read_results(paths.REPORTS / "results.csv")
    results = results.loc[
        (results["model"] == str(name)) & (results["fold"] == POOLED), ["model", *EXPERIMENT, *REPORTED]
    ]
    rows = results.astype(object).where(results.notna(), None).to_dict("records")
    return {tuple(row[column] for column in EXPERIMENT): row for row in rows}


def _of_experiment(study: Study, experiment: Experiment, row: Cells) -> Trace:
    if experiment.status != OK:
        return Trace(result=row)
    model, source = experiment.model, experiment.trained_on
    has_seeds = any(other.name == experiment.name and other.seed for other in study.experiments)
    found = Trace(
        result=row | _own_figures(experiment, row) if has_seeds else row,
        predictions=_hashed(study.predictions_folder(experiment) / experiment.predictions_file),
        weights=[_weights(path, card) for path, card in study.cards(experiment).items()],
        tested_nights=sorted(experiment.predictions["night"].unique()),
    )
    plans = {
        Protocol.TRANSFER: study.params.retraining(model, source),
        Protocol.DATABASE_LEFT_OUT: study.params.transfer.pooled.get(model),
    }
    _add_origins(found, study, model, experiment.databases, plans.get(experiment.protocol))
    found.job = job_of(experiment)
    return found


def _own_figures(experiment: Experiment, row: Cells) -> Cells:
    """Return one seed's figures, and the row's under other names."""
    epochs = experiment.pooled(RowName.parse(str(row["model"])).view)
    own = score_calls(epochs["label"], epochs["probability"])
    figures: Cells = {rate: None if math.isnan(own[rate]) else round(own[rate], 6) for rate in RATES}
    return figures | {f"{rate}_of_all_seeds": row[rate] for rate in RATES} | {"seed": experiment.seed}


def _add_code(traces: list[Trace]) -> None:
    lineage, commit, differs = read_lineage(), git.commit_of(), git.tree_differs()
    whole = lineage.code_sha256 if lineage else None
    for found in traces:
        key = lineage.jobs[found.job].key if lineage and found.job in lineage.jobs else {}
        found.code = CodeOrigin(commit=commit, tree_differs=differs, sha256=whole, job_sha256=key.get("code"))
        if lineage and key:  # the report may have been written with later versions
            found.libraries |= {
                name: one for name, one in lineage.libraries[key["machine"]].items() if name != "python"
            }


def _of_pooled_model(study: Study, model: str, path: Path) -> Trace:
    plan = study.params.transfer.pooled[model]
    weights = _weights(path, read_card(path))
    shipped = SHIPPED / f"{model}.safetensors"
    same = shipped.is_file() and sha256(shipped) == weights.sha256
    found = Trace(result={"model": model, "protocol": POOLED_MODEL, "same_as_shipped": same}, weights=[weights])
    _add_origins(found, study, model, plan.databases, plan)
    found.job = f"pool/{model}"
    return found


def _of_device_model(study: Study, model: str, card: Path, int8_file: Path) -> Trace:
    """Return the pooled model's trace, with its int8 weights first.

    `apnealab wearable build` prints the hash of the weights that it puts into a device.
    """
    if int8_file.read_bytes() != quantise(read_model(card)).as_bytes():
        raise ApnealabError(f"{int8_file}: is not what quantising {card} gives")
    found = _of_pooled_model(study, model, card)
    found.result["protocol"] = DEVICE_MODEL
    found.weights.insert(0, _hashed(int8_file))
    return found


def _add_origins(found: Trace, study: Study, name: str, databases: list[str], transfer: Settings | None) -> None:
    """Add to a trace all that comes before a model's weights."""
    params = study.params
    model = params.train.models[name]
    found.search = (
        [_hashed(paths.search(model.searched_by) / file) for file in SEARCH_FILES] if model.searched_by else []
    )
    found.split = [_hashed(paths.splits(database)) for database in databases]
    found.split += [_hashed(path) for path in map(paths.registry, databases) if path.exists()]
    spec = picked_spec(params, name)
    window = params.window_name(spec.inputs.window)
    found.windows = [_hashed(paths.windows(database, window)) for database in databases]
    found.labels = [_hashed(paths.labels(database)) for database in databases]
    used = [*spec.families, *(params.databases[database].layout for database in databases)]
    files = (paths.EXTENSIONS / f"{extension}.py" for extension in dict.fromkeys(used))
    found.extensions = [_hashed(file) for file in files if file.is_file()]
    sections = {
        "resample": params.resample,
        "label": params.label,
        "split": params.split,
        "search": params.search_plans.get(model.searched_by or ""),
        "transfer": transfer,
    }
    found.params = {
        "train": {name: model.model_dump(mode="json", exclude_defaults=True), "seed": params.train.seed},
        "window": {window: spec.inputs.window.model_dump()},
        **{key: section.model_dump() for key, section in sections.items() if section},
    }
    found.raw = {database: study.manifests[database] for database in databases}
    found.libraries = read_json(VERSIONS, FORMAT)["versions"]


def _weights(card_path: Path, card: Card) -> HashedFile:
    weights = _hashed(card_path.with_suffix(".safetensors"))
    weights.trained_on_nights = card.training.nights
    return weights


def _hashed(path: Path) -> HashedFile:
    return HashedFile(path=path.as_posix(), sha256=sha256(path))


def traces_as_json(traces: list[Trace]) -> str:
    return json.dumps([found.model_dump(exclude_unset=True) for found in traces])


def traces_as_text(traces: list[Trace]) -> str:
    """Return a block of lines for each trace, and then one for the raw files."""
    blocks = [*map(_lines, traces), _source_lines(traces)]
    return "\n\n".join("\n".join(block) for block in blocks)


def _lines(found: Trace) -> Iterator[str]:
    yield "result       " + ", ".join(f"{key} {value}" for key, value in found.result.items() if value is not None)
    if not found.weights:
        return
    steps = {"predictions": [found.predictions] if found.predictions else []}
    steps |= {step: getattr(found, step) for step in ("weights", "search", "split", "windows", "labels", "extensions")}
    for step, files in steps.items():
        for file in files:
            nights = f", trained on {len(file.trained_on_nights)} nights" if file.trained_on_nights else ""
            yield f"{step:13}{file.path} (sha256 {file.sha256[:12]}){nights}"
    yield from (f"params       {name}: {values}" for name, values in found.params.items())
    if code := found.code:
        tree = "and the tree differs from it" if code.tree_differs else "which the tree equals"
        commit = f"commit {code.commit}, {tree}" if code.commit else "no commit"
        hashes = f"; sha256 {code.sha256}, and of its job {code.job_sha256[:12]}" if code.job_sha256 else ""
        yield f"code         {commit}{hashes}"
    yield "libraries    " + ", ".join(f"{name} {version}" for name, version in found.libraries.items())


def _source_lines(traces: list[Trace]) -> Iterator[str]:
    """Yield the lines for the raw files, once for all the results that share them."""
    manifests = {database: manifest for found in traces for database, manifest in found.raw.items()}
    for database, manifest in manifests.items():
        yield f"raw          {database}: {manifest.title}, from {manifest.source}, licence {manifest.licence}"
        yield from (f"  {file.sha256}  {file.origin:10} {name}" for name, file in manifest.files.items())

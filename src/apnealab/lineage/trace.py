"""The way back from a result or a model to the raw files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from apnealab import paths
from apnealab.errors import ApnealabError, reading
from apnealab.evaluation.experiments import OK, POOLED, Experiment
from apnealab.files import read_json, sha256
from apnealab.lineage.versions import FORMAT, VERSIONS
from apnealab.models.model_file import read_card
from apnealab.params import Settings
from apnealab.reporting.results import read_results
from apnealab.reporting.study import Study
from apnealab.scoring.night import SHIPPED

EXPERIMENT = ["trained_on", "tested_on", "protocol"]
REPORTED = ["status", "data", "nights", "epochs", "accuracy", "kappa"]


def trace(study: Study, name: str) -> list[dict[str, Any]]:
    """`name` is MODEL, MODEL:TESTED_ON, MODEL:TESTED_ON:PROTOCOL, or MODEL:pooled for the model for new nights."""
    row_name, *wanted = name.split(":")
    if (model := row_name.split("/")[0]) not in study.params.train.models:
        raise ApnealabError(f"{name}: there is no such model; there are {', '.join(study.params.train.models)}")
    if not (paths.DATA / "predictions").exists():
        raise ApnealabError(f"{paths.DATA / 'predictions'}: is not here; `dvc pull` or `dvc repro` brings it")
    with reading(paths.DATA, "the study that params.yaml describes"):
        own = [experiment for experiment in study.experiments if experiment.model == model]
        results = read_results(paths.REPORTS / "results.csv")
        results = results[(results["model"] == row_name) & (results["fold"] == POOLED)]
        rows = results.astype(object).where(results.notna(), None).set_index(EXPERIMENT).to_dict("index")
        found = [
            _result(study, one, row_name, rows[one.trained_on, one.tested_on, one.protocol])
            for one in own
            if [one.tested_on, one.protocol][: len(wanted)] == wanted
            and (one.trained_on, one.tested_on, one.protocol) in rows
        ]
        pooled = sorted(paths.pooled_model(row_name).glob("*.json"))
        found += [_pooled(study, model, card) for card in pooled if wanted in ([], ["pooled"])]
    if not found:
        known = [*dict.fromkeys(f"{model}:{one.tested_on}:{one.protocol}" for one in own)]
        known += [f"{model}:pooled"] * bool(pooled)
        raise ApnealabError(f"{name}: results.csv has no such result; the study has {', '.join(known)}")
    return found


def _result(study: Study, experiment: Experiment, row_name: str, row: dict[Any, Any]) -> dict[str, Any]:
    result = {"model": row_name} | {key: getattr(experiment, key) for key in EXPERIMENT}
    result |= {key: row[key] for key in REPORTED}
    if experiment.status != OK:
        return {"result": result}
    stage = "train" if experiment.trained_on == experiment.tested_on else "transfer"
    folder = paths.predictions(stage, experiment.model, experiment.trained_on)
    plan = study.params.retraining(experiment.model, experiment.trained_on)
    return {
        "result": result,
        "predictions": _hashed(folder / f"{experiment.protocol}-{experiment.tested_on}.parquet"),
        "weights": [_weights(path, card) for path, card in study.cards(experiment).items()],
        "tested_nights": sorted(set(experiment.predictions["night"])),
    } | _origins(
        study,
        experiment.model,
        list(dict.fromkeys([experiment.trained_on, experiment.tested_on])),
        plan if experiment.protocol == "transfer" else None,
    )


def _pooled(study: Study, model: str, path: Path) -> dict[str, Any]:
    plan, weights = study.params.transfer.pooled[model], _weights(path, read_card(path))
    shipped = SHIPPED / f"{model}.safetensors"
    same = shipped.is_file() and sha256(shipped) == weights["sha256"]
    result = {"model": model, "protocol": "pooled", "same_as_shipped": same}
    return {"result": result, "weights": [weights]} | _origins(study, model, list(plan.repeats), plan)


def _origins(study: Study, name: str, databases: list[str], transfer: Settings | None) -> dict[str, Any]:
    """All that comes before a model's weights."""
    params, model = study.params, study.params.train.models[name]
    used = {
        "train": {name: model.model_dump(exclude_defaults=True), "seed": params.train.seed},
        "window": {model.window: params.window[model.window].model_dump()},
    }
    sections = ["resample", "label", "split"] + ["search"] * model.evolved
    used |= {section: getattr(params, section).model_dump() for section in sections}
    return {
        "search": [_hashed(paths.search(model.window) / "pick.json")] if model.evolved else [],
        "split": [_hashed(paths.splits(database)) for database in databases],
        "windows": [_hashed(paths.windows(database, model.window)) for database in databases],
        "labels": [_hashed(paths.labels(database)) for database in databases],
        "params": used | ({"transfer": transfer.model_dump()} if transfer else {}),
        "raw": {database: study.manifests[database] for database in databases},
        "libraries": read_json(VERSIONS, FORMAT)["versions"],
    }


def _weights(card_path: Path, card: dict[str, Any]) -> dict[str, Any]:
    return _hashed(card_path.with_suffix(".safetensors")) | {"trained_on_nights": card["training"]["nights"]}


def _hashed(path: Path) -> dict[str, Any]:
    return {"path": path.as_posix(), "sha256": sha256(path)}


def readable(found: dict[str, Any]) -> Iterator[str]:
    yield "result       " + ", ".join(f"{key} {value}" for key, value in found["result"].items() if value is not None)
    if "weights" not in found:
        return
    for step in ("predictions", "weights", "search", "split", "windows", "labels"):
        files = found.get(step, [])
        for file in [files] if isinstance(files, dict) else files:
            nights = f", trained on {len(file['trained_on_nights'])} nights" if step == "weights" else ""
            yield f"{step:13}{file['path']} (sha256 {file['sha256'][:12]}){nights}"
    yield from (f"params       {name}: {values}" for name, values in found["params"].items())
    yield "libraries    " + ", ".join(f"{name} {version}" for name, version in found["libraries"].items())


def readable_sources(traces: list[dict[str, Any]]) -> Iterator[str]:
    """Once for all the results, which share their raw files."""
    for database, manifest in {name: raw for found in traces for name, raw in found.get("raw", {}).items()}.items():
        yield f"raw          {database}: {manifest['title']}, from {manifest['source']}, licence {manifest['licence']}"
        yield from (f"  {file['sha256']}  {file['origin']:10} {name}" for name, file in manifest["files"].items())

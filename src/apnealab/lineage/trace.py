"""The way back from a result or a model to the raw files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from apnealab import paths
from apnealab.errors import ApnealabError
from apnealab.evaluation.experiments import OK, POOLED, Experiment
from apnealab.files import read_json, sha256
from apnealab.lineage.versions import FORMAT, VERSIONS
from apnealab.reporting.results import read_results
from apnealab.reporting.study import Study

REPORTED = ["status", "data", "nights", "epochs", "accuracy", "kappa"]


def trace(study: Study, name: str) -> list[dict[str, Any]]:
    """`name` is MODEL, MODEL:TESTED_ON or MODEL:TESTED_ON:PROTOCOL."""
    model, *wanted = name.split(":")
    model = model.split("/")[0]
    if model not in study.params.train.models:
        raise ApnealabError(f"{name}: there is no such model; there are {', '.join(study.params.train.models)}")
    if not (paths.DATA / "predictions").exists():
        raise ApnealabError(f"{paths.DATA / 'predictions'}: is not here; `dvc pull` or `dvc repro` brings it")
    own = [experiment for experiment in study.experiments if experiment.model == model]
    if found := [e for e in own if [e.tested_on, e.protocol][: len(wanted)] == wanted]:
        return [_trace(study, experiment) for experiment in found]
    known = dict.fromkeys(f"{e.model}:{e.tested_on}:{e.protocol}" for e in own)
    raise ApnealabError(f"{name}: there is no such result; there are {', '.join(known)}")


def _trace(study: Study, experiment: Experiment) -> dict[str, Any]:
    params, about = (
        study.params,
        {name: getattr(experiment, name) for name in ("model", "trained_on", "tested_on", "protocol")},
    )
    results = read_results(paths.REPORTS / "results.csv")
    rows = results[(results[[*about, "fold"]] == [*about.values(), POOLED]).all(axis=1)]
    if rows.empty:
        raise ApnealabError(f"{paths.REPORTS / 'results.csv'}: lacks {' '.join(about.values())}; run `dvc repro`")
    result = about | rows[REPORTED].astype(object).where(rows[REPORTED].notna(), None).iloc[0].to_dict()
    if experiment.status != OK:
        return {"result": result}
    model, stage = (
        params.train.models[experiment.model],
        "train" if experiment.trained_on == experiment.tested_on else "transfer",
    )
    folder = paths.predictions(stage, experiment.model, experiment.trained_on)
    databases = list(dict.fromkeys([experiment.trained_on, experiment.tested_on]))
    used = {"train": {experiment.model: model.model_dump(exclude_defaults=True), "seed": params.train.seed}}
    used |= {"window": {model.window: params.window[model.window].model_dump()}}
    used |= {
        name: getattr(params, name).model_dump() for name in ["resample", "label", "split"] + ["search"] * model.evolved
    }
    if experiment.protocol == "transfer" and (plan := params.retraining(experiment.model, experiment.trained_on)):
        used["transfer"] = plan.model_dump()
    return {
        "result": result,
        "predictions": _hashed(folder / f"{experiment.protocol}-{experiment.tested_on}.parquet"),
        "weights": [
            _hashed(path.with_suffix(".safetensors")) | {"trained_on_nights": card["training"]["nights"]}
            for path, card in study.cards(experiment).items()
        ],
        "search": [_hashed(paths.search(model.window) / "pick.json")] if model.evolved else [],
        "split": [_hashed(paths.splits(database)) for database in databases],
        "tested_nights": sorted(set(experiment.predictions["night"])),
        "windows": [_hashed(paths.windows(database, model.window)) for database in databases],
        "labels": [_hashed(paths.labels(database)) for database in databases],
        "params": used,
        "raw": {database: study.manifests[database] for database in databases},
        "libraries": read_json(VERSIONS, FORMAT)["versions"],
    }


def _hashed(path: Path) -> dict[str, Any]:
    return {"path": path.as_posix(), "sha256": sha256(path)}


def readable(found: dict[str, Any]) -> Iterator[str]:
    yield "result       " + ", ".join(f"{key} {value}" for key, value in found["result"].items() if value is not None)
    if "predictions" not in found:
        return
    for step in ("predictions", "weights", "search", "split", "windows", "labels"):
        for file in [found[step]] if isinstance(found[step], dict) else found[step]:
            nights = f", trained on {len(file['trained_on_nights'])} nights" if step == "weights" else ""
            yield f"{step:13}{file['path']} (sha256 {file['sha256'][:12]}){nights}"
    yield from (f"params       {name}: {values}" for name, values in found["params"].items())
    yield "libraries    " + ", ".join(f"{name} {version}" for name, version in found["libraries"].items())


def readable_sources(traces: list[dict[str, Any]]) -> Iterator[str]:
    """Once for all the results, which share their raw files."""
    for database, manifest in {name: raw for found in traces for name, raw in found.get("raw", {}).items()}.items():
        yield f"raw          {database}: {manifest['title']}, from {manifest['source']}, licence {manifest['licence']}"
        yield from (f"  {file['sha256']}  {file['origin']:10} {name}" for name, file in manifest["files"].items())

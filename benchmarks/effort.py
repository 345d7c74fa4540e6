"""Equal effort: one rule chooses each network's epochs and each baseline's setting, on development subjects alone.

`python -m benchmarks.effort MODEL` climbs one model's ladder in the current study, and prints its curve.
"""

import json
import math
import sys
from collections.abc import Iterator
from typing import Any

import pandas as pd

from apnealab.core.files import atomic
from apnealab.core.processor import use_one_core
from apnealab.errors import ApnealabError
from apnealab.evaluation.caveats import still_falling
from apnealab.evaluation.experiments import MINUTES
from apnealab.evaluation.metrics import score_calls
from apnealab.evaluation.protocols import Protocol, search_folds
from apnealab.models.family import NetworkDesign, parse_design
from apnealab.models.spec import Spec
from apnealab.pipeline.jobs.cohorts import load_cohort
from apnealab.pipeline.published import published_params, published_spec
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.loading import load_params
from apnealab.report import drawing
from apnealab.training.cohort import Cohort
from apnealab.training.cross_validation import fold_stream
from apnealab.training.learners import make_learner
from benchmarks.harness import ONE_CORE, python, two_at_once
from benchmarks.study import prepare, scratch_study, search_data

MARGIN = 0.005  # in kappa: more effort must gain this much
FEWEST_RUNGS = 3
MOST_EPOCHS = 64  # for any network, which keeps the study within its time
FEWEST_EPOCHS, FEWEST_UPDATES = 2, 120  # of a network's first rung, on half of the development subjects
BASELINES: dict[str, tuple[str, list[float]]] = {  # each one's key of `design`, with the plainest value first
    "desaturation-tuned": ("fall", [3, 4, 5, 6, 2]),
    "svm": ("subsample", [2000, 4000, 8000, 16000]),
    "bagged-trees": ("trees", [15, 30, 60, 120, 240]),
    "boosted-trees": ("trees", [50, 100, 200, 400, 800]),
    "ann": ("epochs", [15, 30, 60, 120, 240]),
}
CURVES = paths.REPORTS / "effort.png"
Rung = dict[str, Any]  # its `value`, its `kappa`, and whether its loss has `settled`


def chosen(rungs: list[Rung]) -> Rung:
    """Apply the rule: take the first rung whose loss has settled, and whose kappa is within the margin of the best."""
    settled = [rung for rung in rungs if rung["settled"]] or rungs[-1:]
    best = max(rung["kappa"] for rung in settled)
    return next(rung for rung in settled if rung["kappa"] >= best - MARGIN)


def tuned_models() -> list[str]:
    """Return the models that have a ladder. Those of raw ECG have no recordings to climb it on."""
    models = published_params().train.models
    networks = [name for name, model in models.items() if model.recipe and "ecg" not in model.signals]
    return [*networks, *BASELINES]


def measure() -> dict[str, Any]:
    if search_data() != "real":
        raise ApnealabError("effort needs the real recordings: set APNEALAB_MIRROR")
    with scratch_study({}, share_store=True) as study:
        for database in ("hugcdn", "apnea-ecg"):
            prepare(study, database)
        runs = two_at_once(lambda name: python("-m", __name__, name, cwd=study, env=ONE_CORE), tuned_models())
    curves = {name: json.loads(run.output.splitlines()[-1]) for name, run in runs.items()}
    draw(curves)
    return {"effort": curves}


def climb(name: str) -> dict[str, Any]:
    """Try more and more effort until the rule no longer chooses the most, and return the curve."""
    params, spec = load_params(), published_spec(name)
    database = next(iter(params.protocols(name)))
    cohort = load_cohort(params, database, spec.inputs, only_development=True)
    key, values = BASELINES.get(name) or ("epochs", list(_doubled_epochs(spec, cohort)))
    rungs: list[Rung] = []
    for value in values:
        changed = with_epochs(spec, int(value)) if spec.recipe else spec.with_design({key: value})
        rungs.append({"value": value} | _tried(name, changed, cohort))
        print(rungs[-1], file=sys.stderr)
        if len(rungs) >= FEWEST_RUNGS and chosen(rungs) is not rungs[-1]:
            break
    return {"database": database, "key": key, "chosen": chosen(rungs)["value"], "rungs": rungs}


def with_epochs(spec: Spec, epochs: int) -> Spec:
    """Return one member of a network, without a partner, whose learning rate drops after three quarters of these."""
    recipe = spec.recipe and spec.recipe.model_copy(update={"epochs": epochs, "drop_every": math.ceil(0.75 * epochs)})
    return spec.without_blend().model_copy(update={"recipe": recipe, "members": 1})


def _halves(cohort: Cohort) -> list[Any]:
    return cohort.rows_of(search_folds(cohort.roles[cohort.roles["official"] != "test"]), "the ladder")


def _doubled_epochs(spec: Spec, cohort: Cohort) -> Iterator[int]:
    design = parse_design(spec)
    if spec.recipe and isinstance(design, NetworkDesign):
        updates = len(_halves(cohort)[0].train) / (spec.recipe.batch * design.epochs_predicted(spec.inputs))
        epochs = max(2 ** math.ceil(math.log2(FEWEST_UPDATES / updates)), FEWEST_EPOCHS)
        while epochs <= MOST_EPOCHS:
            yield epochs
            epochs *= 2


def _tried(name: str, spec: Spec, cohort: Cohort) -> Rung:
    """Let each half of the development subjects test a model that learned from the other."""
    learner, predictions, fits = make_learner(spec), [], []
    for fold, train, test in _halves(cohort):
        fits.append(learner.fit(cohort.windows, train, fold_stream(0, name, "effort", Protocol.DEVELOPMENT, fold.name)))
        predictions.append(learner.predict_table(fits[-1].weights, cohort.windows, test).assign(fold=fold.name))
    epochs: pd.DataFrame = learner.views(predictions)
    minutes = epochs[epochs["view"] == MINUTES]
    return {
        "kappa": round(score_calls(minutes["label"], minutes["probability"])["kappa"], 4),
        "settled": not any(still_falling(fit.loss_by_quarter) for fit in fits),
        "updates": fits[0].updates,
    }


def draw(curves: dict[str, Any], columns: int = 5) -> None:
    """Draw a panel for each model's curve."""
    with drawing.style():
        figure, grid = drawing.panels(columns, math.ceil(len(curves) / columns), size=(2.0, 1.7))
        for axes in grid.flat[len(curves) :]:
            axes.set_visible(False)
        for axes, (name, curve) in zip(grid.flat, curves.items(), strict=False):
            rungs = sorted(curve["rungs"], key=lambda rung: rung["value"])
            values, kappas = ([rung[key] for rung in rungs] for key in ("value", "kappa"))
            axes.plot(kappas, color=drawing.GREY)
            for place, rung in enumerate(rungs):
                colour = drawing.RED if rung["value"] == curve["chosen"] else drawing.BLUE
                axes.plot(place, rung["kappa"], "o", color=colour, fillstyle="full" if rung["settled"] else "none")
            axes.set_xticks(range(len(values)), map(str, values))
            axes.set(
                title=name, xlabel=curve["key"], ylim=(min(*kappas, max(kappas) - 0.06) - 0.01, max(kappas) + 0.01)
            )
        figure.supylabel("kappa on the development people")
        figure.suptitle("Red is the rule's choice. A hollow dot ended with its loss still falling fast.")
        with atomic(CURVES) as file:
            file.write_bytes(drawing.png(figure))


if __name__ == "__main__":
    use_one_core()
    print(json.dumps(climb(sys.argv[1])))

"""From a model's windows to the epochs on which it is scored."""

import numpy as np
import pandas as pd

from apnealab.evaluation.experiments import MINUTES
from apnealab.models.family import Spec
from apnealab.recording import MINUTE_S
from apnealab.signals.window import Windows, windows_per_minute
from apnealab.training.learner import Learner


def judged_windows(learner: Learner, windows: Windows, rows: np.ndarray, probabilities: np.ndarray) -> pd.DataFrame:
    judged = windows.index.iloc[rows].assign(probability=probabilities)
    clean = learner.clean(windows, rows)
    return judged if clean is None else judged.assign(clean=clean)


def views(spec: Spec, judged: pd.DataFrame) -> pd.DataFrame:
    """`judged` has a `fold` for each window. The result has the common minutes, and the paper's own epochs."""
    window, rule = spec.inputs.window, spec.label_rule
    found = {}
    if windows_per_minute(window) == 1:
        minutes = judged
    else:
        if window.epoch_s == MINUTE_S or "half" in judged:
            found[f"{min(window.epoch_s, window.length_s):g}s"] = judged
        # As with labels, either half makes the minute apnea. Shorter windows are repeated looks at one label.
        minutes = _combine(judged, "max" if window.epoch_s < MINUTE_S else "mean")
    found[MINUTES] = minutes = minutes.assign(start_s=minutes["minute"] * MINUTE_S, label=minutes["apnea"])
    if "clean" in minutes:
        found["filtered"] = minutes[minutes["clean"]]
    if rule and rule in minutes:
        found[rule] = minutes.assign(label=minutes[rule])
    return pd.concat([table.assign(view=name) for name, table in found.items()], ignore_index=True)


def _combine(judged: pd.DataFrame, how: str) -> pd.DataFrame:
    keys = ["night", "subject", "minute", "apnea", "scorable"]
    if not judged.duplicated(["night", "start_s"]).any() and judged.groupby(keys)["fold"].nunique().max() > 1:
        judged = judged.assign(fold="")  # windows were split at random, so a minute belongs to no one fold
    return judged.groupby(["fold", *keys], as_index=False)["probability"].agg(how)

"""Controls for a raw-ECG model that stays near chance under `official`."""

import json
import sys

import numpy as np
import pandas as pd
from scipy.signal import find_peaks
from sklearn.ensemble import HistGradientBoostingClassifier

from apnealab.core.processor import use_one_core
from apnealab.evaluation.metrics import score
from apnealab.evaluation.protocols import Protocol
from apnealab.pipeline.jobs.cohorts import cohort_for
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import model_spec
from apnealab.signals.window import minute_probabilities
from apnealab.training.learners import make_learner

FEWEST_OF_A_CLASS = 30  # minutes, for a night to have an AUC of its own


def with_even_nights(params: Params, name: str, database: str) -> dict[str, float]:
    """Each night gives both classes alike, so that knowing the subject cannot help. The number of rows stays."""
    spec, cohort, rng = model_spec(params, name), cohort_for(params, name, database), np.random.default_rng(0)
    windows, learner = cohort.windows, make_learner(spec)
    ((_, train, test),) = cohort.split(Protocol.OFFICIAL, 0, 2)
    training = windows.index.iloc[train]
    fit = learner.fit(windows, rng.choice(train, len(train), p=_even_chances(training)), rng)
    predictions = windows.index.iloc[test].assign(probability=learner.predict(fit.weights, windows, test))
    minutes = predictions.groupby(["night", "minute"])[["label"]].max()
    minutes["probability"] = minute_probabilities(predictions, spec.inputs.window, ["night", "minute"])
    from_the_subject = score(training["label"], _apnea_share(training))["log_loss"]
    return rates_of(minutes.reset_index()) | {"loss_from_the_sleeper_alone": round(from_the_subject, 3)}


def from_peaks(params: Params, name: str, database: str) -> dict[str, float]:
    """Trees on the intervals between peaks in a model's one-minute windows. It shows whether they hold the rhythm."""
    cohort = cohort_for(params, name, database)
    windows, ((_, train, test),) = cohort.windows, cohort.split(Protocol.OFFICIAL, 0, 2)
    rate = model_spec(params, name).inputs.rate

    def features(rows: np.ndarray) -> list[list[float]]:
        return [_rhythm(window[0], rate) for part in np.array_split(rows, 50) for window in windows.gather(part)]

    trees = HistGradientBoostingClassifier(max_iter=40, early_stopping=False)
    trees.fit(features(train), windows.index["label"].iloc[train])
    return rates_of(windows.index.iloc[test].assign(probability=trees.predict_proba(features(test))[:, 1]))


def peaks_in(ecg: np.ndarray, rate: int) -> np.ndarray:
    """Return the samples at which one window of ECG has its beats."""
    steepness = np.abs(np.diff(ecg))
    return np.asarray(find_peaks(steepness, height=0.5 * np.quantile(steepness, 0.997), distance=0.4 * rate)[0])


def _rhythm(ecg: np.ndarray, rate: int) -> list[float]:
    if len(intervals := np.diff(peaks_in(ecg, rate)) / rate) < 5:
        return [np.nan] * 4
    slow = np.convolve(intervals, np.ones(5) / 5, "valid")
    return [intervals.mean(), intervals.std(), slow.std(), np.median(np.abs(np.diff(intervals)))]


def rates_of(minutes: pd.DataFrame, *others: str) -> dict[str, float]:
    """Kappa and both AUCs, after any `others` of `score`."""
    found = score(minutes["label"], minutes["probability"]) | {"auc_within_nights": _auc_within_nights(minutes)}
    return {rate: round(found[rate], 3) for rate in (*others, "kappa", "auc", "auc_within_nights")}


def _apnea_share(index: pd.DataFrame) -> pd.Series:
    """Of each row's night."""
    return index.groupby("night")["label"].transform("mean")


def _even_chances(index: pd.DataFrame) -> np.ndarray:
    """A row is drawn as often as the other class occurs in its night, so a night of one class is never drawn."""
    chances = np.where(index["label"], 1 - _apnea_share(index), _apnea_share(index))
    return chances / chances.sum()


def _auc_within_nights(minutes: pd.DataFrame) -> float:
    """A night has one beat shape, so knowing the subject by it cannot raise this. Only the rhythm can."""
    nights = [night for _, night in minutes.groupby("night")]
    mixed = [night for night in nights if np.bincount(night["label"], minlength=2).min() >= FEWEST_OF_A_CLASS]
    return float(np.mean([score(night["label"], night["probability"])["auc"] for night in mixed]))


if __name__ == "__main__":
    use_one_core()
    control = {"with_even_nights": with_even_nights, "from_peaks": from_peaks}[sys.argv[1]]
    print(json.dumps(control(load_params(), *sys.argv[2:])))

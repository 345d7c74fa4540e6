"""What the patient sees of a night."""

from pathlib import Path

import numpy as np

from apnealab.device.wearable.keys import PatientKey
from apnealab.device.wearable.opening import open_night
from apnealab.device.wearable.spool import Spool
from apnealab.errors import ApnealabError
from apnealab.evaluation.metrics import THRESHOLD
from apnealab.signals.runs import runs

CAUTION = (
    "These are a model's calls from heartbeats alone, and no diagnosis. A night without episodes does not rule out "
    "sleep apnea."
)


def describe_night(folder: Path, key: PatientKey, night: int | None) -> str:
    """Return a text that lists a night's episodes, by default the latest night's.

    An episode is a run of minutes that are called apnea.
    """
    spool = Spool(folder, key.device)
    nights = list(spool.nights())
    if not nights:
        raise ApnealabError(f"{folder}: holds no night of the device {key.device}")
    if night is None:
        night = nights[-1]
    if night not in nights:
        raise ApnealabError(f"{folder}: has no night {night}; it has {', '.join(map(str, nights))}")
    opened = open_night(spool.calls_of(night), key.patient, key.device, night)
    if not opened.contents:
        raise ApnealabError(f"{folder}: this key opens nothing of night {night}")
    probabilities = opened.probabilities()
    episodes = runs(probabilities >= THRESHOLD)
    lines = [
        f"Night {night} lasted {_clock(len(probabilities))}, of which {np.isnan(probabilities).sum()} minutes could "
        f"not be judged. Episodes, in hours and minutes since the device was switched on: {len(episodes) or 'none'}",
        *(f"  {_clock(start)} to {_clock(start + length)}" for start, length in episodes),
    ]
    others = [str(other) for other in nights if other != night]
    if others:
        lines.append(f"Each start of the device begins a new night. --night shows {', '.join(others[-10:])}.")
    return "\n".join([*lines, CAUTION])


def _clock(minutes: int) -> str:
    return f"{minutes // 60}:{minutes % 60:02}"

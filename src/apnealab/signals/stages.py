"""Which of a night's time is sleep."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from apnealab.core.recording import STAGE_S
from apnealab.signals.desaturations import Desaturation

ASLEEP = ["n1", "n2", "n3", "rem"]
MOST_UNSTAGED_SHARE = 0.5  # of a recording whose own stages are used unasked
FALL_DELAY_S = 20  # SpO2 starts to fall this long after an event starts, and by then the subject may have woken


@dataclass(frozen=True)
class Sleep:
    """`asleep` has a bool for each 30 s from the first sample, and `stages` their names where a scorer gave them."""

    asleep: np.ndarray
    stages: np.ndarray | None = None

    @classmethod
    def of_stages(cls, stages: np.ndarray) -> "Sleep":
        return cls(np.isin(stages, ASLEEP), stages)

    @property
    def unstaged_share(self) -> float:
        return 0.0 if self.stages is None else float(np.mean(self.stages == "unknown"))

    @property
    def hours(self) -> float:
        return int(self.asleep.sum()) * STAGE_S / 3600

    def at(self, times_s: np.ndarray) -> np.ndarray:
        """Say for each time whether the subject slept. Nothing is known of the time after the last epoch."""
        epochs = np.maximum(np.asarray(times_s) // STAGE_S, 0).astype(int)
        return np.append(self.asleep, False).take(epochs, mode="clip")

    def own_desaturations(self, desaturations: list[Desaturation]) -> list[Desaturation]:
        """Return the desaturations that come from sleep."""
        onsets_s = np.array([one.onset_s for one in desaturations])
        return list(compress(desaturations, self.at(onsets_s) | self.at(onsets_s - FALL_DELAY_S)))

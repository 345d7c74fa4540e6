"""What any kind of signal can find wrong with a recording."""

from typing import NamedTuple

import numpy as np

from apnealab.core.recording import MINUTE_S

FROZEN, SHORTEST_FROZEN_S = "frozen", 600
FRAGMENTED = "fragmented"


class Unusual(NamedTuple):
    """A way in which a recording is unlike those that the models learned from. It is no diagnosis."""

    name: str
    sentence: str
    is_far: bool = False  # so far from them that there is no verdict and no AHI


def frozen_finding(title: str, seconds: float) -> list[Unusual]:
    """Say that a signal is stuck or loops for so long, if that is long enough to doubt the rest of it."""
    if seconds < SHORTEST_FROZEN_S:
        return []
    minutes = round(seconds / MINUTE_S)
    sentence = f"The {title} signal is stuck or repeats itself for {minutes} minutes, which count as no reading."
    return [Unusual(FROZEN, sentence)]


def strays_above(values: np.ndarray, highest: float) -> bool:
    """Say whether values move about above a limit. A device's codes for no reading are few and fixed."""
    above = values[(values > highest) & (values < 2 * highest)]
    _, counts = np.unique(np.round(above), return_counts=True)
    beside_codes = np.sort(counts)[:-2]
    return bool(len(beside_codes) >= 3 and beside_codes.sum() > 0.005 * len(values))

"""Setting models that judged the same people against each other. Each comes as its counts by person."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from apnealab.evaluation.intervals import Estimate, difference_intervals
from apnealab.evaluation.metrics import rates
from apnealab.evaluation.settings import Bootstrap


def best_of(contestants: Sequence[pd.DataFrame]) -> int:
    """The place of the highest kappa, which calling every minute normal cannot win. Of equals, the first."""
    kappas = [rates(counts.sum())["kappa"] for counts in contestants]
    return int(np.argmax(np.nan_to_num(kappas, nan=-np.inf)))


def differences(counts: pd.DataFrame, rival: pd.DataFrame, settings: Bootstrap) -> dict[str, Estimate]:
    """Each rate less the rival's, with its interval."""
    ours, theirs = rates(counts.sum()), rates(rival.sum())
    ends = difference_intervals(counts, rival, settings)
    return {name: Estimate(float(ours[name] - theirs[name]), *ends[name]) for name in ours}

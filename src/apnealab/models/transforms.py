"""How families prepare their windows: by scaling them, or as the views of each kind of signal.

Each uses a window's own samples and fixed constants, so there is nothing to leak.
"""

import numpy as np

from apnealab.errors import ApnealabError
from apnealab.models.spec import Inputs
from apnealab.signals.kind import find_kind

SPO2_SPREAD = 3.0  # percent: a typical desaturation


def centre(windows: np.ndarray) -> np.ndarray:
    """Return each window less its own mean."""
    return windows - windows.mean(axis=-1, keepdims=True)


def centre_spo2(windows: np.ndarray) -> np.ndarray:
    """Return each window less its own mean, in units of a typical desaturation."""
    centred = centre(windows)
    centred /= SPO2_SPREAD
    return centred


def standardise(windows: np.ndarray) -> np.ndarray:
    """Return each window less its own mean, in units of its own standard deviation."""
    centred = centre(windows)
    return centred / (centred.std(axis=-1, keepdims=True) + 1e-3)


def view_names(inputs: Inputs) -> list[str]:
    """List the views of all the signals, such as `rr-slope`."""
    return [f"{signal}-{view}" for signal in inputs.signals for view in find_kind(signal).view_names]


def all_views(windows: np.ndarray, inputs: Inputs) -> np.ndarray:
    """Turn [window, signal, time] into [window, view, time], in the order of `view_names`."""
    views = []
    for channel, signal in enumerate(inputs.signals):
        for name, view in find_kind(signal).views(windows[:, channel], inputs.rate).items():
            if np.shape(view) != windows[:, channel].shape:
                raise ApnealabError(f"the kind of signal {signal!r}: its view {name!r} lacks the windows' shape")
            views.append(view)
    return np.stack(views, axis=1, dtype=np.float32)

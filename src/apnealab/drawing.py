"""The look that all figures share."""

import io
from typing import Any

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apnealab.recording import MINUTE_S

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#999999",
)
COLOURS = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY]
MARKERS = "os^Dv*"
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=["-", "--", "-.", ":", "-", "--"]),
    "legend.fontsize": 8,
    "text.parse_math": False,  # a dollar sign in a user's file name is only that
}


def style() -> Any:
    """A context, or a decorator, for code that draws."""
    return mpl.rc_context(STYLE)


def panels(columns: int, rows: int = 1, size: tuple[float, float] = (3.4, 3.0), **options: Any) -> tuple[Figure, Any]:
    """The axes are [row, column]."""
    figure = Figure(figsize=(size[0] * columns + 0.6, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110, metadata={"Software": None})
    return stream.getvalue()


def runs(flags: np.ndarray) -> np.ndarray:
    """[run, 2]: the start and the length of each stretch of true values."""
    edges = np.flatnonzero(np.diff(flags.astype(bool), prepend=False, append=False)).reshape(-1, 2)
    return np.column_stack([edges[:, 0], edges[:, 1] - edges[:, 0]])


def draw_minutes(axes: Axes, lanes: dict[str, tuple[np.ndarray, str]]) -> None:
    """A lane of bars for each set of minutes, with its colour, over hours."""
    for place, (flags, colour) in enumerate(lanes.values()):
        axes.broken_barh((runs(flags) * MINUTE_S / 3600).tolist(), (place - 0.4, 0.8), color=colour, linewidth=0)
    axes.set_yticks(range(len(lanes)), list(lanes))
    axes.set(ylim=(len(lanes) - 0.5, -0.5), xlabel="hours from the start")

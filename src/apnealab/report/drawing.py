"""The look that all figures share, and the kinds of figure that more than one page draws."""

import io
import itertools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from apnealab.core.recording import MINUTE_S, Signal
from apnealab.evaluation.bootstrap import Estimate
from apnealab.signals.kind import find_kind
from apnealab.signals.runs import runs

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#999999"
COLOURS = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY]
DASHES = ["-", "--", "-.", ":"]
MARKERS = "os^Dv*"
MOST_POINTS = 200_000
DOT_POINTS = 3.5  # the radius of a dot, with a margin
# The steps in points, sideways and up, from a dot to its label. The nearest come first.
LABEL_PLACES = sorted(
    itertools.product((6, -6, 18, -18, 36, -36), range(-120, 121, 4)), key=lambda step: np.hypot(*step)
)
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=(DASHES * 2)[: len(COLOURS)]),
    "legend.fontsize": 8,
    "text.parse_math": False,  # a dollar sign in a user's file name is only that
}
Data = TypeVar("Data")


def style() -> Any:
    """Return a context, which also serves as a decorator, in which figures get the report's look."""
    return mpl.rc_context(STYLE)


def panels(
    columns: int, rows: int = 1, size: tuple[float, float] = (3.4, 3.0), **options: Any
) -> tuple[Figure, np.ndarray]:
    """Return a new figure and its axes, as [row, column]. `size` is that of one panel, in inches."""
    figure = Figure(figsize=(size[0] * columns + 0.6, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def facets(
    data: Mapping[str, Data],
    draw: Callable[[Axes, Data], object],
    size: tuple[float, float] = (3.4, 3.0),
    wrap: int | None = None,
    **options: Any,
) -> Figure:
    """Draw a panel for each title in `data`, with at most `wrap` in a row. `options` go to `subplots`."""
    columns = min(len(data), wrap or len(data))
    figure, grid = panels(columns, -(-len(data) // columns), size, **options)
    for axes, (title, one) in zip(grid.flat, data.items(), strict=False):
        axes.set_title(title)
        draw(axes, one)
    for axes in grid.flat[len(data) :]:
        axes.remove()
    return figure


def series_look(number: int) -> dict[str, Any]:
    """Return the colour and the marker of a figure's series of dots with this number."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def png(figure: Figure) -> bytes:
    """Return the figure as a PNG file, without the version of Matplotlib, so that its bytes repeat."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110, metadata={"Software": None})
    return stream.getvalue()


def shown_in_notebooks(figure: Figure) -> Figure:
    """Return the figure, able to show itself in a notebook that has not imported pyplot."""
    figure._repr_png_ = lambda: png(figure)  # type: ignore[attr-defined]
    return figure


def intervals_figure(rows: dict[str, dict[str, Estimate]], quantity: str, mark_zero: bool = False) -> Figure:
    """Draw a labelled row for each entry, with a dot and an interval for each of its series.

    The figure is narrow enough for a phone.
    """
    series = list(dict.fromkeys(name for estimates in rows.values() for name in estimates))
    row_height = 0.2 * max(label.count("\n") + 1 for label in rows) + 0.02
    figure, grid = panels(1, size=(5.0, 1.1 + row_height * len(rows)))
    axes = grid[0, 0]
    for place, estimates in enumerate(rows.values()):
        for number, (name, estimate) in enumerate(estimates.items()):
            height = place + 0.3 * (number - (len(estimates) - 1) / 2)
            look = series_look(series.index(name))
            axes.hlines(height, estimate.low, estimate.high, color=look["color"], alpha=0.6)
            axes.scatter(estimate.value, height, s=24, label=name, **look)
    if mark_zero:
        axes.axvline(0, color=GREY, linewidth=1)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set(xlabel=quantity, ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="x", alpha=0.3)
    dots = {dot.get_label(): dot for dot in axes.collections if dot.get_label() in series}
    figure.legend(dots.values(), dots, loc="outside upper center", ncols=3, frameon=False)
    return figure


def bland_altman(
    axes: Axes, series: list[tuple[pd.DataFrame, dict[str, Any]]], level_of: Callable[[str], float], truth: str
) -> None:
    """Draw a Bland-Altman plot of nights with an `estimate` and a `known` AHI, each series with the look of its dots.

    `level_of` gives the bias and the limits of agreement by name, and `truth` is the axes' word for the known AHI.
    """
    for name, line in {"bias": "-", "lower limit of agreement": "--", "upper limit of agreement": "--"}.items():
        axes.axhline(level_of(name), color=GREY, linestyle=line, linewidth=1)
    for nights, look in series:
        axes.scatter((nights["estimate"] + nights["known"]) / 2, nights["estimate"] - nights["known"], **look)
    axes.set(xlabel=f"mean of estimated and {truth} AHI", ylabel=f"estimated less {truth} AHI")


def cost_axis(axes: Axes, costs: pd.Series, label: str) -> None:
    """Make x a logarithmic axis, from the power of ten below the costs."""
    powers = [10**power for power in range(int(np.log10(costs.min())), int(np.log10(costs.max())) + 1)]
    # Matplotlib's own labels need the math text that our style turns off.
    axes.set(xscale="log", xlabel=label, xticks=powers, xticklabels=[f"{power:,}" for power in powers])
    axes.set_xticks([], minor=True)


def spread_labels(axes: Axes, points: list[tuple[str, float, float]]) -> None:
    """Write each text at the nearest place beside its point that is inside the axes and covers no point or text."""
    figure = cast(Figure, axes.figure)
    figure.draw_without_rendering()
    frame, scale = axes.get_window_extent(), figure.dpi / 72
    dots = axes.transData.transform([(x, y) for _, x, y in points])
    taken = [Bbox([dot, dot]).padded(DOT_POINTS * scale) for dot in dots]
    for (text, x, y), dot in sorted(zip(points, dots, strict=True), key=lambda pair: -pair[0][2]):
        label = axes.annotate(text, (x, y), (0, 0), textcoords="offset points", va="center", size=7, in_layout=False)
        width, height = np.array(label.get_window_extent().size) / scale
        for reach, rise in LABEL_PLACES:
            left = reach if reach > 0 else reach - width
            box = Bbox(dot + scale * np.array([[left, rise - height / 2], [left + width, rise + height / 2]]))
            if not box.count_overlaps(taken) and frame.contains(*box.min) and frame.contains(*box.max):
                break
        label.xyann = (left, rise)
        taken.append(box)
        if np.hypot(reach, rise) > 2 * DOT_POINTS:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0}
            axes.annotate("", (x, y), (reach, rise), textcoords="offset points", arrowprops=line, in_layout=False)


def night(name: str, signal: Signal, lanes: dict[str, tuple[np.ndarray, str]], probabilities: np.ndarray) -> Figure:
    """Draw a signal, each minute's probability, and a lane of bars for each set of minutes with its colour."""
    figure, grid = panels(1, 3, size=(9.5, 1.5), sharex=True, height_ratios=[3, 1.2, 0.4 * len(lanes)])
    trace, chances, bars = grid[:, 0]
    every = max(len(signal.values) // MOST_POINTS, 1)
    hours = np.arange(0, len(signal.values), every) / signal.rate / 3600
    trace.plot(hours, np.where(signal.valid, signal.values, np.nan)[::every], color=BLUE, linewidth=0.6)
    kind = find_kind(name)
    trace.set_ylabel(f"{kind.title}, {kind.unit}" if kind.unit else kind.title)
    minute_h = MINUTE_S / 3600
    chances.stairs(np.nan_to_num(probabilities), np.arange(len(probabilities) + 1) * minute_h, fill=True, color=SKY)
    chances.set(ylabel="probability", ylim=(0, 1), yticks=[0, 0.5, 1])
    for place, (flags, colour) in enumerate(lanes.values()):
        bars.broken_barh((runs(flags) * minute_h).tolist(), (place - 0.4, 0.8), color=colour, linewidth=0)
    bars.set_yticks(range(len(lanes)), list(lanes))
    bars.set(xlim=(0, len(probabilities) * minute_h), ylim=(len(lanes) - 0.5, -0.5), xlabel="hours from the start")
    return figure

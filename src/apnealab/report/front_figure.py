"""A search's candidates and its front, for the report and for a notebook."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from apnealab.report.drawing import BLUE, GREY, ORANGE, cost_axis
from apnealab.search.front import front_of, sound
from apnealab.search.objectives import Objective, main_quality

LABELS = {"multiply_adds": "multiply-adds for a minute"}


def plane_of(objectives: Sequence[Objective]) -> tuple[str, str]:
    """Return the columns along x and y: the last other objective or else the generation, and the main quality."""
    quality = main_quality(objectives).name
    return ["generation", *(one.name for one in objectives if one.name != quality)][-1], quality


def draw_front(
    axes: Axes, candidates: pd.DataFrame, objectives: Sequence[Objective], random: pd.DataFrame | None = None
) -> None:
    x, y = plane_of(objectives)
    trained = sound(candidates, objectives).astype({x: float})
    first = trained["generation"] == 1
    for part, colour, label in (
        (trained[first], ORANGE, "first generation, at random"),
        (trained[~first], GREY, "bred"),
    ):
        axes.scatter(part[x], part[y], s=10, color=colour, label=label)
    for table, colour, label in ((random, ORANGE, "front of as many random designs"), (trained, BLUE, "front")):
        if table is not None:
            front = front_of(table, objectives).astype({x: float}).sort_values(x)
            line = "-" if len(objectives) == 2 else ""  # a front of more objectives is no curve in this plane
            axes.plot(front[x], front[y], f"o{line}", color=colour, fillstyle="none", label=label)
    axes.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "))
    if Objective(x).is_size:
        cost_axis(axes, trained[x], LABELS.get(x, x))
    elif x == "generation":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

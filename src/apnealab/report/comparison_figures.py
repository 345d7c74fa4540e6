"""The figures of a notebook's comparison."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apnealab.evaluation.metrics import roc_counts
from apnealab.evaluation.result_row import ResultRow
from apnealab.report.drawing import intervals_figure, panels
from apnealab.report.wording import estimate_of, marked, signal_words

CURVES = {"roc": ("100 - specificity, %", "sensitivity, %"), "precision-recall": ("sensitivity, %", "precision, %")}
SIZE = (4.6, 4.2)


def kappas(rows: list[ResultRow]) -> Figure:
    found = {marked(row): {signal_words(row.signal): estimate_of(row, "kappa")} for row in rows}
    return intervals_figure(found, f"kappa per minute, under {rows[0].protocol}")


def draw_curve(axes: Axes, kind: str, row: ResultRow, minutes: pd.DataFrame, **look: object) -> None:
    """Add a result's ROC or precision-recall curve to some axes."""
    true, false = roc_counts(minutes["label"], minutes["probability"])
    sensitivity = true / max(true[-1], 1)
    if kind == "roc":
        x, y, area = false / max(false[-1], 1), sensitivity, f"AUC {row.auc:.3f}"
    else:
        precision = true[1:] / (true + false)[1:]
        x, y = sensitivity, np.r_[precision[0], precision]
        area, look = f"average precision {np.diff(x) @ precision:.3f}", look | {"drawstyle": "steps-pre"}
    axes.plot(100 * x, 100 * y, label=f"{marked(row)}, {area}", **look)  # type: ignore[arg-type]
    axes.set(xlabel=CURVES[kind][0], ylabel=CURVES[kind][1])
    axes.legend(loc="lower right" if kind == "roc" else "lower left")


def curves(kind: str, results: Sequence[tuple[ResultRow, pd.DataFrame]]) -> Figure:
    figure, ((axes,),) = panels(1, size=SIZE)
    for row, minutes in results:
        draw_curve(axes, kind, row, minutes)
    return figure


def learning(rows: list[ResultRow], curve: pd.DataFrame) -> Figure:
    figure, ((axes,),) = panels(1, size=SIZE)
    for row in rows:
        if len(own := curve[curve["model"] == row.model]):
            (line,) = axes.plot(own["subjects"], own["kappa"], marker="o", label=marked(row))
            axes.fill_between(own["subjects"], own["kappa_low"], own["kappa_high"], color=line.get_color(), alpha=0.15)
    axes.set(xlabel="training subjects in a fold", ylabel="kappa per minute", xticks=curve["subjects"].unique())
    axes.legend()
    return figure

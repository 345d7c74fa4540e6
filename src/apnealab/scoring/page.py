"""A scored night as one page that works offline."""

import math
from functools import partial
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from apnealab.core.severity import ahi_text, limits_at, severity_of
from apnealab.scoring.chart import chart_of
from apnealab.scoring.clock import Clock
from apnealab.scoring.scored_night import ScoredNight
from apnealab.scoring.summary_text import INCONCLUSIVE, NOTICE, age_words, interval_basis, severity_words


class Scale(NamedTuple):
    """A scale of the AHI on which the classes are equally wide."""

    edges: tuple[int, ...]  # where each class starts, and where the last one is cut off

    @classmethod
    def holding(cls, highest_ahi: float, age: float | None = None) -> "Scale":
        mild, moderate, severe = limits_at(age)
        return cls((0, mild, moderate, severe, severe * max(math.ceil(highest_ahi / severe), 2)))

    def place(self, ahi: float) -> float:
        """Return where an AHI lies, in percent of the scale's width."""
        return round(float(np.interp(ahi, self.edges, np.linspace(0, 100, len(self.edges)))), 1)


def page(night: ScoredNight) -> bytes:
    """Return the night's page as HTML, with its style, scripts and data inside."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    clock, age = Clock.of(night._channel.start), night.summary["age"]
    basis = interval_basis(night._ahi_scale, night.summary["sleep_hours"] is not None) if night._ahi_scale else ""
    text = environment.get_template("night.html.jinja").render(
        night=night,
        summary=night.summary,
        verdict=night.summary["screening"] or INCONCLUSIVE,
        scale=Scale.holding(night.summary["ahi_high"] or night.summary["ahi_estimate"] or 0, age),
        basis=basis,
        severity_of=partial(severity_of, age=age),
        severity_words=severity_words,
        age_words=age_words,
        ahi_text=partial(ahi_text, age=age),
        notice=NOTICE,
        clock=clock,
        chart=chart_of(night, clock),
        source=_source,
    )
    return text.encode(errors="backslashreplace")


def _source(name: str) -> str:
    """Read a style sheet or a script, whose braces Jinja must not read."""
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")

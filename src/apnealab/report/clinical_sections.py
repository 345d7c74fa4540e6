"""Clinical figures as tables and pictures, for a study's appendix and for a site's own page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import pandas as pd
from matplotlib.axes import Axes

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.core.severity import CHILD_LIMITS, MILD, SEVERITIES, is_child, limits_at
from apnealab.evaluation.ahi_agreement import CUTS, PATIENTS_FOUND, ages_of
from apnealab.evaluation.caveats import FEW_PEOPLE
from apnealab.evaluation.clinical import (
    AHI,
    ALL,
    BY,
    CALLED_NEGATIVE,
    CLASSES,
    DESATURATIONS,
    ERROR,
    EVENTS,
    GAIN,
    MINUTES,
    STAGES,
    Figures,
    error_in,
)
from apnealab.evaluation.tallies import RECORDED, SLEEP
from apnealab.report.drawing import bland_altman, facets
from apnealab.report.pages import Picture, Section, Table, filled
from apnealab.report.wording import Formatter, bracketed, counted, decimal, listed, people, percent, tenths
from apnealab.signals.references import GIVEN, LATEST_NADIR_S, PER_RECORDED_HOUR, PER_SLEEP, References

AGREEMENT: dict[str, Formatter] = {
    "mean absolute error": tenths,
    "bias": tenths,
    "lower limit of agreement": tenths,
    "upper limit of agreement": tenths,
    "ICC": decimal,
    "right class": percent,
    **{f"{rate} at {cut}": percent for cut in CUTS for rate in ("sensitivity", "specificity")},
    PATIENTS_FOUND: percent,
    CALLED_NEGATIVE: percent,
    "inside the interval": percent,
    "width of the interval": tenths,
}
RATES: dict[str, Formatter] = {"kappa": decimal, "sensitivity": percent, "specificity": percent}
SHARES: dict[str, Formatter] = {f"share of {what}": percent for what in ("minutes", "false alarms", "missed minutes")}
BASES = {
    GIVEN: "the one that the publisher or people.csv gives",
    PER_SLEEP: "the scored events per hour of scored sleep",
    PER_RECORDED_HOUR: "only the scored events per recorded hour, which run lower than an AHI",
}


@dataclass(frozen=True)
class ClinicalResult:
    """One result, which gets a column of each table. `nights` are those with an estimate and a known AHI."""

    label: str
    figures: Figures
    nights: pd.DataFrame


@dataclass(frozen=True)
class Site:
    """A cohort with the results on it.

    With `gains`, the results are those before and after adapting, and only what differs between them is shown.
    """

    name: str
    references: References
    results: list[ClinicalResult]
    gains: Figures | None = None

    @property
    def limits(self) -> str:
        """The sentence on where the classes of its subjects start."""
        children = ages_of(self.references).map(is_child)
        adults_limits, childrens_limits = (listed(map(str, limits)) for limits in (limits_at(None), CHILD_LIMITS))
        if not children.any():
            return f"The classes start at {adults_limits}."
        if children.all():
            return f"These are children, whose classes start at {childrens_limits}."
        return (
            f"The classes start at {adults_limits} for adults, and at {childrens_limits} for children "
            f"({counted(children.sum(), 'night')}). A rate at a limit counts those whose limit it is, so at {MILD} all."
        )

    def is_shown(self, cells: dict[str, str]) -> bool:
        """Say whether a row with these cells, by the results' labels, is worth its place."""
        return bool(cells) and not (self.gains and len({cells.get(result.label) for result in self.results}) == 1)

    def titled(self, words: str) -> str:
        """Return a table's title, which starts with the site's name if it has one."""
        return f"{self.name}: {words}" if self.name else words[0].upper() + words[1:]


def clinical_sections(sites: list[Site]) -> list[Section]:
    """Return the sections on the AHI, on what is missed and on who is served worse. Some may have no content."""
    return [_agreement(sites), _missed(sites), _served(sites)]


def _agreement(sites: list[Site]) -> Section:
    tables = []
    for site in sites:
        for hours in (RECORDED, SLEEP):
            lines = [(name + unit_of(show), (AHI, hours, name), show) for name, show in AGREEMENT.items()]
            rows = [*_sizes(site, (AHI, hours, "bias"), "night"), *rows_of(site, "figure", lines)]
            if rows:
                tables.append(Table(site.titled(f"estimates from {hours}"), rows, [*_about_the_truth(site, hours)]))
        tables += _classes(site)
    text = (
        "The apnea-hypopnea index (AHI) counts breathing events per hour of sleep, and errors are in that unit. An "
        "estimate from recorded hours is what a night without sleep stages gets. One from hours of sleep uses the "
        "scorer's stages.\n\n"
        "The limits of agreement are the bias, less and plus 1.96 standard deviations. The ICC is the intraclass "
        "correlation ICC(2,1), which is 1 for perfect agreement. Sensitivity at 15 is the share of nights with an AHI "
        "of 15 or more whose estimate is as high, and specificity that of the others whose estimate is lower. "
        "Shares of nights have Wilson's interval, with the people as its sample."
    )
    return Section("agreement", "Agreement of the AHI", text, tables, _bland_altman(sites))


def _about_the_truth(site: Site, hours: str) -> Iterator[str]:
    counts = site.references.nights["ahi_basis"].value_counts()
    bases = [f"{words} ({counted(counts[basis], 'night')})" for basis, words in BASES.items() if basis in counts]
    yield f"The true AHI is {listed(bases, 'or else')}."
    if any(result.figures.find(AHI, hours, PATIENTS_FOUND) for result in site.results):
        yield f"{site.limits} A patient is found if the estimate reaches their first limit."
    for result in site.results:
        if lacking := result.figures.value(AHI, hours, "nights without an estimate or a true AHI"):
            yield f"{result.label}: not counted are {counted(int(lacking), 'night')} without an estimate or a true AHI."


def _classes(site: Site) -> Iterator[Table]:
    rows = []
    if site.gains:
        for true, estimated in product(SEVERITIES, repeat=2):
            cells = {one.label: f"{one.figures.value(CLASSES, true, estimated) or 0:,.0f}" for one in site.results}
            if site.is_shown(cells):
                rows.append({"true class": true, "estimated": estimated} | cells)
    for result in [] if site.gains else site.results:
        for true in SEVERITIES:
            counts = {estimated: result.figures.value(CLASSES, true, estimated) for estimated in SEVERITIES}
            cells = {name: f"{count:,.0f}" for name, count in counts.items() if count is not None}
            if cells:
                rows.append({"result": result.label, "true class": true} | cells)
    if rows:
        yield Table(site.titled("nights by their estimated class"), rows, [site.limits])


def _missed(sites: list[Site]) -> Section:
    tables = []
    for site in sites:
        types = [(part, (EVENTS, part, "found"), percent) for part in _parts(site, EVENTS)]
        tables.append(Table(site.titled("events found, %"), rows_of(site, "type", types, "event")))
        stages = [
            (f"{part}: {name}{unit_of(show)}", (STAGES, part, name), show)
            for part in _parts(site, STAGES)
            for name, show in (RATES | SHARES).items()
        ]
        tables.append(Table(site.titled("minutes by sleep stage"), rows_of(site, "stage", stages)))
        matches = [(name, (DESATURATIONS, ALL, name), percent) for name in ("precision", "recall")]
        tables.append(Table(site.titled("desaturations against scored events, %"), rows_of(site, "figure", matches)))
    text = (
        "An event is found if the model calls apnea in a minute that it reaches into. A minute is REM if either half "
        "is, and wake if neither is sleep.\n\n"
        "Desaturations are the falls of 3 points that the oximetry finds, without any model. One is matched with an "
        f"event if its lowest point comes between the event's start and {LATEST_NADIR_S} s after its end. Each is in "
        "one pair at most, and the most pairs are made. Precision is the share of desaturations in a pair, and recall "
        "that of events."
    )
    return Section("missed", "What is missed", text, filled(*tables))


def _served(sites: list[Site]) -> Section:
    tables = []
    for site in sites:
        tables.append(_by_group(site, "kappa per minute", "kappa", (MINUTES, ALL, "kappa"), decimal))
        for hours in (RECORDED, SLEEP):
            tables.append(
                _by_group(site, f"error of the AHI from {hours}", error_in(hours), (AHI, hours, ERROR), tenths)
            )
    text = (
        "Kappa is also lower where apnea minutes are rare, or nearly all minutes are apnea, so a mild or a healthy "
        "group scores low even with a good model. Severity is the class of the true AHI."
    )
    if any(site.gains for site in sites):
        text += " A gain above zero is better, in kappa as in the error."
    return Section("served", "Who is served worse", text, filled(*tables))


def _by_group(site: Site, title: str, figure: str, of_everyone: tuple[str, str, str], show: Formatter) -> Table:
    """Return one figure of each group after everyone's, or no rows if no group has it."""
    topics = dict.fromkeys(topic for one in site.results for topic in one.figures.table["topic"])
    names = {
        f"{topic.removeprefix(BY)}: {part}": (topic, part, figure)
        for topic in topics
        if topic.startswith(BY)
        for part in _parts(site, topic)
    }
    rows = rows_of(site, "group", [(label, name, show) for label, name in names.items()], "people")
    if rows:
        rows = [*rows_of(site, "group", [("everyone", of_everyone, show)], "people"), *rows]
    for row in rows:
        if gain := site.gains and site.gains.find(*names.get(row["group"], (GAIN, ALL, figure))):
            row["gain"] = bracketed(gain.estimate, show, "+")
    return Table(site.titled(title), rows)


def _parts(site: Site, topic: str) -> list[str]:
    """Return the parts of a topic, in the order of the result that has the most."""
    parts = [one.figures.table.loc[one.figures.table["topic"] == topic, "part"].unique() for one in site.results]
    return list(dict.fromkeys(part for some in sorted(parts, key=len, reverse=True) for part in some))


def unit_of(show: Formatter) -> str:
    return ", %" if show is percent else ""


def _sizes(site: Site, name: tuple[str, str, str], unit: str) -> list[dict[str, str]]:
    found = {result.label: result.figures.find(*name) for result in site.results}
    cells = {label: f"{counted(one.total, unit)} of {people(one.people)}" for label, one in found.items() if one}
    return [{"figure": "tested"} | cells] if site.is_shown(cells) else []


def rows_of(
    site: Site, heading: str, lines: Sequence[tuple[str, tuple[str, str, str], Formatter]], size: str = ""
) -> list[dict[str, str]]:
    """Return a row for each line that some result has, with a cell for each result.

    A line has its label, its figure's name and how to show it. With a `size`, a cell also says how many are behind it.
    """
    rows = []
    for label, name, show in lines:
        cells = {}
        for result in site.results:
            if figure := result.figures.find(*name):
                cells[result.label] = bracketed(figure.estimate, show)
                if size:
                    behind = people(figure.people) if size == "people" else counted(figure.total, size)
                    cells[result.label] += f", {behind}"
                if 0 < figure.people < FEWEST_SUBJECTS:
                    cells[result.label] += f" {FEW_PEOPLE.mark}"
        if site.is_shown(cells):
            rows.append({heading: label} | cells)
    return rows


def _bland_altman(sites: list[Site]) -> list[Picture]:
    def draw(axes: Axes, result: ClinicalResult) -> None:
        dots = {"s": 16 if len(result.nights) < 500 else 3, "linewidths": 0}
        bland_altman(axes, [(result.nights, dots)], lambda name: result.figures.value(AHI, RECORDED, name) or 0, "true")
        axes.title.set_fontsize(9)

    drawn = {
        f"{site.name}\n{result.label}".strip(): result
        for site in sites
        if rows_of(site, "figure", [(ERROR, (AHI, RECORDED, ERROR), decimal)])
        for result in site.results
        if len(result.nights) >= FEWEST_SUBJECTS
    }
    if not drawn:
        return []
    caption = "Bland-Altman plots, with a dot for each night. The lines are the bias and the limits of agreement."
    return [Picture("bland-altman", caption, facets(drawn, draw, (3.6, 3.0), wrap=2, sharey=True))]

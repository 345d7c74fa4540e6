"""One page on a model at one site, with what its figures assume. It names no night and no subject."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from apnealab.core.severity import ADULT_FROM_YEARS
from apnealab.evaluation.ahi_agreement import are_children, exactly_known
from apnealab.evaluation.clinical import ALL, MINUTES
from apnealab.evaluation.tallies import RECORDED, SLEEP
from apnealab.models.card import Step
from apnealab.report import drawing
from apnealab.report.clinical_sections import RATES, Site, clinical_sections, rows_of, unit_of
from apnealab.report.pages import Link, Section, Table, write_single_page
from apnealab.report.site_findings import Adapted, SiteFindings
from apnealab.report.site_gains import comparison
from apnealab.report.site_verdict import Summary, assessment
from apnealab.report.wording import counted, decimal, paragraphs, tenths
from apnealab.report.worst_nights import INDEX, folder_beside, write_worst_nights
from apnealab.scoring.adaptation.adapted_model import Adaptation
from apnealab.scoring.summary_text import interval_basis
from apnealab.scoring.verdict import FEWEST_HOURS
from apnealab.training.ahi_scale import FEWEST_FOR_INTERVAL

HOW_TO_READ = (
    "Kappa measures the agreement with the scorer on each minute: 0 is chance, and 1 is perfect. Brackets hold 95% "
    "intervals, from drawing the people again and again. With under about 20 people they tend to be too narrow."
)
HELD_OUT = (
    "Only the figures that changed are shown. Each figure after adapting comes from people who took no part in it. The "
    "people are split into five folds, and each fold is judged by a model that was adapted to the other four, with "
    "steps that only those chose. The model in the file is adapted to everyone in the same way."
)


def lines_of(findings: SiteFindings) -> Iterator[str]:
    """Yield what the command prints, which is the top of the page."""
    summary = _summary(findings)
    yield summary.answer
    yield from (f"{heading}: {text}" for heading, text in summary.parts.items())
    yield from (f"Note: {note}" for note in _notes(findings))


def write_site_page(findings: SiteFindings, path: Path) -> None:
    """Write the findings as one HTML file that needs no other, and for `assess` the worst nights' pages beside it."""
    site, adapted, summary = findings.site, findings.adapted, _summary(findings)
    first = Section("in-short", "", "", lead=summary.answer, terms=summary.parts)
    notes = Section("assumed", "What was assumed or left out", "\n\n".join(_notes(findings)))
    if adapted:
        title = f"{adapted.adaptation.model.name}: {site.model.name}, adapted"
        results = Site("", site.references, [findings.before, adapted.after], adapted.gains)
    else:
        title, results = f"{site.model.name} at your lab", Site("", site.references, [findings.before])
        write_worst_nights(findings, folder := folder_beside(path))
        link = Link(
            "The nights and minutes, beside your scorer's events",
            quote(f"{folder.name}/{INDEX}", errors="surrogateescape"),
        )
        first = replace(first, terms=first.terms | {"Where it is most wrong": link})
    warning = "Simulated: the model or these nights are made up." if findings.is_simulated else ""
    with drawing.style():
        details = [*([_steps(adapted.adaptation)] if adapted else []), _minutes(results), *clinical_sections([results])]
        sections = [first, *([notes] if notes.text else []), *(one for one in details if one.has_content)]
        if not adapted or adapted.adaptation.kept:
            text = paragraphs([HOW_TO_READ], [HELD_OUT if adapted else ""])
            sections.append(Section("how-to-read", "How to read the figures", text))
        write_single_page(title, warning, sections, path)


def _summary(findings: SiteFindings) -> Summary:
    return comparison(findings, findings.adapted) if findings.adapted else assessment(findings)


def _minutes(results: Site) -> Section:
    lines = [(name + unit_of(show), (MINUTES, ALL, name), show) for name, show in RATES.items()]
    return Section("minutes", "Agreement on each minute", "", [Table("", rows_of(results, "figure", lines))])


def _steps(adaptation: Adaptation) -> Section:
    folds = adaptation.nested.kept
    rows = [
        {
            "step": step.name,
            "kept": "yes" if step.kept else "no",
            "why": (
                f"{step.reason[0].upper()}{step.reason[1:]}.{_gain(step)} "
                f"{sum(step.name in kept for kept in folds)} of {len(folds)} folds kept it."
            ),
        }
        for step in adaptation.steps
    ]
    scale = adaptation.model.training.ahi
    text = paragraphs(
        [
            "A recalibration makes the model call apnea more or less readily. Fine-tuning trains it further on your "
            "nights. An AHI scale moves its estimate to your scorers' AHI. The gains here chose the steps, so they "
            "flatter them."
        ],
        [
            interval_basis(scale)
            if scale
            else "The new model gives no AHI, since too few of these people have a known one."
        ],
    )
    return Section("steps", "What was tried", text, [Table("", rows)])


def _gain(step: Step) -> str:
    if step.gain is None or step.standard_error is None:
        return ""
    show, unit = (tenths, "events per hour") if step.name.startswith("AHI") else (decimal, "in kappa")
    return f" Its gain is {show(step.gain, '+')} {unit}, with a standard error of {show(step.standard_error, '')}."


def _notes(findings: SiteFindings) -> list[str]:
    """Return the notes from reading the nights, from scoring them, and from testing any adaptation."""
    of_adapting = _of_the_folds(findings.adapted) if findings.adapted else []
    return [*findings.notes, *_of_the_truth(findings), *_of_the_scoring(findings), *_of_ages(findings), *of_adapting]


def _if_any(count: int, sentence: str, unit: str = "night") -> list[str]:
    return [f"{sentence}: {counted(int(count), unit)}."] if count else []


def _of_the_truth(findings: SiteFindings) -> Iterator[str]:
    if findings.site.references.per_recorded_hour:
        yield (
            "Too few people have an AHI in people.csv or sleep stages, so the truth here is events per recorded "
            "hour, which run lower than an AHI."
        )
    nights = findings.nights_in(RECORDED)
    unknown = nights["known_lowest"] != nights["known_highest"]
    yield from _if_any(unknown.sum(), "In no figure of the AHI's error, for lack of a true AHI")


def _of_the_scoring(findings: SiteFindings) -> Iterator[str]:
    examined = (findings.site.examined or {}).values()
    if findings.site.model.training.ahi:
        for hours in (RECORDED, SLEEP):
            nights = findings.nights_in(hours)
            lacking, short = nights["estimate"].isna(), nights["estimate"].notna() & nights["low"].isna()
            yield from _if_any(
                lacking.sum(), f"Given no AHI from {hours} by the model, and so in no figure of its error"
            )
            yield from _if_any(short.sum(), f"Given no interval, with valid signal in under {FEWEST_HOURS} {hours}")
    yield from _if_any(
        sum(bool(night.found.unusual) for night in examined),
        "Unlike the recordings that the model learned from, and so given a wider interval or none",
    )
    yield from _if_any(
        sum(night.is_cut for night in examined), "Scored only in part, so that the AHI is estimated for that part alone"
    )
    yield from _if_any(
        (~findings.predictions.minutes["scorable"]).sum(),
        "Without valid signal, and still counted in the rates per minute",
        "scored minute",
    )


def _of_ages(findings: SiteFindings) -> Iterator[str]:
    nights = findings.nights_in(RECORDED)
    yield from _if_any(
        nights["age"].isna().sum(), f"Without an age in years, and so taken for {ADULT_FROM_YEARS} or over"
    )
    if are_children(nights).any():
        yield Site("", findings.site.references, []).limits


def _of_the_folds(adapted: Adapted) -> Iterator[str]:
    """Yield the ways in which the folds behind the figures differ from the model in the file."""
    adaptation, nested = adapted.adaptation, adapted.adaptation.nested
    if not adaptation.kept:
        return
    if differing := sum(set(steps) != set(adaptation.kept) for steps in nested.kept):
        yield (
            f"The test chose the steps anew for each fold, and {differing} of its {len(nested.kept)} folds chose "
            "otherwise. So it judges the way of adapting, more than this one model."
        )
    scale, with_ahi = adaptation.model.training.ahi, exactly_known(adaptation.before.nights)
    sizes = [with_ahi.loc[with_ahi["night"].isin(fold.train), "subject"].nunique() for fold in nested.folds]
    if scale and scale.has_site_interval(asleep=False) and min(sizes) < FEWEST_FOR_INTERVAL:
        yield "Some folds have too few people to set an interval, so the figures test a wider one than the model has."

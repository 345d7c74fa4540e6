"""What a lab's figures assume, and what they leave out, in sentences that name nobody."""

from collections.abc import Iterator

from apnealab.core.severity import ADULT_FROM_YEARS
from apnealab.evaluation.ahi_agreement import are_children
from apnealab.evaluation.tallies import RECORDED, SLEEP
from apnealab.scoring.verdict import FEWEST_HOURS
from apnealab.study.reporting.clinical_sections import Site
from apnealab.study.reporting.lab_findings import LabFindings
from apnealab.study.reporting.wording import counted


def notes_on(findings: LabFindings) -> list[str]:
    """Return the notes from reading the nights, and then those from scoring them."""
    return [*findings.notes, *_of_the_truth(findings), *_of_the_scoring(findings), *_of_ages(findings)]


def _if_any(count: int, sentence: str, unit: str = "night") -> list[str]:
    return [f"{sentence}: {counted(int(count), unit)}."] if count else []


def _of_the_truth(findings: LabFindings) -> Iterator[str]:
    if findings.lab.references.per_recorded_hour:
        yield (
            "Too few people have an AHI in people.csv or sleep stages, so the truth here is events per recorded "
            "hour, which run lower than an AHI."
        )
    nights = findings.nights_in(RECORDED)
    unknown = nights["known_lowest"] != nights["known_highest"]
    yield from _if_any(unknown.sum(), "In no figure of the AHI's error, for lack of a true AHI")


def _of_the_scoring(findings: LabFindings) -> Iterator[str]:
    examined = (findings.lab.examined or {}).values()
    if findings.lab.model.training.ahi:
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
        (~findings.judged.minutes["scorable"]).sum(),
        "Without valid signal, and still counted in the rates per minute",
        "scored minute",
    )


def _of_ages(findings: LabFindings) -> Iterator[str]:
    nights = findings.nights_in(RECORDED)
    yield from _if_any(
        nights["age"].isna().sum(), f"Without an age in years, and so taken for {ADULT_FROM_YEARS} or over"
    )
    if are_children(nights).any():
        yield Site("", findings.lab.references, []).limits

"""Whether a model serves a site, in plain words: the first screen of the page of `assess`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.evaluation.ahi_agreement import are_children, limits_of, mostly_children, patients_found
from apnealab.evaluation.clinical import AHI, ALL, CALLED_NEGATIVE, ERROR, EVENTS, MINUTES, Figure, Figures
from apnealab.evaluation.metrics import score_calls
from apnealab.evaluation.tallies import RECORDED, SLEEP
from apnealab.models.card import HELD_OUT, AdaptedRecord, FoldRecord, TrainingRecord
from apnealab.report.site_findings import SiteFindings
from apnealab.report.wording import bracketed, counted, hundredths, listed, people, tenths
from apnealab.scoring.verdict import LEAST_KAPPA
from apnealab.training.pooled import LEFT_OUT_SUBJECTS

ABOUT_AS_WELL = 0.05  # in kappa
LEANING = 1.2  # times as many errors of one kind as of the other
FEWEST_EVENTS, MORE_MISSED = 20, 0.02  # of a type that is named as the most missed
EVENT_WORDS = {"hypopnea": "hypopneas", "apnea": "apneas of no stated cause"}


class Summary(NamedTuple):
    """An answer in a sentence, and its reasons under a few headings."""

    answer: str
    parts: dict[str, str]

    @classmethod
    def of(cls, answer: str, parts: dict[str, Iterator[str]]) -> "Summary":
        texts = {heading: " ".join(sentences) for heading, sentences in parts.items()}
        return cls(answer, {heading: text for heading, text in texts.items() if text})


class Elsewhere(NamedTuple):
    """A kappa from a model's card, on subjects whom it did not learn from."""

    kappa: float
    where: str


def assessment(findings: SiteFindings) -> Summary:
    """Say whether the model serves the site, how it errs, what it misses and what to do."""
    answer, advice = _verdict(findings)
    return Summary.of(
        answer,
        {
            "Children": of_children(findings, findings.site.model.name, findings.site.model.training),
            "Here and elsewhere": _against_elsewhere(findings),
            "Which way it errs": _errs(findings),
            "What it misses": _misses(findings),
            "What to do next": iter([advice]),
        },
    )


def elsewhere(record: TrainingRecord) -> list[Elsewhere]:
    """Return the card's kappas that rest on enough nights. Those at other sites say most of a new one."""
    if isinstance(record, AdaptedRecord) and not record.unchanged:
        found = [(record.tested_kappa, "at the lab that it was adapted to")]
    elif isinstance(record, FoldRecord | AdaptedRecord):
        found = [(record.tested_kappa, "on other people")]
    else:
        places = {LEFT_OUT_SUBJECTS: "at labs left out of its training", HELD_OUT: "on new people of its own labs"}
        found = [
            (one.kappa, where)
            for tested, where in places.items()
            for one in record.results
            if one.people == tested and one.nights >= FEWEST_SUBJECTS
        ]
    return [Elsewhere(kappa, where) for kappa, where in found if kappa is not None]


def nights_counted(figure: Figure) -> int:
    """Return the nights behind a share of nights."""
    return round(figure.value * figure.total)


def of_children(findings: SiteFindings, name: str, record: TrainingRecord) -> Iterator[str]:
    children = are_children(findings.nights_in(RECORDED))
    if children.any() and not record.learned_from_children:
        yield (
            f"{name} learned from adults, so it gives a child no negative and no class. Children have "
            f"{children.sum():,} of these {counted(len(children), 'night')}, and are judged by their own limits here."
        )


def _verdict(findings: SiteFindings) -> tuple[str, str]:
    """Return the answer and the advice, from the first finding that applies."""
    model, figures = findings.site.model, findings.before.figures
    name, kappa = model.name, figures.find(MINUTES, ALL, "kappa")
    subjects = findings.site.nights["subject"].nunique()
    adapt = "Try apnealab adapt on these nights."
    if subjects < FEWEST_SUBJECTS:
        adapt = f"Score nights of {FEWEST_SUBJECTS} people or more, and then try apnealab adapt."
    if findings.overlaps_training:
        return (
            f"These nights cannot tell whether {name} serves your lab, because it has learned from them.",
            "Assess it on nights of other people.",
        )
    if mostly_children(findings.nights_in(RECORDED)) and not model.training.learned_from_children:
        return f"{name} does not serve your lab as it is: it was made for adults.", adapt
    if kappa is None or np.isnan(kappa.value) or findings.predictions.minutes["label"].nunique() < 2:
        return (
            f"These nights cannot tell whether {name} serves your lab, because their minutes are all scored alike.",
            "Add nights of patients and of healthy people.",
        )
    if kappa.value < LEAST_KAPPA:
        return (
            f"{name} does not serve your lab: it agrees with your scorers little better than by chance.",
            f"Do not rely on it. Check that the events line up with the signal. {adapt}",
        )
    faults = list(_faults_of_the_ahi(findings))
    if subjects < FEWEST_SUBJECTS:
        so_far = f" So far, {listed(faults)}." if faults else ""
        return (
            f"With {people(subjects)}, it is too early to tell whether {name} serves your lab.{so_far}",
            f"Score nights of {FEWEST_SUBJECTS} people or more, and better twenty, and assess it again.",
        )
    kappas = [one.kappa for one in elsewhere(model.training)]
    if kappas and kappa.high < min(kappas):
        return f"{name} serves your lab worse than it does elsewhere.", adapt
    if not kappas:
        answer = f"does not serve your lab as it is: {listed(faults)}" if faults else "has no figure from elsewhere"
        return f"{name} agrees with your scorers at a kappa of {hundredths(kappa.value)}, but {answer}.", adapt
    if kappa.value < min(kappas) - ABOUT_AS_WELL:
        if faults:
            return f"{name} does not serve your lab as it is: {listed(faults)}.", adapt
        return f"{name} may serve your lab worse than it does elsewhere; these people are too few to be sure.", adapt
    how = "better than" if kappa.low > max(kappas) else "about as well as"
    if faults:
        finds = f"It finds apnea minutes {how} elsewhere"
        return f"{name} does not serve your lab as it is. {finds}, but {listed(faults)}.", adapt
    if figures.find(AHI, findings.usual_hours, ERROR) is None or findings.site.references.per_recorded_hour:
        return (
            f"{name} finds apnea minutes at your lab {how} it does elsewhere, but no AHI could be tested.",
            "Give each night's AHI in people.csv, and assess it again." if model.training.ahi else adapt,
        )
    return (
        f"{name} serves your lab {how} it does elsewhere.",
        "You can use it as it is. apnealab adapt may still bring its AHI nearer to yours.",
    )


def _faults_of_the_ahi(findings: SiteFindings) -> Iterator[str]:
    """Yield what speaks against a model whose minutes may be right."""
    figures, hours, scale = findings.before.figures, findings.usual_hours, findings.site.model.training.ahi
    if any(figures.value(AHI, kind, CALLED_NEGATIVE) for kind in (RECORDED, SLEEP)):
        yield "it calls a patient's night negative"
    if findings.site.references.per_recorded_hour:  # a right AHI would seem too high
        return
    bias, inside, right = (figures.find(AHI, hours, name) for name in ("bias", "inside the interval", "right class"))
    if bias and _is_clear(bias) and abs(bias.value) >= limits_of(findings.nights_in(hours))["mild"].median():
        yield f"its AHI runs too {'high' if bias.value > 0 else 'low'}"
    elif scale and inside and inside.high < scale.confidence:
        yield "its interval misses your AHI too often"
    elif right and right.value < 0.5:
        yield "it puts most nights into a wrong class of severity"


def _is_clear(bias: Figure) -> bool:
    return bias.people >= FEWEST_SUBJECTS and (bias.low > 0 or bias.high < 0)


def _against_elsewhere(findings: SiteFindings) -> Iterator[str]:
    nights, kappa = findings.site.nights, findings.before.figures.find(MINUTES, ALL, "kappa")
    if kappa and not np.isnan(kappa.value):
        yield (
            f"On {counted(len(nights), 'night')} of {people(nights['subject'].nunique())}, it agrees with your scorers "
            f"at a kappa of {bracketed(kappa.estimate, hundredths)}, where 0 is chance and 1 is perfect."
        )
    by_place: dict[str, list[float]] = {}
    for one in elsewhere(findings.site.model.training):
        by_place.setdefault(one.where, []).append(one.kappa)
    spans = [
        f"{' to '.join(dict.fromkeys(map(hundredths, (min(kappas), max(kappas)))))} {where}"
        for where, kappas in by_place.items()
    ]
    yield f"It had {listed(spans)}." if spans else "Its card has no figure from elsewhere to compare that with."


def _errs(findings: SiteFindings) -> Iterator[str]:
    figures, hours = findings.before.figures, findings.usual_hours
    bias, error = (figures.find(AHI, hours, name) for name in ("bias", ERROR))
    if bias and error:
        size, way = tenths(abs(bias.value)), "high" if bias.value > 0 else "low"
        lean = f"runs {size} too {way}" if _is_clear(bias) else "leans clearly neither way"
        if bias.people < FEWEST_SUBJECTS:
            lean = f"ran {size} too {way} on these few"
        its = "Against events per recorded hour, its" if findings.site.references.per_recorded_hour else "Its"
        yield f"{its} AHI from {hours} {lean}, and is off by {tenths(error.value)} on average."
        if (inside := figures.find(AHI, hours, "inside the interval")) and inside.total:
            yield f"Its interval holds yours in {nights_counted(inside)} of {counted(inside.total, 'night')}."
    calls = score_calls(findings.predictions.minutes["label"], findings.predictions.minutes["probability"])
    alarms, missed = int(calls["fp"]), int(calls["fn"])
    counts = f"{missed:,} missed and {alarms:,} false"
    if max(alarms, missed) > LEANING * min(alarms, missed):
        yield f"It calls too {'many' if alarms > missed else 'few'} apnea minutes: {counts}."
    else:
        yield f"Its wrong apnea minutes go both ways: {counts}."


def _misses(findings: SiteFindings) -> Iterator[str]:
    figures = findings.before.figures
    yield from _missed_events(figures)
    nights = findings.nights_in(findings.usual_hours).dropna(subset="estimate")
    found = patients_found(nights.assign(known=nights["known_lowest"]))
    if not found.all():
        yield f"It gives a normal AHI to {(~found).sum()} of the {len(found):,} nights of patients."
    negatives = {hours: figures.find(AHI, hours, CALLED_NEGATIVE) for hours in (RECORDED, SLEEP)}
    wrong = [f"{nights_counted(one)} from {hours}" for hours, one in negatives.items() if one and one.value]
    if wrong:
        yield f"Of patients' nights, it calls {listed(wrong)} negative."
    elif any(negatives.values()) and findings.predictions.nights["screening"].notna().any():
        yield "It calls no patient negative."


def _missed_events(figures: Figures) -> Iterator[str]:
    found = figures.of(EVENTS, "found").set_index("part")
    if found.empty:
        if (sensitivity := figures.value(MINUTES, ALL, "sensitivity")) is not None:
            yield f"It misses {1 - sensitivity:.0%} of the apnea minutes."
        return
    sentence = f"It misses {1 - found.loc[ALL, 'value']:.0%} of the scored events"
    types = found.drop(ALL).query(f"total >= {FEWEST_EVENTS}")["value"]
    if len(types) > 1 and types.min() < found.loc[ALL, "value"] - MORE_MISSED:
        worst = types.idxmin()
        sentence += f", and {1 - types.min():.0%} of the {EVENT_WORDS.get(worst, f'{worst} apneas')}"
    yield f"{sentence}."

"""One page on a model at one lab: as it is, and after adapting."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from apnealab.adaptation.adapted_model import Adaptation
from apnealab.adaptation.lab import Lab
from apnealab.evaluation.ahi_agreement import exactly_known
from apnealab.evaluation.bootstrap import Bootstrap
from apnealab.evaluation.clinical import AHI, ALL, GAIN, MINUTES, Figures, Judged, as_table, clinical_figures, gains
from apnealab.evaluation.tallies import RECORDED
from apnealab.models.card import Step
from apnealab.scoring.summary_text import interval_basis
from apnealab.scoring.verdict import LEAST_KAPPA
from apnealab.study.reporting import drawing
from apnealab.study.reporting.clinical_sections import Shown, Site, clinical_sections
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.pages import write_single_page
from apnealab.study.reporting.wording import bracketed, counted, decimal, listed, paragraphs, people, percent, tenths
from apnealab.training.ahi_scale import FEWEST_FOR_INTERVAL

HOW_TO_READ = (
    "Kappa measures the agreement with the scorer on each minute: 0 is chance, and 1 is perfect. Brackets hold 95% "
    "intervals, from drawing the people again and again. With under about 20 people they tend to be too narrow."
)
HELD_OUT = (
    "Each figure after adapting comes from people who took no part in it. The people are split into five folds, and "
    "each fold is judged by a model that was adapted to the other four, with steps that only those chose. The model in "
    "the file is adapted to everyone in the same way."
)


@dataclass(frozen=True)
class LabFindings:
    """These findings hold all that a lab's page and the command say."""

    lab: Lab
    notes: list[str]
    before: Shown
    after: Shown | None = None
    adaptation: Adaptation | None = None

    @classmethod
    def of(cls, lab: Lab, notes: list[str], settings: Bootstrap, adaptation: Adaptation | None = None) -> "LabFindings":
        """Work out the figures of a lab's model, and of its adaptation if there is one."""

        def shown(label: str, judged: Judged, before: Judged | None = None) -> Shown:
            figures = clinical_figures(judged, lab.references, settings)
            figures += gains(judged, before, settings) if before else []
            return Shown(label, Figures(as_table(figures)), judged.with_ahi())

        if adaptation is None:
            return cls(lab, notes, shown(lab.model.name, lab.as_it_is()))
        before, after = adaptation.before, adaptation.after.judged
        return cls(lab, notes, shown("before", before), shown("after", after, before), adaptation)

    @property
    def results(self) -> list[Shown]:
        return [self.before, self.after] if self.after else [self.before]

    @property
    def is_simulated(self) -> bool:
        return self.lab.cohort.simulated or self.lab.model.training.data == "simulated"

    def sentences(self) -> Iterator[str]:
        """Yield what was found, in short."""
        nights = self.lab.nights
        tested = f"{counted(len(nights), 'night')} of {people(nights['subject'].nunique())}"
        yield f"On {tested}, {self.lab.model.name} {self._how_well(self.before)}."
        if self.after and self.adaptation:
            kept = [step.name for step in self.adaptation.steps if step.kept]
            yield f"Kept: {listed(kept)}." if kept else "No step is kept, since held-out people gain from none."
            yield from _of_the_interval(self.lab, self.adaptation)
            yield f"On people who took no part in adapting it, the new model {self._how_well(self.after)}."
            yield from _of_the_folds(kept, self.adaptation.after.kept)
            yield from _against_it(self.after.figures)
        if self.lab.references.per_recorded_hour:
            yield (
                "Too few people have an AHI in people.csv or sleep stages, so the truth here is events per recorded "
                "hour, which run lower than an AHI."
            )

    def _how_well(self, result: Shown) -> str:
        kappa = result.figures.find(MINUTES, ALL, "kappa")
        words = f"has a kappa of {bracketed(kappa.estimate)}" if kappa else "has no kappa"
        if error := result.figures.find(AHI, RECORDED, "mean absolute error"):
            return f"{words}, and misses the AHI by {bracketed(error.estimate, tenths)} on average"
        return f"{words}, and no AHI to hold against a known one"


def _of_the_interval(lab: Lab, adaptation: Adaptation) -> Iterator[str]:
    """Yield what changes about the AHI whichever steps are kept."""
    scale = adaptation.model.training.ahi
    if scale is None:
        return
    if lab.model.training.ahi is None:
        yield "The model gave no AHI before, and now it does."
    if not scale.has_labs_interval(asleep=False):
        yield "These nights cannot narrow the AHI's interval, so it stays wide."
        return
    yield "The AHI's interval now comes from the errors on these nights."
    with_ahi = exactly_known(adaptation.before.nights)
    folds = adaptation.after.folds
    if any(
        with_ahi.loc[with_ahi["night"].isin(fold.train), "subject"].nunique() < FEWEST_FOR_INTERVAL for fold in folds
    ):
        yield "The folds have too few people for that, so the figures here test a wider interval than the model has."


def _of_the_folds(kept: Collection[str], kept_by_fold: list[list[str]]) -> Iterator[str]:
    """Yield a warning if the figures come from folds that kept other steps than the model did."""
    if differing := sum(set(steps) != set(kept) for steps in kept_by_fold):
        yield (
            f"That test chose the steps anew for each fold, and {differing} of its {len(kept_by_fold)} folds chose "
            "otherwise. So it judges the way of adapting, more than this one model."
        )


def _against_it(after: Figures) -> Iterator[str]:
    """Yield a sentence for each figure that speaks against the adapted model."""
    if (after.value(GAIN, ALL, "kappa") or 0) < 0:
        yield "Its kappa is lower than before."
    if (after.value(GAIN, ALL, "mean absolute error") or 0) > 0:
        yield "Its AHI is further off than before."
    if (after.value(MINUTES, ALL, "kappa") or 0) < LEAST_KAPPA:
        yield f"With a kappa under {LEAST_KAPPA}, it gives no verdict and no AHI for a new night."


def write_lab_page(findings: LabFindings, path: Path) -> None:
    """Write the findings as one HTML file that needs no other. It names no night and no person."""
    lab, adaptation = findings.lab, findings.adaptation
    title = f"{adaptation.model.name}: {lab.model.name}, adapted" if adaptation else f"{lab.model.name} at your lab"
    warning = "Simulated: the model or these nights are made up." if findings.is_simulated else ""
    with drawing.style():
        site = Site("", lab.references, findings.results)
        sections = [_in_short(findings), *([_steps(adaptation)] if adaptation else []), *clinical_sections([site])]
        write_single_page(title, warning, [section for section in sections if section.has_content], path)


def _in_short(findings: LabFindings) -> Section:
    lines = {"kappa": decimal, "sensitivity": percent, "specificity": percent}
    rows = []
    for name, show in lines.items():
        found = {result.label: result.figures.find(MINUTES, ALL, name) for result in findings.results}
        cells = {label: bracketed(figure.estimate, show) for label, figure in found.items() if figure}
        rows.append({"per minute": name if show is decimal else f"{name}, %"} | cells)
    changes = []
    for name, words, show in (("kappa", "Kappa", decimal), ("mean absolute error", "The AHI's error", tenths)):
        if gain := findings.after and findings.after.figures.find(GAIN, ALL, name):
            changes.append(f"{words} changes by {bracketed(gain.estimate, show, '+')}.")
    text = paragraphs(changes, findings.notes, [HOW_TO_READ], [HELD_OUT if findings.after else ""])
    return Section("in-short", "In short", text, [Table("", rows)], lead=" ".join(findings.sentences()))


def _steps(adaptation: Adaptation) -> Section:
    rehearsed = adaptation.after.kept
    rows = [
        {
            "step": step.name,
            "kept": "yes" if step.kept else "no",
            "why": step.reason,
            "gain when it was chosen": _gain(step),
            "folds that kept it": f"{sum(step.name in kept for kept in rehearsed)} of {len(rehearsed)}",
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
    show, unit = (tenths, "events per hour") if step.name == "AHI scale" else (decimal, "in kappa")
    return f"{show(step.gain, '+')} {unit}, with a standard error of {show(step.standard_error, '')}"

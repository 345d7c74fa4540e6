"""Measuring an adaptation on people who took no part in it: the whole of it is repeated without each fold."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from apnealab.adaptation.choosing import Choice, Folds, choose, others
from apnealab.adaptation.lab import Lab
from apnealab.core.files import read_json, write_json, write_table
from apnealab.core.progress import progress
from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.core.seeds import generator
from apnealab.errors import reading
from apnealab.evaluation.clinical import Judged
from apnealab.evaluation.splits import Fold, even_folds

FORMAT = 1
FOLDS = 5


@dataclass(frozen=True)
class Rehearsal:
    """A rehearsal holds what the adapted models said of their folds, and the steps that each had kept."""

    judged: Judged
    folds: list[Fold]
    kept: list[list[str]]  # for each fold
    choices: list[Choice] = field(default_factory=list)  # likewise, and not saved

    def save(self, folder: Path) -> None:
        write_table(folder / "minutes.parquet", self.judged.minutes)
        write_table(folder / "nights.parquet", self.judged.nights)
        about = {"reads_spo2": self.judged.reads_spo2, "folds": list(map(asdict, self.folds)), "kept": self.kept}
        write_json(folder / "rehearsal.json", {"format": FORMAT} | about)

    @classmethod
    def load(cls, folder: Path) -> "Rehearsal":
        about = read_json(folder / "rehearsal.json", FORMAT)
        with reading(folder, "a rehearsed adaptation"):
            minutes, nights = (pd.read_parquet(folder / f"{name}.parquet") for name in ("minutes", "nights"))
            folds = [Fold(**fold) for fold in about["folds"]]
            return cls(Judged(minutes, nights, about["reads_spo2"]), folds, about["kept"])


def why_not(lab: Lab) -> str:
    """Return the reason why no model can be adapted to a lab, or "" if one can."""
    if (people := lab.nights["subject"].nunique()) < FEWEST_PEOPLE:
        signals = lab.model.spec.inputs.signal_name
        return f"adapting needs {FEWEST_PEOPLE} people with a scored night of {signals}, and there are {people}"
    if lab.cohort.windows.index["apnea"].nunique() < 2:
        return "adapting needs both apnea and normal minutes, and the scorings give only one kind"
    return ""


def lab_folds(lab: Lab) -> Folds:
    """Return the nights of each fold."""
    return even_folds(lab.nights, FOLDS)


def rehearse(lab: Lab, title: str, people: int | None = None, may_narrow: bool = True) -> Rehearsal:
    """Adapt to the people outside each fold, or to so many of them drawn at random, and judge that fold."""
    folds = lab_folds(lab)
    parts, planned, choices = [], [], []
    with progress(title, len(folds), "fold") as bar:
        for number, fold in enumerate(folds, 1):
            # With the same folds inside, two outer folds share each fine-tuning that leaves both out.
            inner = [other for other in folds if other != fold]
            if people:
                inner = _sample(lab, others(inner), people, number)
            choice = choose(lab, inner, may_narrow)
            parts.append(lab.judged(lab.minutes(fold, choice.teachers, choice.offset), choice.scale))
            planned.append(Fold(str(number), others(inner), fold))
            choices.append(choice)
            bar.update()
    minutes = pd.concat([part.minutes for part in parts], ignore_index=True)
    nights = pd.concat([part.nights for part in parts], ignore_index=True)
    return Rehearsal(Judged(minutes, nights, parts[0].reads_spo2), planned, [one.kept for one in choices], choices)


def _sample(lab: Lab, nights: list[str], people: int, fold: int) -> Folds:
    """Return the folds of a smaller lab. A larger sample holds all of a smaller one."""
    subjects = lab.nights.loc[nights, "subject"]
    drawn = generator(lab.seed, "people", fold).permutation(sorted(set(subjects)))[:people]
    return even_folds(lab.nights.loc[subjects.index[subjects.isin(drawn)]], FOLDS)

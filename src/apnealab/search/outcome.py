"""A finished search on disk."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from apnealab.core.files import read_json, write_json, write_table
from apnealab.errors import reading
from apnealab.evaluation.protocols import Fold
from apnealab.models.spec import DesignValues

FORMAT = 3  # 1 had no `by_cost`, and 2 no `more_folds`


@dataclass(frozen=True)
class BestAtCost:
    """A candidate that is better than every cheaper one."""

    candidate: int
    multiply_adds: int
    design: DesignValues


@dataclass(frozen=True)
class Pick:
    """A search's chosen candidate, and the nights that chose it. A design has the values of the search's space."""

    candidate: int
    design: DesignValues
    database: str
    folds: list[Fold]
    by_cost: list[BestAtCost] = field(default_factory=list)  # the cheapest first; only of networks
    more_folds: dict[str, list[Fold]] = field(default_factory=dict)  # of any further databases

    @property
    def folds_by_database(self) -> dict[str, list[Fold]]:
        return {self.database: self.folds} | self.more_folds

    def within(self, budget: int | None) -> BestAtCost:
        """Return the best candidate within a budget of multiply-adds a minute, or the cheapest if none is."""
        fitting = [one for one in self.by_cost if budget is None or one.multiply_adds <= budget]
        return fitting[-1] if fitting else self.by_cost[0]

    def design_within(self, budget: int | None) -> DesignValues:
        """Return the design of the best candidate within the budget, or the chosen one without a budget."""
        return self.design if budget is None else self.within(budget).design


@dataclass(frozen=True)
class Outcome:
    """All of a search's candidates, each generation's survivors, the pick, and any random designs beside it."""

    candidates: pd.DataFrame
    survivors: pd.DataFrame
    pick: Pick
    random: pd.DataFrame | None = None

    def population(self) -> pd.DataFrame:
        """Return each generation's survivors, with their scores."""
        return self.survivors.merge(self.candidates.drop(columns="generation"), on="candidate")


def save_outcome(folder: Path, outcome: Outcome) -> None:
    """Write candidates.csv, survivors.csv, pick.json and any random.csv into the folder."""
    for name in ("candidates", "survivors", "random"):
        if (table := getattr(outcome, name)) is not None:
            write_table(folder / f"{name}.csv", table)
    write_json(folder / "pick.json", {"format": FORMAT, **asdict(outcome.pick)})


def load_outcome(folder: Path) -> Outcome:
    """Read what `save_outcome` wrote."""
    with reading(folder, "a finished search"):
        candidates, survivors = (pd.read_csv(folder / f"{name}.csv") for name in ("candidates", "survivors"))
        random = pd.read_csv(folder / "random.csv") if (folder / "random.csv").exists() else None
    return Outcome(candidates, survivors, read_pick(folder / "pick.json"), random)


def read_pick(path: Path) -> Pick:
    """Read a pick.json of this or an earlier format."""
    content = read_json(path, FORMAT)
    with reading(path, "a search's pick"):
        folds = [Fold(**fold) for fold in content["folds"]]
        by_cost = [BestAtCost(**one) for one in content.get("by_cost", [])]
        more = {name: [Fold(**fold) for fold in own] for name, own in content.get("more_folds", {}).items()}
        return Pick(content["candidate"], content["design"], content["database"], folds, by_cost, more)

"""Who is trained on and who is tested. People are split, never nights or minutes."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import Field

from apnealab.core.files import read_csv
from apnealab.core.settings import Settings, Share
from apnealab.errors import reading
from apnealab.evaluation.protocols import Protocol


class Split(Settings):
    """These settings decide how people are dealt."""

    seed: int
    locked_share: Share
    folds: Annotated[int, Field(ge=2)]


@dataclass(frozen=True)
class Fold:
    """A fold names the nights on each side of one split."""

    name: str
    train: list[str]
    test: list[str]
    validation: list[str] = field(default_factory=list)

    @property
    def sides(self) -> dict[str, list[str]]:
        return {"train": self.train, "test": self.test, "validation": self.validation}

    def renamed(self, names: Mapping[str, str]) -> "Fold":
        return Fold(self.name, **{side: [names.get(one, one) for one in nights] for side, nights in self.sides.items()})


def read_roles(path: Path) -> pd.DataFrame:
    """Return the table in a splits.csv. Those of releases up to 0.2.0 lack `serial` and `exposed`."""
    with reading(path, "a table of splits"):
        text = dict.fromkeys(["night", "subject", "group", "official", "holdout"], str)
        return read_csv(path, dtype=text | {"locked": bool, "exposed": bool})


def exposed_nights(roles: pd.DataFrame) -> set[str]:
    """Return the nights of locked people who were development people in an earlier deal."""
    return set(_nights(roles, "exposed", True)) if "exposed" in roles else set()


def folds(roles: pd.DataFrame, protocol: Protocol) -> list[Fold]:
    """Return the folds of a protocol that splits one database by night."""
    match protocol:
        case Protocol.TWOFOLD | Protocol.GROUPED:
            return _rotated(roles, str(protocol))
        case Protocol.DEVELOPMENT:
            return _rotated(roles[~roles["locked"] & (roles["official"] != "test")], Protocol.GROUPED.value)
        case Protocol.LOCKED:
            return [Fold("1", _nights(roles, "locked", False), _nights(roles, "locked", True))]
        case Protocol.OFFICIAL:
            return [Fold("1", _nights(roles, "official", "train"), _nights(roles, "official", "test"))]
        case Protocol.HOLDOUT:
            train, test, validation = (_nights(roles, "holdout", role) for role in ("train", "test", "validation"))
            return [Fold("1", train, test, validation)]
    raise ValueError(f"{protocol} does not split by night")


def leave_one_out(roles: pd.DataFrame, most_folds: int | None = None) -> list[Fold]:
    """Return a fold for each person, or `most_folds` parts by their serial numbers where there are more people."""
    if most_folds is None or roles["subject"].nunique() <= most_folds:
        return _rotated(roles, "subject")
    return _rotated(roles.assign(part=1 + roles["serial"] % most_folds), "part")


def even_folds(nights: pd.DataFrame, count: int) -> list[list[str]]:
    """Part the nights of `References` by person, so that each part has a like mix of healthy and sick people.

    These folds serve inside a model's making. A fold that would stay empty is left out.
    """
    people = nights.groupby("subject")["scorer_per_hour"].mean().sort_values(kind="stable").index
    there_and_back = [*range(count), *reversed(range(count))]
    fold_of = nights["subject"].map(dict(zip(people, itertools.cycle(there_and_back))))
    return [list(part.index) for _, part in nights.groupby(fold_of)]


def search_folds(roles: pd.DataFrame) -> list[Fold]:
    """Return the two halves of the development people, each of which tests the other."""
    return _rotated(roles[~roles["locked"]], "search_fold")


def _rotated(roles: pd.DataFrame, column: str) -> list[Fold]:
    """Return folds that test each value of the column in turn."""
    return [
        Fold(str(part), list(roles.loc[roles[column] != part, "night"]), _nights(roles, column, part))
        for part in sorted(set(roles[column]))
    ]


def _nights(roles: pd.DataFrame, column: str, value: object) -> list[str]:
    return list(roles.loc[roles[column] == value, "night"])

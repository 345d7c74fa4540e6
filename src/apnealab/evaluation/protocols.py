"""The protocols of cross-validation, each with the splitter that says who is trained on and who is tested.

A splitter reads `roles`, the table of splits.csv: a row for each night, with its subject's assignment in each
stratified split. To add a protocol within one database, add a member to `Protocol`.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Annotated, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field

from apnealab.core.files import read_csv
from apnealab.core.seeds import generator
from apnealab.core.settings import Settings, Share
from apnealab.errors import reading


class Split(Settings):
    """The settings of the stratified splits, which are `split` in params.yaml."""

    seed: int
    locked_share: Share
    folds: Annotated[int, Field(ge=2)]


@dataclass(frozen=True)
class Fold:
    """The nights on each side of one split."""

    name: str
    train: list[str]
    test: list[str]
    validation: list[str] = field(default_factory=list)

    @property
    def sides(self) -> dict[str, list[str]]:
        return {"train": self.train, "test": self.test, "validation": self.validation}

    def renamed(self, names: Mapping[str, str]) -> "Fold":
        return Fold(self.name, **{side: [names.get(one, one) for one in nights] for side, nights in self.sides.items()})

    def rows_in(self, index: pd.DataFrame) -> "FoldRows":
        """Return the fold with its rows in an index of windows."""
        return FoldRows(self, *(np.flatnonzero(index["night"].isin(side)) for side in (self.train, self.test)))


class FoldRows(NamedTuple):
    """A fold, with the rows of the windows that it trains on and tests."""

    fold: Fold
    train: np.ndarray
    test: np.ndarray


def is_development(roles: pd.DataFrame) -> pd.Series:
    """Say for each night whether it may steer a search: it is neither locked nor a publisher's test record."""
    return ~roles["locked"] & (roles["official"] != "test")


class Splitter(ABC):
    """A way to split one database into folds."""

    @abstractmethod
    def folds(self, roles: pd.DataFrame) -> list[Fold]:
        """Return the nights of each fold."""

    def split(self, roles: pd.DataFrame, index: pd.DataFrame, seed: int, random_folds: int) -> list[FoldRows]:
        """Return each fold's rows in an index of windows. Only `RandomWindows` needs the last two arguments."""
        return [fold.rows_in(index) for fold in self.folds(roles)]


@dataclass(frozen=True)
class KFold(Splitter):
    """Tests each value of a column in turn, and trains on the others. `among` says which nights take part."""

    column: str
    among: Callable[[pd.DataFrame], pd.Series] | None = None

    def folds(self, roles: pd.DataFrame) -> list[Fold]:
        roles = roles[self.among(roles)] if self.among else roles
        parts = roles[self.column]
        return [
            Fold(str(part), list(roles.loc[parts != part, "night"]), list(roles.loc[parts == part, "night"]))
            for part in sorted(set(parts))
        ]


@dataclass(frozen=True)
class Holdout(Splitter):
    """Makes one fold, whose sides are the nights with these values in a column."""

    column: str
    train: object = "train"
    test: object = "test"
    validation: object = None

    def folds(self, roles: pd.DataFrame) -> list[Fold]:
        values = self.train, self.test, self.validation
        return [Fold("1", *(list(roles.loc[roles[self.column] == value, "night"]) for value in values))]


class RandomWindows(Splitter):
    """Splits windows at random, so that each subject is on both sides."""

    def folds(self, roles: pd.DataFrame) -> list[Fold]:
        raise ValueError("windows that are split at random have no folds by night")

    def split(self, roles: pd.DataFrame, index: pd.DataFrame, seed: int, random_folds: int) -> list[FoldRows]:
        nights = list(roles["night"])
        parts = 1 + generator(seed, "random-epochs").permutation(len(index)) % random_folds
        return [
            FoldRows(Fold(str(part), nights, nights), np.flatnonzero(parts != part), np.flatnonzero(parts == part))
            for part in np.unique(parts)
        ]


class AcrossDatabases(Splitter):
    """Leaves the tested database whole. training/transfer.py and training/pooled.py bring the models to it."""

    def folds(self, roles: pd.DataFrame) -> list[Fold]:
        raise ValueError("a protocol across databases has no folds within one")


@dataclass(frozen=True)
class Definition:
    """All that is known of a protocol."""

    splitter: Splitter
    description: str  # for the report
    spares_development: bool = False  # it tests only nights that searching and tuning do not use
    headline: bool = True  # the report's findings and figures may show it


class Protocol(StrEnum):
    """The protocols, in the order of the report."""

    # fmt: off
    LOCKED = "locked", Definition(
        Holdout("locked", train=False, test=True),
        "Some people are set aside before any search or tuning. The model learns from the others.",
        spares_development=True,
    )
    TWOFOLD = "twofold", Definition(
        KFold("twofold"),
        "The people are split in two halves, and each is judged by a model that learned from the other.",
    )
    OFFICIAL = "official", Definition(
        Holdout("official"),
        "The publisher's test records are judged. Some of their people are also in its learning set.",
        spares_development=True,
    )
    GROUPED = "grouped", Definition(
        KFold("grouped"),
        "The people are split into folds, and each is judged by a model that learned from the others.",
    )
    DEVELOPMENT = "development", Definition(
        KFold("grouped", among=is_development),
        "For tuning: folds by person, without the locked people and any publisher's test records.",
    )
    HOLDOUT = "holdout", Definition(
        Holdout("holdout", validation="validation"),
        "Half of the people train the model, a quarter choose its settings, and a quarter are judged.",
        headline=False,
    )
    CROSS = "cross", Definition(
        AcrossDatabases(),
        "A model from another database judges this one as it is. Several folds' models are averaged.",
    )
    TRANSFER = "transfer", Definition(
        AcrossDatabases(),
        "A model from another database is retrained on some of this one's people, and judges the rest.",
    )
    DATABASE_LEFT_OUT = "leave-one-database-out", Definition(
        AcrossDatabases(),
        "The model for new nights is made again without this database, and judges all of it.",
    )
    RANDOM_EPOCHS = "random-epochs", Definition(
        RandomWindows(),
        "Windows are split at random, whoever they belong to. This shows what a leak adds.",
        headline=False,
    )
    # fmt: on

    _value_: str
    splitter: Splitter
    description: str
    spares_development: bool
    headline: bool

    def __new__(cls, name: str, definition: Definition | None = None) -> Self:
        member = str.__new__(cls, name)
        member._value_ = name
        vars(member).update(vars(definition))  # its fields become the member's
        return member

    @classmethod
    def for_training(cls, name: object) -> "Protocol":
        """Return the protocol of this name, which must be one that a model can be trained under."""
        choices = [protocol for protocol in cls if not protocol.crosses_databases]
        if name not in choices:
            raise ValueError(f"{name!r} is none of the protocols {', '.join(choices)}")
        return cls(str(name))

    @property
    def crosses_databases(self) -> bool:
        """Whether the model comes from another database than the tested one."""
        return isinstance(self.splitter, AcrossDatabases)

    @property
    def mixes_subjects(self) -> bool:
        """Whether each subject is on both sides by design."""
        return isinstance(self.splitter, RandomWindows)


def folds(roles: pd.DataFrame, protocol: str) -> list[Fold]:
    """Return the folds of a protocol that splits one database by night."""
    return Protocol(protocol).splitter.folds(roles)


def search_folds(roles: pd.DataFrame) -> list[Fold]:
    """Return the two halves of the development subjects, each of which tests the other."""
    return KFold("search_fold", among=is_development).folds(roles)


def leave_one_out(roles: pd.DataFrame, most_folds: int | None = None) -> list[Fold]:
    """Return a fold for each subject, or `most_folds` parts by their serial numbers where there are more subjects."""
    if most_folds is None or roles["subject"].nunique() <= most_folds:
        return KFold("subject").folds(roles)
    return KFold("part").folds(roles.assign(part=1 + roles["serial"] % most_folds))


def stratified_folds(nights: pd.DataFrame, count: int) -> list[Fold]:
    """Split the nights of `References` by subject, so that each fold has a like mix of healthy and sick subjects.

    These folds serve inside a model's making. A fold that would stay empty is left out.
    """
    subjects = nights.groupby("subject")["scorer_per_hour"].mean().sort_values(kind="stable").index
    there_and_back = [*range(1, count + 1), *range(count, 0, -1)]
    parts = nights["subject"].map(dict(zip(subjects, itertools.cycle(there_and_back))))
    return KFold("part").folds(pd.DataFrame({"night": nights.index, "part": parts}))


def read_roles(path: Path) -> pd.DataFrame:
    """Return the table in a splits.csv. Those of releases up to 0.2.0 lack `serial` and `exposed`."""
    with reading(path, "a table of splits"):
        text = dict.fromkeys(["night", "subject", "group", "official", "holdout"], str)
        return read_csv(path, dtype=text | {"locked": bool, "exposed": bool})


def exposed_nights(roles: pd.DataFrame) -> set[str]:
    """Return the nights of locked subjects who were development subjects in an earlier split."""
    return set(roles.loc[roles["exposed"], "night"]) if "exposed" in roles else set()

"""Stratified splits of a database's subjects, and the split registry that records them.

A subject's assignment is its side or fold in one split. No other night, label or run moves it.
"""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Literal, Self, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field

from apnealab.core.files import read_json, write_json
from apnealab.core.log import log
from apnealab.core.seeds import generator
from apnealab.core.settings import Settings, validate
from apnealab.core.text import plain_id
from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import Split

Assignment = int | str
LOCKED = 0  # the `search_fold` of the subjects whom no search reads
HOLDOUT_ROLES = ["train", "test", "train", "validation"]  # Vaquerizo-Villar et al.'s 50/25/25
LEVELS = 3  # of apnea within a group, which newcomers keep in balance
FORMAT = 1

Value = TypeVar("Value", bound=Assignment)


class Stratifier(ABC):
    """One way to split subjects, which fills one column of splits.csv.

    `settings` are the keys of `split` that it depends on. Other values of these call for a new split.
    """

    column: str
    settings: dict[str, int | float]

    @abstractmethod
    def complete(self, subjects: pd.DataFrame, known: Mapping[str, Assignment]) -> dict[str, Assignment]:
        """Return an assignment for each subject of a `line_up`. Those who are `known` keep theirs."""

    @abstractmethod
    def has(self, assignment: Assignment) -> bool:
        """Return whether it can make this assignment."""

    def of_merged(self, assignments: Sequence[Assignment]) -> Assignment:
        """Return the commonest of the assignments that a subject's nights had, so that the fewest move."""
        return Counter(assignments).most_common(1)[0][0]


class ByShares(Stratifier):
    """Gives each assignment its share of the subjects, with the same mix of groups and of apnea."""

    seed: int
    shares: dict[Assignment, float]

    @abstractmethod
    def assign_all(self, count: int) -> list[Assignment]:
        """Return the assignments along a line of subjects, of whom none has one yet."""

    def has(self, assignment: Assignment) -> bool:
        return assignment in self.shares

    def complete(self, subjects: pd.DataFrame, known: Mapping[str, Assignment]) -> dict[str, Assignment]:
        if not known:
            return dict(zip(subjects.index, self.assign_all(len(subjects)), strict=True))
        assignments = dict(known)
        # A subject counts among everyone, in their group, and at their level of apnea within it.
        counts: dict[tuple[object, ...], Counter[Assignment]] = defaultdict(Counter)
        tallies_of = {
            subject: [counts[()], counts[group,], counts[group, level]]
            for subject, group, level in subjects[["group", "level"]].itertuples()
        }
        newcomers = [subject for subject in subjects.index if subject not in known]
        for subject in [*known, *newcomers]:
            if subject not in assignments:
                assignments[subject] = self._furthest_short(subject, tallies_of[subject])
            for tally in tallies_of[subject]:
                tally[assignments[subject]] += 1
        return assignments

    def _furthest_short(self, subject: str, tallies: list[Counter[Assignment]]) -> Assignment:
        """Return the assignment that falls furthest short of its share in these tallies. The seed breaks a tie."""

        def shortfall(assignment: Assignment) -> float:
            return round(sum(self.shares[assignment] * (tally.total() + 1) - tally[assignment] for tally in tallies), 9)

        assignments = list(self.shares)
        order = generator(self.seed, self.column, subject).permutation(len(assignments))
        return max((assignments[number] for number in order), key=shortfall)


class InRounds(ByShares):
    """Hands out the same few assignments in each round, in a random order."""

    def __init__(self, column: str, each_round: Sequence[Assignment], seed: int, **settings: int) -> None:
        self.column = column
        self.each_round = each_round
        self.seed = seed
        self.settings = {"seed": seed, **settings}
        self.shares = {assignment: count / len(each_round) for assignment, count in Counter(each_round).items()}

    def assign_all(self, count: int) -> list[Assignment]:
        return _in_rounds(self.each_round, count, generator(self.seed, self.column))


class Locking(ByShares):
    """Locks some subjects away, and splits the others into the two halves of a search."""

    column = "search_fold"

    def __init__(self, seed: int, locked_share: float) -> None:
        self.seed = seed
        self.settings = {"seed": seed, "locked_share": locked_share}
        half = (1 - locked_share) / 2
        self.shares = {LOCKED: locked_share, 1: half, 2: half}

    def assign_all(self, count: int) -> list[Assignment]:
        # Systematic sampling: one random start, then even steps along the line.
        quota = self.shares[LOCKED] * np.arange(count + 1) + generator(self.seed, "locked").random()
        locked = np.diff(np.floor(quota)) > 0
        halves = iter(_in_rounds([1, 2], count - locked.sum(), generator(self.seed, "search")))
        return [LOCKED if is_locked else next(halves) for is_locked in locked]

    def of_merged(self, assignments: Sequence[Assignment]) -> Assignment:
        """Return a subject's assignment, which is locked only if those of all its nights were."""
        unlocked = [assignment for assignment in assignments if assignment != LOCKED]
        return super().of_merged(unlocked or assignments)


class Serials(Stratifier):
    """Numbers subjects for good, so that they can be cut into any number of parts that stay."""

    column = "serial"
    settings = {}

    def has(self, assignment: Assignment) -> bool:
        return isinstance(assignment, int) and assignment >= 0

    def complete(self, subjects: pd.DataFrame, known: Mapping[str, Assignment]) -> dict[str, Assignment]:
        newcomers = sorted(subject for subject in subjects.index if subject not in known)
        first_free = max(map(int, known.values()), default=-1) + 1
        return {**known, **{subject: serial for serial, subject in enumerate(newcomers, first_free)}}


def stratifiers(split: Split) -> list[Stratifier]:
    """Return every stratifier that the protocols need, in the order of their columns."""
    return [
        Locking(split.seed, split.locked_share),
        InRounds("twofold", [1, 2], split.seed),
        InRounds("grouped", range(1, split.folds + 1), split.seed, folds=split.folds),
        InRounds("holdout", HOLDOUT_ROLES, split.seed),
        Serials(),
    ]


def line_up(nights: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each subject, in order of `group` and of their share of apnea minutes.

    `level` says in which third of their group they stand.
    """
    minutes = labels[["night", "apnea"]].merge(nights, on="night")
    subjects = minutes.groupby("subject").agg(group=("group", "first"), share=("apnea", "mean"))
    subjects = subjects.sort_values(["group", "share"], kind="stable")
    groups = subjects.groupby("group")["share"]
    return subjects.assign(level=LEVELS * groups.cumcount() // groups.transform("size"))


def _in_rounds(each_round: Sequence[Assignment], count: int, rng: np.random.Generator) -> list[Assignment]:
    rounds = np.tile(np.arange(len(each_round)), (count // len(each_round) + 1, 1))
    return [each_round[number] for number in rng.permuted(rounds, axis=1).ravel()[:count]]


class StratifiedSplit(Settings):
    """The assignments of one stratifier under one set of settings.

    They are kept by night, since a subject's id may be corrected. A night that leaves stays here, for its return.
    """

    column: str
    settings: dict[str, int | float]
    assignments: dict[str, Assignment] = Field(alias="places")

    def is_of(self, stratifier: Stratifier) -> bool:
        return (self.column, self.settings) == (stratifier.column, stratifier.settings)


class SplitRegistry(Settings):
    """All stratified splits of one database, with the oldest first. An alias is the field's key in the file."""

    format: Literal[1] = 1
    split: Split  # the settings that were last in use
    subjects: dict[str, str] = Field(default={}, alias="people")  # by night
    history: list[StratifiedSplit] = Field(default=[], alias="deals")
    scorings: dict[str, str] = {}  # a hash of each night's labels, by which a moved folder finds its registry

    @classmethod
    def read(cls, path: Path) -> Self:
        registry = validate(cls, read_json(path, FORMAT), f"{path}: ")
        for stratified in registry.history:
            split = validate(Split, registry.split.model_dump() | stratified.settings, f"{path}: {stratified.column}: ")
            stratifier = next(filter(stratified.is_of, stratifiers(split)), None)
            for night, assignment in stratified.assignments.items():
                if night not in registry.subjects:
                    raise ApnealabError(f"{path}: the night {night!r} has an assignment, but no subject")
                if stratifier is None or not stratifier.has(assignment):
                    raise ApnealabError(
                        f"{path}: the night {night!r} cannot have {assignment!r} as its {stratified.column}"
                    )
        return registry

    @classmethod
    def of_roles(cls, roles: pd.DataFrame, split: Split) -> Self:
        """Return a registry with the assignments of a splits.csv, which was made with these settings."""
        by_night = roles.set_index("night")
        history = [
            StratifiedSplit(
                column=stratifier.column, settings=stratifier.settings, places=by_night[stratifier.column].to_dict()
            )
            for stratifier in stratifiers(split)
            if stratifier.column in roles
        ]
        return cls(split=split, people=by_night["subject"].to_dict(), deals=history)

    def save(self, path: Path) -> None:
        write_json(path, self.model_dump(by_alias=True, exclude=None if self.scorings else {"scorings"}))

    def renamed(self, nights: Mapping[str, str], subjects: Mapping[str, str]) -> Self:
        """Return a copy with new names for these nights and subjects, in an order that tells nothing of the old."""

        def by_new_name(values: Mapping[str, Value]) -> dict[str, Value]:
            return dict(sorted((nights.get(night, night), value) for night, value in values.items()))

        history = [one.model_copy(update={"assignments": by_new_name(one.assignments)}) for one in self.history]
        subject_of = {night: subjects.get(subject, subject) for night, subject in by_new_name(self.subjects).items()}
        scorings = by_new_name(self.scorings)
        return self.model_copy(update={"subjects": subject_of, "history": history, "scorings": scorings})

    def assignments_by(self, stratifier: Stratifier) -> dict[str, Assignment]:
        """Return each night's assignment by a stratifier, or none if it never ran with these settings."""
        return next((stratified.assignments for stratified in self.history if stratified.is_of(stratifier)), {})

    def with_assignments(self, stratifier: Stratifier, assignments: Mapping[str, Assignment]) -> Self:
        """Return a copy in which these nights have these assignments. A split keeps its rank in age."""
        merged = {**self.assignments_by(stratifier), **assignments}
        updated = StratifiedSplit(column=stratifier.column, settings=stratifier.settings, places=merged)
        history = [updated if stratified.is_of(stratifier) else stratified for stratified in self.history]
        if updated not in history:
            history.append(updated)
        return self.model_copy(update={"history": history})

    def lockings_before(self, locking: Locking) -> list[StratifiedSplit]:
        """Return the splits of locked subjects that are older than this one."""
        earlier = takewhile(lambda stratified: not stratified.is_of(locking), self.history)
        return [stratified for stratified in earlier if stratified.column == locking.column]


def assign_roles(
    nights: pd.DataFrame, labels: pd.DataFrame, registry: SplitRegistry, published: SplitRegistry | None = None
) -> tuple[pd.DataFrame, SplitRegistry]:
    """Return a row for each labelled night with its subject's assignments, and the registry that records them.

    A subject keeps the assignment that `registry` has under its settings, or else the one in `published`. The others
    get new ones. `search_fold` is 0 for the `locked` subjects. Such a subject is `exposed` if an earlier split, or the
    published one, had them among its development subjects.
    """
    published = published or SplitRegistry(split=registry.split)
    roles = nights.loc[nights["night"].isin(labels["night"].unique()), ["night", "subject", "group", "official"]]
    subjects = line_up(roles, labels)
    present = dict(zip(roles["night"], roles["subject"], strict=True))
    registry = registry.model_copy(update={"subjects": registry.subjects | present})
    subject_of = _among(subjects.index, published.subjects | registry.subjects)

    for stratifier in stratifiers(registry.split):
        ours = _by_subject(registry.assignments_by(stratifier), subject_of)
        earlier = _by_subject(published.assignments_by(stratifier), subject_of) | ours
        if isinstance(stratifier, Locking):
            _warn_of_unlocked(earlier)
        known = {subject: stratifier.of_merged(assignments) for subject, assignments in earlier.items()}
        assignment_of = stratifier.complete(subjects, known)
        roles = roles.assign(**{stratifier.column: roles["subject"].map(assignment_of)})
        theirs = {night: assignment_of[subject_of[night]] for night in registry.subjects if night in subject_of}
        registry = registry.with_assignments(stratifier, theirs)

    roles.insert(roles.columns.get_loc("search_fold"), "locked", roles["search_fold"] == LOCKED)
    open_before = [subject_of[night] for night in _unlocked_before(registry, published) if night in subject_of]
    roles["exposed"] = roles["locked"] & roles["subject"].isin(open_before)
    return roles.reset_index(drop=True), registry


def _among(present: Iterable[str], subject_of: Mapping[str, str]) -> dict[str, str]:
    """Return the subject of each night whose subject is present, also if the night is not, in today's spelling."""
    spelling = {plain_id(subject): subject for subject in present}
    return {
        night: spelling[plain_id(subject)] for night, subject in subject_of.items() if plain_id(subject) in spelling
    }


def _by_subject(assignments: Mapping[str, Assignment], subject_of: Mapping[str, str]) -> dict[str, list[Assignment]]:
    found = defaultdict(list)
    for night, assignment in assignments.items():
        if night in subject_of:
            found[subject_of[night]].append(assignment)
    return dict(found)


def _warn_of_unlocked(assignments_of: Mapping[str, list[Assignment]]) -> None:
    for subject, assignments in assignments_of.items():
        if LOCKED in assignments and set(assignments) != {LOCKED}:
            log.warning(f"{subject} now has nights of a locked subject and of a development subject, so is not locked")


def _unlocked_before(registry: SplitRegistry, published: SplitRegistry) -> set[str]:
    """Return the nights that were open to tuning in the published split, or in one before the present one."""
    history = registry.lockings_before(Locking(registry.split.seed, registry.split.locked_share))
    history += [stratified for stratified in published.history if stratified.column == Locking.column]
    return {night for one in history for night, assignment in one.assignments.items() if assignment != LOCKED}

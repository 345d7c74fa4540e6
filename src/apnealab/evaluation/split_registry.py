"""Giving people their places: a whole cohort at once, or newcomers beside those who have one."""

import sys
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal, Self, TypeVar

import numpy as np
import pandas as pd

from apnealab.core.files import read_json, write_json
from apnealab.core.seeds import generator
from apnealab.core.settings import Settings, validate
from apnealab.core.text import plain_id
from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import Split

Place = int | str
LOCKED = 0  # the `search_fold` of the people whom no search reads
HOLDOUT_ROLES = ["train", "test", "train", "validation"]  # Vaquerizo-Villar et al.'s 50/25/25
LEVELS = 3  # of apnea within a group, which newcomers keep in balance

FORMAT = 1

Value = TypeVar("Value", bound=Place)


class Division(ABC):
    """A division is one way to divide people, and fills one column of splits.csv.

    `settings` are the keys of `split` that it depends on. Other values of these call for a new deal.
    """

    column: str
    settings: dict[str, int | float]

    @abstractmethod
    def complete(self, people: pd.DataFrame, known: Mapping[str, Place]) -> dict[str, Place]:
        """Return a place for each person of a `line_up`. Those who are `known` keep theirs."""

    @abstractmethod
    def has(self, place: Place) -> bool:
        """Return whether this is one of its places."""

    def of_merged(self, places: Sequence[Place]) -> Place:
        """Return the place of a person whose nights had these places: that of the most, so that the fewest move."""
        return Counter(places).most_common(1)[0][0]


class ByShares(Division):
    """Each place of this division gets its share of the people, with the same mix of groups and of apnea."""

    seed: int
    shares: dict[Place, float]

    @abstractmethod
    def deal_line(self, count: int) -> list[Place]:
        """Return the places along a line of people, of whom none has one yet."""

    def has(self, place: Place) -> bool:
        return place in self.shares

    def complete(self, people: pd.DataFrame, known: Mapping[str, Place]) -> dict[str, Place]:
        if not known:
            return dict(zip(people.index, self.deal_line(len(people)), strict=True))
        places = dict(known)
        # A person counts among everyone, in their group, and at their level of apnea within it.
        counts: dict[tuple[object, ...], Counter[Place]] = defaultdict(Counter)
        tallies_of = {
            person: [counts[()], counts[group,], counts[group, level]]
            for person, group, level in people[["group", "level"]].itertuples()
        }
        newcomers = [person for person in people.index if person not in known]
        for person in [*known, *newcomers]:
            if person not in places:
                places[person] = self._most_wanting(person, tallies_of[person])
            for tally in tallies_of[person]:
                tally[places[person]] += 1
        return places

    def _most_wanting(self, person: str, tallies: list[Counter[Place]]) -> Place:
        """Return the place that falls furthest short of its share in these tallies. The seed breaks a tie."""

        def shortfall(place: Place) -> float:
            return round(sum(self.shares[place] * (tally.total() + 1) - tally[place] for tally in tallies), 9)

        places = list(self.shares)
        order = generator(self.seed, self.column, person).permutation(len(places))
        return max((places[number] for number in order), key=shortfall)


class InRounds(ByShares):
    """This division hands out the same few places in each round, in a random order."""

    def __init__(self, column: str, each_round: Sequence[Place], seed: int, **settings: int) -> None:
        self.column = column
        self.each_round = each_round
        self.seed = seed
        self.settings = {"seed": seed, **settings}
        self.shares = {place: count / len(each_round) for place, count in Counter(each_round).items()}

    def deal_line(self, count: int) -> list[Place]:
        return _in_rounds(self.each_round, count, generator(self.seed, self.column))


class Locking(ByShares):
    """This division locks some people away, and parts the others into the two halves of a search."""

    column = "search_fold"

    def __init__(self, seed: int, locked_share: float) -> None:
        self.seed = seed
        self.settings = {"seed": seed, "locked_share": locked_share}
        half = (1 - locked_share) / 2
        self.shares = {LOCKED: locked_share, 1: half, 2: half}

    def deal_line(self, count: int) -> list[Place]:
        # Systematic sampling: one random start, then even steps along the line.
        quota = self.shares[LOCKED] * np.arange(count + 1) + generator(self.seed, "locked").random()
        locked = np.diff(np.floor(quota)) > 0
        halves = iter(_in_rounds([1, 2], count - locked.sum(), generator(self.seed, "search")))
        return [LOCKED if is_locked else next(halves) for is_locked in locked]

    def of_merged(self, places: Sequence[Place]) -> Place:
        """Return the place of a person whose nights had these places, which is locked only if all of them were."""
        developed = [place for place in places if place != LOCKED]
        return super().of_merged(developed or places)


class Serials(Division):
    """This division numbers people for good, so that they can be cut into any number of parts that stay."""

    column = "serial"
    settings = {}

    def has(self, place: Place) -> bool:
        return isinstance(place, int) and place >= 0

    def complete(self, people: pd.DataFrame, known: Mapping[str, Place]) -> dict[str, Place]:
        newcomers = sorted(person for person in people.index if person not in known)
        first_free = max(map(int, known.values()), default=-1) + 1
        return {**known, **{person: serial for serial, person in enumerate(newcomers, first_free)}}


def divisions(split: Split) -> list[Division]:
    """Return every division that the protocols need, in the order of their columns."""
    return [
        Locking(split.seed, split.locked_share),
        InRounds("twofold", [1, 2], split.seed),
        InRounds("grouped", range(1, split.folds + 1), split.seed, folds=split.folds),
        InRounds("holdout", HOLDOUT_ROLES, split.seed),
        Serials(),
    ]


def line_up(nights: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each person, in order of `group` and of their share of apnea minutes.

    `level` says in which third of their group they stand.
    """
    minutes = labels[["night", "apnea"]].merge(nights, on="night")
    people = minutes.groupby("subject").agg(group=("group", "first"), share=("apnea", "mean"))
    people = people.sort_values(["group", "share"], kind="stable")
    groups = people.groupby("group")["share"]
    return people.assign(level=LEVELS * groups.cumcount() // groups.transform("size"))


def _in_rounds(each_round: Sequence[Place], count: int, rng: np.random.Generator) -> list[Place]:
    rounds = np.tile(np.arange(len(each_round)), (count // len(each_round) + 1, 1))
    return [each_round[number] for number in rng.permuted(rounds, axis=1).ravel()[:count]]


class Deal(Settings):
    """A deal holds the places of one division under one set of settings.

    They are kept by night, since a person's id may be corrected. A night that leaves stays here, for its return.
    """

    column: str
    settings: dict[str, int | float]
    places: dict[str, Place]

    def is_of(self, division: Division) -> bool:
        return (self.column, self.settings) == (division.column, division.settings)


class Ledger(Settings):
    """A ledger holds all the deals of one database, with the oldest first."""

    format: Literal[1] = 1
    split: Split  # the settings that were last in use
    people: dict[str, str] = {}  # by night
    deals: list[Deal] = []
    scorings: dict[str, str] = {}  # a hash of each night's labels, by which a folder that was moved finds its ledger

    @classmethod
    def read(cls, path: Path) -> Self:
        ledger = validate(cls, read_json(path, FORMAT), f"{path}: ")
        for deal in ledger.deals:
            split = validate(Split, ledger.split.model_dump() | deal.settings, f"{path}: {deal.column}: ")
            division = next(filter(deal.is_of, divisions(split)), None)
            for night, place in deal.places.items():
                if night not in ledger.people:
                    raise ApnealabError(f"{path}: the night {night!r} has a place, but no person")
                if division is None or not division.has(place):
                    raise ApnealabError(f"{path}: the night {night!r} cannot have {place!r} as its {deal.column}")
        return ledger

    @classmethod
    def of_roles(cls, roles: pd.DataFrame, split: Split) -> Self:
        """Return a ledger that holds the places of a table of splits, which was made with these settings."""
        by_night = roles.set_index("night")
        deals = [
            Deal(column=division.column, settings=division.settings, places=by_night[division.column].to_dict())
            for division in divisions(split)
            if division.column in roles
        ]
        return cls(split=split, people=by_night["subject"].to_dict(), deals=deals)

    def save(self, path: Path) -> None:
        write_json(path, self.model_dump(exclude=None if self.scorings else {"scorings"}))

    def renamed(self, nights: Mapping[str, str], people: Mapping[str, str]) -> Self:
        """Return a copy in which these nights and people have new names, in an order that tells nothing of the old."""

        def by_new_name(values: Mapping[str, Value]) -> dict[str, Value]:
            return dict(sorted((nights.get(night, night), value) for night, value in values.items()))

        deals = [deal.model_copy(update={"places": by_new_name(deal.places)}) for deal in self.deals]
        person_of = {night: people.get(person, person) for night, person in by_new_name(self.people).items()}
        return self.model_copy(update={"people": person_of, "deals": deals, "scorings": by_new_name(self.scorings)})

    def places(self, division: Division) -> dict[str, Place]:
        """Return each night's place in a division, or none if it was never dealt with these settings."""
        return next((deal.places for deal in self.deals if deal.is_of(division)), {})

    def with_places(self, division: Division, places: Mapping[str, Place]) -> Self:
        """Return a copy in which these nights have these places. A deal keeps its rank in age."""
        updated = Deal(column=division.column, settings=division.settings, places={**self.places(division), **places})
        deals = [updated if deal.is_of(division) else deal for deal in self.deals]
        if updated not in deals:
            deals.append(updated)
        return self.model_copy(update={"deals": deals})

    def lockings_before(self, locking: Locking) -> list[Deal]:
        """Return the deals of locked people that are older than this one."""
        earlier = []
        for deal in self.deals:
            if deal.is_of(locking):
                break
            if deal.column == locking.column:
                earlier.append(deal)
        return earlier


def assign_roles(
    nights: pd.DataFrame, labels: pd.DataFrame, ledger: Ledger, published: Ledger | None = None
) -> tuple[pd.DataFrame, Ledger]:
    """Return a row for each labelled night with its person's place in each protocol, and the ledger with those places.

    A person keeps the place that `ledger` has under its settings, or else the one in `published`. The others are dealt
    in. `search_fold` is 0 for the `locked` people. Such a person is `exposed` if an earlier deal, or the published one,
    had them among its development people.
    """
    published = published or Ledger(split=ledger.split)
    roles = nights.loc[nights["night"].isin(labels["night"].unique()), ["night", "subject", "group", "official"]]
    people = line_up(roles, labels)
    present = dict(zip(roles["night"], roles["subject"], strict=True))
    ledger = ledger.model_copy(update={"people": ledger.people | present})
    person_of = _among(people.index, published.people | ledger.people)

    for division in divisions(ledger.split):
        ours = _by_person(ledger.places(division), person_of)
        earlier = _by_person(published.places(division), person_of) | ours
        if isinstance(division, Locking):
            _warn_of_unlocked(earlier)
        known = {person: division.of_merged(places) for person, places in earlier.items()}
        place_of = division.complete(people, known)
        roles = roles.assign(**{division.column: roles["subject"].map(place_of)})
        theirs = {night: place_of[person_of[night]] for night in ledger.people if night in person_of}
        ledger = ledger.with_places(division, theirs)

    roles.insert(roles.columns.get_loc("search_fold"), "locked", roles["search_fold"] == LOCKED)
    developed = [person_of[night] for night in _developed_before(ledger, published) if night in person_of]
    roles["exposed"] = roles["locked"] & roles["subject"].isin(developed)
    return roles.reset_index(drop=True), ledger


def _among(present: Iterable[str], person_of: Mapping[str, str]) -> dict[str, str]:
    """Return the person of each night whose person is present, also if the night is not, in today's spelling."""
    spelling = {plain_id(person): person for person in present}
    return {night: spelling[plain_id(person)] for night, person in person_of.items() if plain_id(person) in spelling}


def _by_person(places: Mapping[str, Place], person_of: Mapping[str, str]) -> dict[str, list[Place]]:
    found = defaultdict(list)
    for night, place in places.items():
        if night in person_of:
            found[person_of[night]].append(place)
    return dict(found)


def _warn_of_unlocked(places_of: Mapping[str, list[Place]]) -> None:
    for person, places in places_of.items():
        if LOCKED in places and set(places) != {LOCKED}:
            print(
                f"warning: {person} now has nights of a locked person and of a development person, so is not locked",
                file=sys.stderr,
            )


def _developed_before(ledger: Ledger, published: Ledger) -> set[str]:
    """Return the nights that were open to tuning in the published deal, or in one before the ledger's present one."""
    deals = ledger.lockings_before(Locking(ledger.split.seed, ledger.split.locked_share))
    deals += [deal for deal in published.deals if deal.column == Locking.column]
    return {night for deal in deals for night, place in deal.places.items() if place != LOCKED}

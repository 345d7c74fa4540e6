"""Who is trained on and who is tested. People are split, never nights or minutes."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from apnealab.errors import reading
from apnealab.params import Split
from apnealab.seeds import generator

# Vaquerizo-Villar et al.'s 50/25/25.
HOLDOUT_ROLES = np.array(["train", "test", "train", "validation"])


@dataclass(frozen=True)
class Fold:
    """Names of nights."""

    name: str
    train: list[str]
    test: list[str]
    validation: list[str] = field(default_factory=list)


def assign_roles(nights: pd.DataFrame, labels: pd.DataFrame, settings: Split) -> pd.DataFrame:
    """A row per usable night, with its person's place in each protocol.

    People are lined up by group and share of apnea minutes and dealt out in turn, so that every part gets the
    same mix. `search_fold` is 0 for the locked people.
    """
    used = nights.loc[nights["night"].isin(labels["night"]), ["night", "subject", "group", "official"]]
    minutes = labels.merge(used, on="night")
    people = minutes.groupby("subject").agg(group=("group", "first"), share=("apnea", "mean"))
    people = people.sort_values(["group", "share"], kind="stable")[[]]
    count, seed = len(people), settings.seed

    # Systematic sampling: one random start, then even steps along the line.
    quota = settings.locked_share * np.arange(count + 1) + generator(seed, "locked").random()
    locked = np.diff(np.floor(quota)) > 0
    search_fold = np.zeros(count, dtype=int)
    search_fold[~locked] = 1 + _deal(count - locked.sum(), 2, generator(seed, "search"))
    people = people.assign(
        locked=locked,
        search_fold=search_fold,
        twofold=1 + _deal(count, 2, generator(seed, "twofold")),
        grouped=1 + _deal(count, settings.folds, generator(seed, "grouped")),
        holdout=HOLDOUT_ROLES[_deal(count, len(HOLDOUT_ROLES), generator(seed, "holdout"))],
    )
    return used.join(people, on="subject").reset_index(drop=True)


def _deal(count: int, hands: int, rng: np.random.Generator) -> np.ndarray:
    rounds = np.tile(np.arange(hands), (count // hands + 1, 1))
    return rng.permuted(rounds, axis=1).ravel()[:count]


def read_roles(path: Path) -> pd.DataFrame:
    with reading(path, "a table of splits"):
        text = dict.fromkeys(["night", "subject", "group", "official", "holdout"], str)
        return pd.read_csv(path, dtype=text | {"locked": bool}, keep_default_na=False)


def folds(roles: pd.DataFrame, protocol: str) -> list[Fold]:
    """The folds of a protocol, of `leave-one-out`, or of the `search`."""

    def nights(chosen: pd.Series) -> list[str]:
        return list(roles.loc[chosen, "night"])

    def rotate(part: pd.Series) -> list[Fold]:
        return [Fold(str(name), nights(part != name), nights(part == name)) for name in sorted(set(part))]

    match protocol:
        case "twofold" | "grouped":
            return rotate(roles[protocol])
        case "leave-one-out":
            return rotate(roles["subject"])
        case "search":
            roles = roles[~roles["locked"]]
            return rotate(roles["search_fold"])
        case "locked":
            return [Fold("1", nights(~roles["locked"]), nights(roles["locked"]))]
        case "official":
            return [Fold("1", nights(roles["official"] == "train"), nights(roles["official"] == "test"))]
        case "holdout":
            train, test, validation = (nights(roles["holdout"] == role) for role in ("train", "test", "validation"))
            return [Fold("1", train, test, validation)]
    raise ValueError(f"{protocol} does not split by night")

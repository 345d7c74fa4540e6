"""How a model is retrained on another database, and how databases are pooled."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from apnealab.core.settings import Count, Name, Positive, Settings
from apnealab.models.spec import DesignValues, Recipe


class Retraining(Settings):
    """Which models from `database` are retrained elsewhere, and how."""

    models: list[Name]
    database: Name
    folds: Literal["leave-one-out", "as-from-scratch"] | Annotated[int, Field(ge=2)]
    freeze_trunk: bool
    keep_output: bool = False  # in place of a new output layer
    recipe: Recipe


class Pooled(Settings):
    """How much each database counts in a model for new nights, and how that model differs."""

    shares: dict[Name, Positive] = {}  # of each epoch, whatever a database's size
    repeats: dict[Name, Count] = {}  # how often an epoch shows each minute of a database
    design: DesignValues = {}  # each key replaces the model's own, as do the recipe and the rate
    recipe: Recipe | None = None
    last_epochs: Count | None = None  # of the last network, where it trains for longer than the others
    rate: Count | None = None
    tuned_on: list[Name] = []  # databases whose development subjects chose these settings

    @property
    def databases(self) -> list[str]:
        return list(self.shares or self.repeats)

    @model_validator(mode="after")
    def _one_weighting(self) -> Self:
        if bool(self.shares) == bool(self.repeats):
            raise ValueError("needs either `shares` or `repeats`, and not both")
        return self

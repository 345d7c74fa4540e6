"""What a search looks at, and its budget and operators."""

from typing import Annotated, Literal

from pydantic import Field

from apnealab.core.settings import Count, Name, Positive, Probability, Settings
from apnealab.models.spec import DesignValues, Recipe

Objective = Literal["accuracy", "sensitivity", "specificity", "kappa", "log_loss", "parameters", "multiply_adds"]
PAPERS_OBJECTIVES: list[Objective] = ["accuracy", "sensitivity", "specificity"]


class Evolution(Settings):
    """The keys that every search has."""

    database: Name
    rate: Count
    population: Annotated[int, Field(ge=2)]
    generations: Count
    strategy: Literal["nsga2", "random"]
    crossover_probability: Probability
    crossover_eta: Positive
    mutation_probability: Probability
    mutation_eta: Positive
    reject_collapsed: bool = False
    only_new_designs: bool = False
    children_per_trial: Count = 1  # that are bred; the surrogate guesses which to train
    recipe: Recipe

    def objective_names(self) -> list[Objective]:
        """Return the objectives. The first one chooses the pick."""
        raise NotImplementedError


class CompactSearch(Evolution):
    """One of our own searches, which looks for the best detector at each cost."""

    signals: Annotated[list[Name], Field(min_length=1)]
    window: Name
    objectives: Annotated[list[Objective], Field(min_length=2)]
    design: DesignValues = {}  # the keys that all its candidates share

    def objective_names(self) -> list[Objective]:
        return self.objectives


class Search(Evolution):
    """The paper's search, which runs once for each window. Its seed also serves the `compact` searches."""

    windows: Annotated[list[Name], Field(min_length=1)]
    seed: int
    size_objective: bool
    memory_budget_mb: Positive
    compact: dict[Name, CompactSearch] = {}

    def objective_names(self) -> list[Objective]:
        return [*PAPERS_OBJECTIVES, "parameters"] if self.size_objective else PAPERS_OBJECTIVES

    @property
    def names(self) -> list[str]:
        """Return the names of all searches. One of the paper's is named after its window."""
        return [*self.windows, *self.compact]

    def named(self, name: str) -> Evolution:
        """Return the settings of the search with this name."""
        return self.compact.get(name, self)

    def window_of(self, name: str) -> str:
        """Return the name of the window that a search's candidates read."""
        return self.compact[name].window if name in self.compact else name

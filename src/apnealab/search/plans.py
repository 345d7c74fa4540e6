"""A search's budget and operators, and the searches of params.yaml."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from apnealab.core.settings import Count, Name, Positive, Probability, Settings
from apnealab.models.spec import DesignValues, Recipe

PAPERS_OBJECTIVES = ["accuracy", "sensitivity", "specificity"]
MEMORY_BUDGET_MB = 1200
Databases = Annotated[
    list[Name], BeforeValidator(lambda one: [one] if isinstance(one, str) else one), Field(min_length=1)
]


class Evolution(Settings):
    """The keys that every search has."""

    population: Annotated[int, Field(ge=2)] = 12
    generations: Count = 6
    limits: dict[Literal["parameters", "multiply_adds"], Count] = {}
    strategy: Literal["nsga2", "random"] = "nsga2"
    against_random: bool = False  # whether to train as many random designs too, for the report
    crossover_probability: Probability = 0.9
    crossover_eta: Positive = 3
    mutation_probability: Probability = 0.3  # per gene
    mutation_eta: Positive = 1
    reject_collapsed: bool = True
    only_new_designs: bool = True
    children_per_trial: Count = 20  # that are bred; the surrogate chooses which to train


Bounds = Annotated[list[float], Field(min_length=2, max_length=2)]


class Range(Settings):
    """How params.yaml writes what Python would as `range`, `uniform` or `loguniform`."""

    range: Annotated[list[int], Field(min_length=2, max_length=3)] | None = None
    uniform: Bounds | None = None  # from the lowest to the highest
    loguniform: Bounds | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("needs a list of values, or one of `range`, `uniform` and `loguniform`")
        if self.range and self.range[2:] == [0]:
            raise ValueError("the step of a `range` cannot be 0")
        return self

    def options(self) -> Any:
        if self.range:
            return range(*self.range)
        from scipy import stats  # slow to import

        low, high = self.uniform or self.loguniform or []
        return stats.uniform(low, high - low) if self.uniform else stats.loguniform(low, high)


class SearchPlan(Evolution):
    """One search of a study: what it varies, where, and what for."""

    family: Name
    space: dict[str, list[Any] | Range] = {}
    objectives: Annotated[list[str], Field(min_length=1)] = ["kappa", "parameters"]
    database: Databases = ["source"]
    signals: Annotated[list[Name], Field(min_length=1)] = ["spo2"]
    rate: Count = 1
    window: Name = "3-minute"
    design: DesignValues = {}  # the keys that all its candidates share
    recipe: Recipe | None = None

    @model_validator(mode="before")
    @classmethod
    def _only_a_network_has_parameters(cls, content: Any) -> Any:
        is_classical = isinstance(content, dict) and not content.get("recipe")
        return {"objectives": ["kappa"]} | content if is_classical else content

    @model_validator(mode="after")
    def _inputs_are_plain(self) -> Self:
        for key, kind in {"signals": str | list[str], "rate": int, "window_s": float}.items():
            try:
                TypeAdapter(list[kind]).validate_python(self.values_of(key), strict=True)  # type: ignore[valid-type]
            except ValidationError as error:
                raise ValueError(f"space.{key}: cannot be {error.errors()[0]['input']!r}") from None
        return self

    def options(self) -> dict[str, Any]:
        return {key: one.options() if isinstance(one, Range) else one for key, one in self.space.items()}

    def values_of(self, key: str) -> list[Any]:
        """Return the values that the space lists for a key, if any."""
        listed = self.space.get(key, [])
        return listed if isinstance(listed, list) else list(range(*listed.range or [0]))

    def signals_and_rates(self) -> set[tuple[str, int]]:
        """Return all that its candidates may read."""
        mixes = [one.split("+") if isinstance(one, str) else one for one in self.values_of("signals")]
        signals = [signal for mix in mixes or [self.signals] for signal in mix]
        return {(signal, rate) for signal in signals for rate in self.values_of("rate") or [self.rate]}


class CompactPlan(SearchPlan):
    """One of our own searches, which looks for the best detector at each cost."""

    family: Name = "compact"
    reject_collapsed: bool = False
    only_new_designs: bool = False
    children_per_trial: Count = 1


class Searches(Evolution):
    """All searches of a study. Its own keys are those of the paper's, which runs once for each of `windows`."""

    seed: int = 0
    memory_budget_mb: Positive = MEMORY_BUDGET_MB
    database: Name = "source"
    windows: list[Name] = []
    rate: Count = 1
    size_objective: bool = False
    recipe: Recipe | None = None
    reject_collapsed: bool = False
    only_new_designs: bool = False
    children_per_trial: Count = 1
    compact: dict[Name, CompactPlan] = {}
    spaces: dict[Name, SearchPlan] = {}

    @property
    def plans(self) -> dict[str, SearchPlan]:
        """Return each search by its name. One of the paper's is named after its window."""
        shared = {key: getattr(self, key) for key in [*Evolution.model_fields, "database", "rate", "recipe"]}
        objectives = PAPERS_OBJECTIVES + ["parameters"] * self.size_objective
        papers = {
            one: SearchPlan(family="mostafa", window=one, objectives=objectives, **shared) for one in self.windows
        }
        return papers | self.compact | self.spaces

    def key_of(self, name: str) -> str:
        """Return where params.yaml has a search's settings."""
        sections = [section for section in ("spaces", "compact") if name in getattr(self, section)]
        return f"search.{sections[0]}.{name}" if sections else "search"

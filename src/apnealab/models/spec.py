"""All that defines a model before it is trained."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from apnealab.core.settings import Count, Name, NotNegative, Positive, Settings, Share, validate
from apnealab.signals.preprocessing import RuleName, Window

INPUT_KEYS = ("signals", "rate", "window_s")  # as a space and a notebook name them
DesignValues = dict[str, Any]  # a family's own settings, which only its `Design` can check


class Recipe(Settings):
    epochs: Count
    batch: Count
    learning_rate: Positive = 0.001
    schedule: Literal["constant", "step", "cosine"] = "constant"
    drop_every: Count = 10
    drop_factor: Share = 0.1
    weight_decay: NotNegative = 0
    micro_batch: Count | None = None
    validation_share: Share | None = None  # of the training subjects, who are set aside for a validation loss
    patience: Count | None = None  # epochs without a lower one, after which training stops and takes its best epoch

    @model_validator(mode="after")
    def _stops_by_validation(self) -> Self:
        if self.patience and not self.validation_share:
            raise ValueError("`patience` needs a `validation_share`")
        return self

    @property
    def step_batch(self) -> int:
        """The windows that are in memory at once."""
        return min(self.micro_batch or self.batch, self.batch)


class Blend(Settings):
    family: Name  # of the partner, which is no neural network
    design: DesignValues
    share: Share  # the partner's, of the log-odds
    offset: float = 0  # added to the log-odds


class Inputs(Settings):
    """What a model reads: its `signals`, their `rate` in Hz, and a `window` of `window.length_s` seconds."""

    signals: Annotated[list[Name], Field(min_length=1)]
    rate: Count
    window: Window

    @property
    def length(self) -> int:
        """The samples in one window."""
        return round(self.window.length_s * self.rate)

    @property
    def has_spo2(self) -> bool:
        """Whether the model's nights have oximetry, which then counts towards their AHI."""
        return "spo2" in self.signals

    @property
    def signal_name(self) -> str:
        """The signals as one name, as results.csv has it."""
        return "+".join(self.signals)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return the inputs with any `INPUT_KEYS` among these values."""
        changed = self.model_dump() | {key: values[key] for key in ("signals", "rate") if key in values}
        if isinstance(signals := changed["signals"], str | tuple):
            changed["signals"] = signals.split("+") if isinstance(signals, str) else list(signals)
        if "window_s" in values:
            changed["window"] = {"length_s": values["window_s"]}
        return validate(type(self), changed, "space: ")


class Spec(Settings):
    family: str
    design: DesignValues
    inputs: Inputs
    recipe: Recipe | None = None
    members: Count = 1
    blend: Blend | None = None
    balance: bool = False
    label_rule: RuleName | None = None

    @property
    def families(self) -> list[str]:
        return [self.family, self.blend.family] if self.blend else [self.family]

    def with_design(self, changes: DesignValues) -> Self:
        return self.model_copy(update={"design": self.design | changes})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return the spec with a point of a search space.

        A key is one of `INPUT_KEYS`, `members`, `balance`, `recipe.KEY`, or else the design's.
        A dot leads into a mapping.
        """
        changed = dict(self) | {"inputs": self.inputs.with_values(values)}
        for key in [key for key in values if key not in INPUT_KEYS]:
            is_own = key.partition(".")[0] in ("design", "recipe", "members", "balance")
            *sections, last = (key if is_own else f"design.{key}").split(".")
            inner = changed
            for section in sections:
                inner[section] = inner = dict(inner.get(section) or {})  # the targets are assigned from the left
            inner[last] = values[key]
        return validate(type(self), changed, "space: ")

    def without_blend(self) -> Self:
        return self.model_copy(update={"blend": None})

    def partner(self) -> "Spec | None":
        """Return the other model of a blend."""
        if self.blend is None:
            return None
        return Spec(family=self.blend.family, design=self.blend.design, inputs=self.inputs)

    def variants(self, grid: Mapping[str, Sequence[object]]) -> list[Self]:
        """Return one spec for each combination of the grid's values; with no grid, the spec itself."""
        combinations = itertools.product(*grid.values())
        return [self.with_design(dict(zip(grid, values, strict=True))) for values in combinations]

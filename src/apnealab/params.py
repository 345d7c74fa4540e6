"""params.yaml as typed, validated settings. An unknown key is an error."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from apnealab.errors import ApnealabError
from apnealab.files import read_yaml

SOURCE = "source"  # in place of a database's name: the one that is searched

Name = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9_-]*$")]  # safe in a path and a command
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Probability = Annotated[float, Field(ge=0, le=1)]
SignalName = Literal["spo2", "rr", "ecg"]
RuleName = Literal["given", "either-half", "ten-seconds", "half-of-event"]
ProtocolName = Literal["twofold", "locked", "official", "grouped", "holdout", "random-epochs"]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Simulation(Settings):
    nights: Count
    minutes: Annotated[int, Field(ge=10, le=1440)]
    seed: int = 0


class Folder(Settings):
    path: str = "."  # inside `own_recordings`
    people: str | None = None
    event_types: Annotated[list[str], Field(min_length=1)] = [
        f"{cause} {event}".strip()
        for cause in ("", "obstructive", "central", "mixed")
        for event in ("apnea", "hypopnea")
    ]
    spo2_channel: str | None = None
    ecg_channel: str | None = None
    rate: Positive | None = None
    exclude: list[str] = []

    @model_validator(mode="after")
    def _stays_inside(self) -> Self:
        if any(Path(name).is_absolute() or ".." in Path(name).parts for name in (self.path, self.people or "")):
            raise ValueError("`path` and `people` are relative, and stay inside `own_recordings`, which DVC watches")
        return self


class Database(Settings):
    layout: Name
    source: Literal["official", "simulator", "own"]
    simulation: Simulation | None = None
    folder: Folder = Folder()

    @property
    def simulated(self) -> bool:
        return self.simulation is not None

    @model_validator(mode="after")
    def _parts_go_together(self) -> Self:
        if (self.source == "simulator") != self.simulated:
            raise ValueError("`simulation` is needed with `source: simulator`, and only then")
        if self.source != "simulator" and (self.source == "own") != (self.layout == "folder"):
            raise ValueError("`layout: folder` and `source: own` go together")
        if "folder" in self.model_fields_set and self.layout != "folder":
            raise ValueError("`folder` is only for `layout: folder`")
        return self


class Download(Settings):
    timeout_s: Positive
    attempts: Count
    backoff_s: NotNegative


class Spo2Cleaning(Settings):
    lowest: Positive
    highest: Positive
    guard_before_s: NotNegative
    guard_after_s: NotNegative

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lowest >= self.highest:
            raise ValueError("`lowest` must be under `highest`")
        return self


class RrCleaning(Settings):
    shortest_s: Positive
    longest_s: Positive
    largest_jump: Positive
    longest_gap_s: Positive

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.shortest_s >= self.longest_s:
            raise ValueError("`shortest_s` must be under `longest_s`")
        return self


class Resample(Settings):
    rates: dict[SignalName, list[Count]]
    spo2: Spo2Cleaning
    rr: RrCleaning


class Label(Settings):
    rules: dict[Name, RuleName]


class Window(Settings):
    length_s: Positive
    epoch_s: Literal[30, 60] = 60


class Split(Settings):
    seed: int
    locked_share: Share
    folds: Annotated[int, Field(ge=2)]


class Recipe(Settings):
    epochs: Count
    batch: Count
    learning_rate: Positive
    schedule: Literal["constant", "step", "cosine"] = "constant"
    drop_every: Count = 10
    drop_factor: Share = 0.1
    weight_decay: NotNegative = 0
    micro_batch: Count | None = None


class Search(Settings):
    database: Name
    windows: Annotated[list[Name], Field(min_length=1)]
    rate: Count
    seed: int
    population: Annotated[int, Field(ge=2)]
    generations: Count
    strategy: Literal["nsga2", "random"]
    size_objective: bool
    crossover_probability: Probability
    crossover_eta: Positive
    mutation_probability: Probability
    mutation_eta: Positive
    memory_budget_mb: Positive
    recipe: Recipe


class Blend(Settings):
    family: Name  # of the partner, which is no neural network
    design: dict[str, Any]
    share: Share  # the partner's, of the log-odds
    offset: float = 0  # added to the log-odds


class Model(Settings):
    family: Name
    signals: Annotated[list[SignalName], Field(min_length=1)] = ["spo2"]
    rate: Count | None = None  # an evolved model has the search's
    window: Name
    design: dict[str, Any] = {}  # the family's own settings
    evolved: bool = False
    tuned_on: list[Name] = []  # databases whose development subjects chose its design or recipe
    recipe: Recipe | None = None
    members: Count = 1
    blend: Blend | None = None
    balance: bool = False
    label_rule: RuleName | None = None
    protocols: dict[Name, Annotated[list[ProtocolName], Field(min_length=1)]]
    random_folds: Annotated[int, Field(ge=2)] = 2
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}


class Train(Settings):
    seed: int
    models: Annotated[dict[Name, Model], Field(min_length=1)]


class Retraining(Settings):
    models: list[Name]
    database: Name
    folds: Literal["leave-one-out", "as-from-scratch"]
    freeze_trunk: bool
    recipe: Recipe


class Pooled(Settings):
    repeats: Annotated[dict[Name, Count], Field(min_length=1)]
    design: dict[str, Any] = {}  # in place of the model's own values


class Transfer(Settings):
    retrain: dict[Name, Retraining]
    pooled: dict[Name, Pooled]


class Report(Settings):
    seed: int
    resamples: Annotated[int, Field(ge=20)]
    confidence: Share
    patient_minutes_per_hour: Positive


Tolerance = dict[Literal["accuracy", "kappa", "auc"], NotNegative]


class Check(Settings):
    tolerance: Tolerance
    by_model: dict[Name, Tolerance] = {}

    def allowed_fall(self, model: str, rate: Any) -> float:
        """A rate without a tolerance may not fall at all."""
        return (self.tolerance | self.by_model.get(model, {})).get(rate, 0)


class Params(Settings):
    format: Literal[1]
    databases: Annotated[dict[Name, Database], Field(min_length=1)]
    own_recordings: str
    download: Download
    resample: Resample
    label: Label
    window: dict[Name, Window]
    split: Split
    search: Search
    train: Train
    transfer: Transfer
    report: Report
    check: Check

    def database_named(self, name: str) -> str:
        return self.search.database if name == SOURCE else name

    def protocols(self, model: str) -> dict[str, list[ProtocolName]]:
        """The databases on which a model is trained, each with its protocols."""
        merged: dict[str, list[ProtocolName]] = {}
        for name, protocols in self.train.models[model].protocols.items():
            known = merged.setdefault(self.database_named(name), [])
            known += [protocol for protocol in dict.fromkeys(protocols) if protocol not in known]
        return merged

    def retraining(self, model: str, database: str) -> Retraining | None:
        """How the model trained on `database` is retrained on the others, if it is."""
        plans = self.transfer.retrain.values()
        return next((p for p in plans if model in p.models and self.database_named(p.database) == database), None)

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        def require(key: str, value: object, choices: Any, where: str) -> None:
            if value not in choices:
                raise ValueError(f"{key}: {value!r} is not in {where} ({', '.join(map(str, choices))})")

        if SOURCE in self.databases:
            raise ValueError(f"databases.{SOURCE}: this name is reserved")
        for name in self.databases:
            require("label.rules", name, self.label.rules, "the databases that have a rule")
        for name in self.label.rules:
            require("label.rules", name, self.databases, "databases")
        require("search.database", self.search.database, self.databases, "databases")
        require("search.rate", self.search.rate, self.resample.rates.get("spo2", []), "resample.rates.spo2")
        for window in self.search.windows:
            require("search.windows", window, self.window, "window")
        for name, model in self.train.models.items():
            key = f"train.models.{name}"
            require(f"{key}.window", model.window, self.window, "window")
            for database in self.protocols(name):
                require(f"{key}.protocols", database, self.databases, "databases")
            for database in model.tuned_on:
                require(f"{key}.tuned_on", self.database_named(database), self.databases, "databases")
            if model.evolved:
                require(f"{key}.window", model.window, self.search.windows, "search.windows")
                if model.rate or model.design or model.grid or model.signals != ["spo2"]:
                    raise ValueError(f"{key}: an evolved model takes its signal, rate and design from the search")
            else:
                for signal in model.signals:
                    rates = self.resample.rates.get(signal, [])
                    require(f"{key}.rate", model.rate, rates, f"resample.rates.{signal}")
        for name, plan in self.transfer.retrain.items():
            key = f"transfer.retrain.{name}"
            for model_name in plan.models:
                require(f"{key}.models", model_name, self.train.models, "train.models")
                trained_on = self.protocols(model_name)
                require(f"{key}.database", self.database_named(plan.database), trained_on, f"{model_name}'s protocols")
                if self.train.models[model_name].recipe is None:
                    raise ValueError(f"{key}.models: {model_name} is no neural network")
                if self.retraining(model_name, self.database_named(plan.database)) is not plan:
                    raise ValueError(f"{key}.models: an earlier entry already retrains {model_name}")
        for name, pooled in self.transfer.pooled.items():
            require("transfer.pooled", name, self.train.models, "train.models")
            if self.train.models[name].recipe is None or self.train.models[name].evolved:
                raise ValueError(f"transfer.pooled: {name} is no neural network of a fixed design")
            for database in pooled.repeats:
                require(f"transfer.pooled.{name}.repeats", database, self.databases, "databases")
        for name in self.check.by_model:
            require("check.by_model", name, self.train.models, "train.models")
        return self


AnySettings = TypeVar("AnySettings", bound=Settings)


def validate(kind: type[AnySettings], content: Any, where: str) -> AnySettings:
    """`where` starts each complaint, and the key follows it."""
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        raise ApnealabError("\n".join(where + _complaint(problem) for problem in error.errors())) from None


def _complaint(problem: Any) -> str:
    key = ".".join(str(part) for part in problem["loc"] if part != "[key]")
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    else:
        named = {"extra_forbidden": "unknown key", "missing": "missing key"}
        cause = named.get(problem["type"], f"{problem['msg']}, not {problem['input']!r}")
    return f"{key}: {cause}" if key else cause


def load_params(path: Path = Path("params.yaml")) -> Params:
    return validate(Params, read_yaml(path), f"{path}: ")

"""params.yaml as typed, validated settings. An unknown key is an error."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.core.settings import Count, Name, NotNegative, Positive, Settings
from apnealab.databases.options import FOLDER_LAYOUT, FOR_ANY_LAYOUT, Download, Folder
from apnealab.databases.simulator.cohort_size import SIMULATED_LAYOUTS, Simulation
from apnealab.evaluation.bootstrap import Bootstrap
from apnealab.evaluation.protocols import Protocol, Split
from apnealab.models.spec import Blend, DesignValues, Recipe
from apnealab.search.plans import Searches, SearchPlan
from apnealab.signals.preprocessing import Resample, RuleName, Window
from apnealab.training.transfer_plans import Pooled, Retraining

SOURCE = "source"  # in place of a database's name: the study's main one

TrainingProtocol = Annotated[Protocol, BeforeValidator(Protocol.for_training)]
# How often a model is trained under each protocol. The two others take the models of these.
Seeds = dict[TrainingProtocol | Literal["leave-one-database-out"], Count]


class DatabaseEntry(Settings):
    """Where a database comes from, and which layout reads it."""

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
        if self.simulated and self.layout not in SIMULATED_LAYOUTS:
            raise ValueError(f"the simulator writes only the layouts {', '.join(SIMULATED_LAYOUTS)}")
        if self.layout == FOLDER_LAYOUT and self.source == "official":
            raise ValueError("`layout: folder` needs `source: own`")
        if self.layout != FOLDER_LAYOUT and self.folder != Folder(**self.folder.model_dump(include=FOR_ANY_LAYOUT)):
            raise ValueError("under `folder`, other layouts than `folder` take only `path` and `keep_misfit_events`")
        if "folder" in self.model_fields_set and self.layout != FOLDER_LAYOUT and self.source != "own":
            raise ValueError("`folder` is only for `source: own`")
        return self


class Label(Settings):
    rules: dict[Name, RuleName]


class ModelEntry(Settings):
    """What a model is, and where and how it is trained and tested."""

    family: Name
    signals: Annotated[list[Name], Field(min_length=1)] = ["spo2"]
    rate: Count | None = None  # an evolved model has the search's
    window: Name
    design: DesignValues = {}
    evolved: bool = False
    search: Name | None = None  # one of `search.spaces` or `search.compact`, whose pick completes the entry
    budget: Count | None = None  # the most multiply-adds that each of its members may need for a minute
    tuned_on: list[Name] = []  # databases whose development subjects chose its design or recipe
    recipe: Recipe | None = None
    members: Count = 1
    blend: Blend | None = None
    balance: bool = False
    label_rule: RuleName | None = None
    protocols: dict[Name, Annotated[list[TrainingProtocol], Field(min_length=1)]]
    random_folds: Annotated[int, Field(ge=2)] = 2
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    seeds: Seeds = {}  # each replaces that of `train.seeds`

    @property
    def searched_by(self) -> str | None:
        """Return the name of the search that designs the model, if one does."""
        return self.window if self.evolved else self.search


class Train(Settings):
    seed: int
    seeds: Seeds = {}  # a protocol that is not named has one
    sweep: bool = False  # whether to test only the development subjects
    models: Annotated[dict[Name, ModelEntry], Field(min_length=1)]


class Adapting(Settings):
    """To how many of a database's subjects a model is adapted, besides all that a fold leaves."""

    people: list[Annotated[int, Field(ge=FEWEST_SUBJECTS)]] = [5, 10, 20]


class TransferPlans(Settings):
    retrain: dict[Name, Retraining]
    pooled: dict[Name, Pooled]
    adapt: Adapting | None = Adapting()


class Retuned(Settings):
    """Models that were changed after their results had been seen. It is history, so a study may lack them."""

    models: list[Name]
    databases: list[Name]
    protocols: list[Annotated[Protocol, Field(strict=False)]] = list(Protocol)


class Report(Bootstrap):
    patient_minutes_per_hour: Positive
    retuned: list[Retuned] = []
    group_by: list[str] = []  # columns of people.csv

    def was_retuned(self, model: str, database: str, protocol: Protocol) -> bool:
        return any(
            model in one.models and database in one.databases and protocol in one.protocols for one in self.retuned
        )


Tolerance = dict[Literal["accuracy", "kappa", "auc"], NotNegative]


class OverSeeds(Settings):
    """How far a rate may fall where the baseline has measured its spread over seeds."""

    standard_errors: Positive = 4
    at_least: Tolerance = {"accuracy": 0.005, "kappa": 0.015, "auc": 0.005}

    def allowed_fall(self, rate: Any, standard_error: float) -> float:
        """Return how far a rate may fall, if seeds alone give its change this standard error."""
        return max(self.standard_errors * standard_error, self.at_least.get(rate, 0))


class Check(Settings):
    tolerance: Tolerance
    by_model: dict[Name, Tolerance] = {}
    over_seeds: OverSeeds = OverSeeds()

    def allowed_fall(self, model: str, rate: Any) -> float:
        """Return how far a model's rate may fall below its baseline. Without a tolerance, it may not fall at all."""
        return (self.tolerance | self.by_model.get(model, {})).get(rate, 0)


class Params(Settings):
    """All the settings of a study."""

    format: Literal[1]
    databases: Annotated[dict[Name, DatabaseEntry], Field(min_length=1)]
    source: Name | None = None
    own_recordings: str
    download: Download
    resample: Resample
    label: Label
    window: dict[Name, Window]
    split: Split
    search: Searches | None = None
    train: Train
    transfer: TransferPlans
    report: Report
    check: Check

    @property
    def source_database(self) -> str:
        """Return the study's main database: `source`, or else the one that is searched, or else the first."""
        if self.source:
            return self.source
        if self.search and self.search.database != SOURCE:
            return self.search.database
        return next(iter(self.databases))

    @property
    def searches(self) -> Searches:
        """Return the settings under `search`, for code that has a search to handle."""
        if self.search is None:
            raise LookupError("the study has no `search`")
        return self.search

    def database_named(self, name: str) -> str:
        """Return the database that a name stands for, which may be `source`."""
        return self.source_database if name == SOURCE else name

    def rate_of(self, model: str) -> int:
        """Return the rate at which a model reads its signals. An evolved model has its search's."""
        return self.train.models[model].rate or self.searches.rate

    def protocols(self, model: str) -> dict[str, list[Protocol]]:
        """Return the databases on which a model is trained, each with its protocols."""
        merged: dict[str, list[Protocol]] = {}
        for name, protocols in self.train.models[model].protocols.items():
            known = merged.setdefault(self.database_named(name), [])
            known += [protocol for protocol in dict.fromkeys(protocols) if protocol not in known]
        return {database: [Protocol.DEVELOPMENT] for database in merged} if self.train.sweep else merged

    def seeds_asked(self, model: str, protocol: Protocol) -> int:
        """Return how often a model is to be trained under a protocol, if it draws at random."""
        asked = {str(name): count for name, count in (self.train.seeds | self.train.models[model].seeds).items()}
        return asked.get(protocol, 1)

    def chosen_on(self, model: str) -> list[str]:
        """Return the databases whose development subjects chose a model's design or recipe."""
        entry = self.train.models[model]
        searched = self.searched_databases(entry.searched_by) if entry.searched_by else []
        return searched + [self.database_named(name) for name in entry.tuned_on]

    def pooled_chosen_on(self, model: str) -> list[str]:
        """Return the databases whose development subjects chose a model for new nights."""
        return [*self.chosen_on(model), *map(self.database_named, self.transfer.pooled[model].tuned_on)]

    def chosen_under(self, model: str, protocol: Protocol) -> list[str]:
        """Return the same for the form of the model that a protocol tests."""
        return self.pooled_chosen_on(model) if protocol is Protocol.DATABASE_LEFT_OUT else self.chosen_on(model)

    @property
    def search_plans(self) -> dict[str, SearchPlan]:
        return self.search.plans if self.search else {}

    def searched_databases(self, search: str) -> list[str]:
        return list(dict.fromkeys(map(self.database_named, self.search_plans[search].database)))

    def searched_windows(self, search: str) -> list[Window]:
        """Return the windows that a search's candidates may read."""
        plan = self.search_plans[search]
        return [Window(length_s=one) for one in plan.values_of("window_s")] or [self.window[plan.window]]

    def window_name(self, window: Window) -> str:
        """Return the name under which a window is indexed. Equal windows have the same index."""
        return next(name for name, one in self.windows_in_use.items() if one == window)

    def retraining(self, model: str, database: str) -> Retraining | None:
        """Return how the model trained on `database` is retrained on the others, if it is."""
        for plan in self.transfer.retrain.values():
            if model in plan.models and self.database_named(plan.database) == database:
                return plan
        return None

    def retraining_protocol(self, model: str, plan: Retraining | None, database: str) -> Protocol | None:
        """Return the protocol whose folds a retraining takes on a database, if the plan takes those of one."""
        if plan is None or plan.folds != "as-from-scratch":
            return None
        protocols = self.protocols(model).get(database, [])
        return next((protocol for protocol in protocols if not protocol.mixes_subjects), Protocol.GROUPED)

    @property
    def transfers(self) -> bool:
        """Return whether models meet other databases. A sweep would test those whole, with their locked subjects."""
        return len(self.databases) > 1 and not self.train.sweep

    @property
    def adaptations(self) -> list[tuple[str, str]]:
        """Return each model for new nights with each database that it is made without, and then adapted to."""
        plans = self.transfer.pooled.items() if self.transfer.adapt else []
        return [(model, database) for model, plan in plans if len(plan.databases) > 1 for database in plan.databases]

    def pooled_seeds(self, model: str) -> range:
        """Return the seeds from which a model for new nights is made without each database."""
        has_several = len(self.transfer.pooled[model].databases) > 1
        return range(self.seeds_asked(model, Protocol.DATABASE_LEFT_OUT) if has_several else 1)

    @property
    def searches_in_use(self) -> list[str]:
        """Return the names of the searches that design some model, and all under `spaces`. No other is run."""
        used = {model.searched_by for model in self.train.models.values()}
        return [name for name in self.search_plans if name in used or name in self.searches.spaces]

    @property
    def windows_in_use(self) -> dict[str, Window]:
        """Return the windows that some model or its search reads. No other is indexed."""
        used = {model.window for model in self.train.models.values()}
        searched = [window for name in self.searches_in_use for window in self.searched_windows(name)]
        return {name: window for name, window in self.window.items() if name in used or window in searched}

    @property
    def resample_in_use(self) -> Resample:
        """Return the study's cleaning, with only the signals and rates that some model reads. No other is stored."""
        used: set[tuple[str, int]] = set()
        for plan in map(self.search_plans.__getitem__, self.searches_in_use):
            used |= plan.signals_and_rates()
        for name, model in self.train.models.items():
            used |= {(signal, self.rate_of(name)) for signal in model.signals}
            if (pooled := self.transfer.pooled.get(name)) and pooled.rate:
                used |= {(signal, pooled.rate) for signal in model.signals}
        rates = {}
        for signal, offered in self.resample.rates.items():
            if kept := [rate for rate in offered if (signal, rate) in used]:
                rates[signal] = kept
        return self.resample.model_copy(update={"rates": rates})

"""A model's card: what it is, what it was trained on, and how that went."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from apnealab.core.files import read_json, write_json
from apnealab.core.recording import DataKind
from apnealab.core.settings import Settings, validate
from apnealab.core.severity import MILD
from apnealab.errors import reading
from apnealab.models.ahi import AhiScale
from apnealab.models.spec import DesignValues, Spec
from apnealab.signals.preprocessing import Resample

FORMAT = 4  # each version only adds keys, so an older card reads as one without them
HELD_OUT = "held out"  # the subjects of a result who took no part in making the model


class FoldRecord(Settings):
    """How a model learned from one database."""

    database: str
    data: DataKind
    protocol: str
    fold: str
    nights: list[str]
    parameters: int
    loss_by_epoch: list[float]
    updates: int | None = None  # of each network's weights
    loss_by_quarter: list[float] = []  # of those updates
    validation_loss_by_epoch: list[float] = []
    validation_nights: list[str] = []
    chosen_on_nights: list[str] = []  # on which `evolve` chose its design
    grid: list[DesignValues] = []  # each design that was tried, with its `validation_kappa`
    started_from: "FoldRecord | None" = None  # the model that transfer retrained
    ahi: AhiScale | None = None
    tested_kappa: float | None = None  # in the folds of its training subjects that set the scale
    learned_from_children: bool = False  # whether most of the nights behind the AHI scale were children's

    @property
    def threshold(self) -> float | None:
        return _threshold(self.ahi, None)


class Credit(Settings):
    """Names a database that a model learned from, with its licence and its makers."""

    title: str
    licence: str
    credit: str


class Calls(Settings):
    """The counts and rates on some subjects, at a probability of 0.5. An undefined rate is None."""

    people: str
    tp: int
    fp: int
    tn: int
    fn: int
    accuracy: float | None
    sensitivity: float | None
    specificity: float | None
    precision: float | None
    f1: float | None
    kappa: float | None


class DatabaseCalls(Calls):
    """The calls on the minutes of one database."""

    database: str
    nights: int


class Screening(Settings):
    """Takes a night for a patient's from `apnea_minutes_per_hour` on."""

    apnea_minutes_per_hour: float
    patient_minutes_per_hour: float
    results: list[Calls]  # of whole nights


class PooledRecord(Settings):
    """How a model for new nights was trained and tested. A night is named DATABASE/NIGHT."""

    protocol: Literal["pooled"]
    data: DataKind
    databases: dict[str, Credit]
    nights: list[str]
    held_out_nights: list[str]
    parameters: int
    updates: int | None = None  # of the last network's weights
    results: list[DatabaseCalls]
    ahi: AhiScale | None = None
    screening: Screening | None = None  # only where no AHI scale could be fitted
    limits: str
    learned_from_children: bool = False

    @property
    def tested_kappa(self) -> float | None:
        """Return the kappa on held-out subjects, or without any on the folds. Databases weigh by their nights."""
        results = [one for one in self.results if one.people == HELD_OUT] or self.results
        if not results:
            return None
        return sum(one.nights * (one.kappa or 0) for one in results) / max(sum(one.nights for one in results), 1)

    @property
    def threshold(self) -> float | None:
        return _threshold(self.ahi, self.screening)


class Parent(Settings):
    """The model that another was adapted from."""

    name: str
    weights_sha256: str


StepName = Literal["recalibration", "fine-tuning", "AHI scale", "AHI scale for hours of sleep", "AHI interval"]


class Step(Settings):
    """One way to adapt a model, with what held-out subjects gained from it."""

    name: StepName
    kept: bool
    reason: str
    gain: float | None = None  # in kappa, or for a scale in events per hour
    standard_error: float | None = None


class AdaptedRecord(Settings):
    """How a model was adapted to a site. A night is named by a hash of its signals."""

    protocol: Literal["adapted"]
    data: DataKind
    parent: Parent
    databases: dict[str, Credit]  # that its ancestors learned from, as far as they are public
    nights: list[str]
    ancestors_nights: list[str] = []  # by hash, or for a public database as DATABASE/NIGHT
    people: int
    parameters: int
    updates: int | None = None  # of each network's weights, if it was fine-tuned
    offset: float  # that recalibration added to the log-odds
    steps: list[Step]
    before: Calls
    after: Calls  # of subjects who took no part in choosing the steps
    ahi: AhiScale | None = None
    screening: Screening | None = None  # its parent's, where there is no AHI scale
    limits: str
    learned_from_children: bool = False
    unchanged: bool = False  # no step was kept, so it scores as its parent does and has learned from none of `nights`
    parents_kappa: float | None = None  # which then decides whether it gives a verdict

    @property
    def tested_kappa(self) -> float | None:
        return self.parents_kappa if self.unchanged else self.after.kappa

    @property
    def threshold(self) -> float | None:
        return _threshold(self.ahi, self.screening)


def _threshold(ahi: AhiScale | None, screening: Screening | None) -> float | None:
    """Return the apnea minutes per hour from which a night counts as a patient's. No site's scale can raise it."""
    if ahi:
        return round(MILD / ahi.per_apnea_minute, 2)
    return screening.apnea_minutes_per_hour if screening else None


def nights_of_database(pooled_nights: Iterable[str], database: str) -> list[str]:
    """Return those of a PooledRecord's nights that belong to a database, under their own names."""
    prefix = f"{database}/"
    return [night.removeprefix(prefix) for night in pooled_nights if night.startswith(prefix)]


TrainingRecord = FoldRecord | PooledRecord | AdaptedRecord
RECORDS: dict[str, type[TrainingRecord]] = {"pooled": PooledRecord, "adapted": AdaptedRecord}


class Card(Settings):
    """The content of the JSON file beside a model's weights."""

    format: int
    name: str
    architecture: Spec
    preprocessing: Resample
    training: TrainingRecord
    weights_sha256: str


def write_card(path: Path, card: Card) -> None:
    write_json(path, card.model_dump() | {"training": card.training.model_dump(exclude_defaults=True)})


def read_card(path: Path) -> Card:
    """Return the card in a file of this format or an older one."""
    content = read_json(path, FORMAT)
    with reading(path, "a model card"):
        # Chosen here, so that a complaint is about one kind of record and not about all.
        kind = RECORDS.get(content["training"]["protocol"], FoldRecord)
    training = validate(kind, content["training"], f"{path}: training.")
    return validate(Card, content | {"training": training}, f"{path}: ")

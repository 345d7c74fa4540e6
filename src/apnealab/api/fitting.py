"""Fitting one of the study's models, or a family with settings of one's own."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from apnealab.api.windows import cohort_of, parse_inputs
from apnealab.core.seeds import generator
from apnealab.core.settings import validate
from apnealab.databases.database import Database
from apnealab.errors import ApnealabError
from apnealab.evaluation.protocols import Fold
from apnealab.models.family import parse_design
from apnealab.models.model import Model
from apnealab.models.spec import Inputs, Spec
from apnealab.pipeline.published import published_spec
from apnealab.training.ahi_scale import with_own_scale
from apnealab.training.learners import make_learner


@dataclass(frozen=True)
class Choice:
    """What a method carries along from the search that chose it."""

    inputs: Inputs
    nights: frozenset[str]  # by `lasting_names`


def lasting_names(database: Database) -> dict[str, str]:
    """Return for each night a name that it keeps in any folder."""
    title, pseudonyms = database.layout.release.title, database.pseudonyms
    return {night.name: pseudonyms.get(night.name, f"{title}/{night.name}") for night in database.listed}


@dataclass(frozen=True)
class Family:
    """A family of models, with the settings that its entry in params.yaml would have.

    Parameters
    ----------
    name
        A family of docs/families.md, or an extension.
    design
        The family's own keys, such as its layers.
    recipe
        How a network is trained: `epochs`, `batch`, `learning_rate` and the other keys of a recipe in params.yaml.
    members
        The number of networks that are averaged.
    balance
        Whether to train on equally many apnea and normal minutes.
    signals, rate, window_s
        What it reads. Each that is None comes from the function that it is given to.

    Examples
    --------
    >>> lda = apnealab.Family("oximetry_features", design={"classifier": "lda"})
    >>> apnealab.fit_model(lda, apnealab.open_database("cohort"), window_s=900)
    <Model 'oximetry_features', reads spo2>
    """

    name: str
    design: Mapping[str, object] = field(default_factory=dict)
    recipe: Mapping[str, object] | None = None
    members: int = 1
    balance: bool = False
    _: KW_ONLY
    signals: Sequence[str] | None = None
    rate: int | None = None
    window_s: float | None = None
    _choice: Choice | None = field(default=None, repr=False, compare=False)


def choice_of(method: object) -> Choice | None:
    """Return what is known of the search that chose a Family or an estimator, if one did."""
    choice = getattr(method, "_choice", None)
    return choice if isinstance(choice, Choice) else None


def spec_of(method: str | Family, inputs: Inputs) -> Spec:
    """Return a method's spec. A Family reads `inputs`, and a model of the study brings its own."""
    if isinstance(method, str):
        return published_spec(method)
    if not isinstance(method, Family):
        raise ApnealabError(f"{method!r} is neither the name of one of the study's models nor a Family")
    spec = unchecked_spec(method, inputs)
    parse_design(spec, f"{method.name}: ")
    return spec


def unchecked_spec(family: Family, inputs: Inputs) -> Spec:
    """Return a Family's spec, whose design need not be complete."""
    own = family.signals, family.rate, family.window_s
    given = inputs.signals, inputs.rate, inputs.window.length_s
    chosen: list[Any] = [theirs if ours is None else ours for ours, theirs in zip(own, given, strict=True)]
    settings = {key: getattr(family, key) for key in ("design", "recipe", "members", "balance")}
    return validate(Spec, {"family": family.name, "inputs": parse_inputs(*chosen)} | settings, f"{family.name}: ")


def fit_model(
    method: str | Family,
    database: Database,
    nights: Iterable[str] | None = None,
    *,
    signals: Sequence[str] = ("spo2",),
    rate: int = 1,
    window_s: float = 180,
    seed: int = 0,
) -> Model:
    """Train a model on some nights of a database.

    Parameters
    ----------
    method
        The name of one of the study's models, or a Family.
    database
        What `open_database` returns.
    nights
        The names of the training nights; by default all.
    signals, rate, window_s
        What a Family reads: `window_s` seconds of `signals` at `rate` Hz. A model of the study brings its own inputs.
    seed
        The seed of the training's random draws.

    Returns
    -------
    Model
        If five of its training subjects have a known AHI, it has an AHI scale, for which it is trained on each half of
        them too.

    Examples
    --------
    >>> database = apnealab.open_database("cohort")
    >>> apnealab.fit_model("lda", database, ["night0", "night1", "night2"])
    <Model 'lda', reads spo2>
    """
    spec = spec_of(method, parse_inputs(signals, rate, window_s))
    name = method if isinstance(method, str) else method.name
    cohort = cohort_of(database, spec.inputs)
    usable = list(cohort.roles["night"])
    nights = [nights] if isinstance(nights, str) else nights
    chosen = usable if nights is None else list(nights)
    if lacking := [night for night in chosen if night not in usable]:
        raise ApnealabError(f"{database.name} has no night {lacking[0]!r} with {spec.inputs.signal_name}")
    rows = cohort.windows.rows_of(chosen)
    rng = generator(seed, "fit", name)
    learner = make_learner(spec)
    fit = learner.fit(cohort.windows, rows, rng, f"train {name} on {database.name}")
    record = with_own_scale(fit.record(cohort, "chosen nights", Fold("1", chosen, [])), cohort, learner, seed)
    if pseudonyms := database.pseudonyms:  # a model's file travels
        hidden = {
            key: sorted(map(pseudonyms.__getitem__, getattr(record, key))) for key in ("nights", "validation_nights")
        }
        record = record.model_copy(update=hidden)
    if choice := choice_of(method):
        record = record.model_copy(update={"chosen_on_nights": sorted(choice.nights)})
    return Model(name, spec, database.cleaning.only(spec.inputs.signals, spec.inputs.rate), record, fit.weights)

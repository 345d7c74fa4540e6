"""The evolutionary search from a notebook: `evolve` and its result."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import joblib
import numpy as np

from apnealab.api.fitting import Choice, Family, choice_of, lasting_names, unchecked_spec
from apnealab.api.identity import identity
from apnealab.api.windows import cohort_of, parse_inputs, require_database
from apnealab.core.files import write_table
from apnealab.core.settings import validate
from apnealab.databases.database import Database
from apnealab.errors import ApnealabError
from apnealab.evaluation.metrics import METRICS
from apnealab.models.family import FAMILIES
from apnealab.models.spec import Inputs, Recipe
from apnealab.pipeline.jobs.fingerprint import fingerprint
from apnealab.pipeline.jobs.search_job import evolution_seed, journal_in, scoring_code
from apnealab.pipeline.published import published_params
from apnealab.search.front import front_of, ranked, sound
from apnealab.search.journal import Journal
from apnealab.search.methods import Searchable, SearchedEstimator, SearchedFamily
from apnealab.search.nsga2 import Search
from apnealab.search.objectives import SIZES, Function, Objective, parse_objectives
from apnealab.search.plans import Evolution
from apnealab.search.problem import Problem
from apnealab.search.run import run_search, start_workers
from apnealab.search.space import Choices, Values
from apnealab.search.spaces import check_space, inputs_in, space_of
from apnealab.signals.kind import kind_modules
from apnealab.training.estimator import Estimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SearchResult:
    """The result of `evolve`. Its scores come from the development subjects, and the best of many is partly luck.

    Attributes
    ----------
    candidates : pandas.DataFrame
        A row for each: its `generation`, the values of the space, its `status`, which is `ok` or why it failed, and
        every metric, size and objective.
    front : pandas.DataFrame
        The rows that no other beats, best first. A candidate that calls nearly all minutes one class is `collapsed`,
        and is among them only if all are.

    Examples
    --------
    >>> rule = apnealab.Family("desaturation", design={"within_s": 45, "delay_s": 20})
    >>> result = apnealab.evolve(rule, apnealab.open_database("cohort"), space={"fall": [2, 3, 9]}, workers=1)
    >>> sorted(result.candidates["fall"]), result.best().design["fall"] < 9
    ([2, 3, 9], True)
    """

    def __init__(self, search: Search, as_method: Callable[[Values], Any]) -> None:
        self.candidates = search.candidates
        self.front = front_of(self.candidates, search.objectives)
        self._search, self._as_method = search, as_method

    def __repr__(self) -> str:
        return self.front[["design", *(one.name for one in self._search.objectives)]].to_string(index=False)

    def best(self, **limits: float) -> Any:
        """Return the best candidate by the first objective that is no size, as a method for `compare`.

        Parameters
        ----------
        **limits
            The worst that a size, a metric or an objective may be, as in `parameters=5000` or `sensitivity=0.8`.

        Returns
        -------
        Family or estimator
            It is not trained. It knows its inputs, and the subjects who chose it.
        """
        objectives = self._search.objectives
        rows = sound(self.candidates, objectives)
        for name, limit in limits.items():
            if name not in (known := {one.name: one for one in [*map(Objective, [*METRICS, *SIZES]), *objectives]}):
                raise ApnealabError(f"best: there is no limit on {name!r}; there are {', '.join(known)}")
            bound = known[name]
            costs = bound.cost(rows[name])
            if not (costs <= bound.cost(limit)).any():
                nearest = rows[name].iloc[np.argsort(costs)[0]]
                raise ApnealabError(f"no sound candidate is within {name}={limit}; the nearest has {nearest}")
            rows = rows[costs <= bound.cost(limit)]
        return self._as_method(self._search.designs[ranked(rows, objectives)["candidate"].iloc[0]].values)

    def plot(self) -> "Figure":
        """Draw the candidates and the front in two of the objectives, and return the Matplotlib figure."""
        from apnealab.report import drawing, front_figure  # slow to import

        with drawing.style():
            figure, ((axes,),) = drawing.panels(1, size=(4.8, 3.8))
            front_figure.draw_front(axes, self.candidates, self._search.objectives)
            axes.legend()
        return drawing.shown_in_notebooks(figure)


def evolve(
    method: str | Family | Estimator,
    database: Database | Sequence[Database],
    space: Mapping[str, Any] | None = None,
    objectives: Sequence[str | Function | Mapping[str, Function]] | None = None,
    *,
    limits: Mapping[str, int] | None = None,
    population: int = 12,
    generations: int = 6,
    strategy: str = "nsga2",
    seed: int = 0,
    signals: Sequence[str] = ("spo2",),
    rate: int = 1,
    window_s: float = 180,
    folder: str | os.PathLike[str] | None = None,
    workers: int | None = None,
) -> SearchResult:
    """Search a space by NSGA-II with a surrogate. Each candidate is cross-validated on the development subjects.

    Parameters
    ----------
    method
        A Family with the settings that all candidates share, or an estimator. `mostafa` and `compact` have a space of
        layers, and by name they also bring the study's recipe and objectives.
    database
        What `open_database` returns, or a list. With several, a quality is the worst over them.
    space
        For each key, a sequence or a distribution with `ppf`. A key is one of the design's or the estimator's,
        `recipe.KEY`, `members`, `balance`, `signals`, `rate` or `window_s`.
    objectives
        Names of metrics, `parameters`, `multiply_adds`, or functions of a fold's predictions and its model, for which
        higher is better. By default they are kappa and, for a network, its parameters.
    limits
        The most `parameters` and `multiply_adds` that a network may have. No larger one is trained.
    population, generations
        The budget. The first generation is drawn at random.
    strategy
        `nsga2`, or `random` to draw all generations at random.
    seed
        The seed of the search and its trainings. The result does not depend on the workers.
    signals, rate, window_s
        What the candidates read, unless the Family, an earlier search's pick or the space says.
    folder
        Where the journal and candidates.csv are kept, so that a second call trains only what is new.
    workers
        The number of processes; by default one for each core. APNEALAB_DASK_SCHEDULER takes their place.

    Returns
    -------
    SearchResult
        All candidates, the front and the best.

    Examples
    --------
    >>> rule = apnealab.Family("desaturation", design={"delay_s": 20})
    >>> space = {"fall": [2, 3, 4, 5], "within_s": range(20, 60, 10)}
    >>> result = apnealab.evolve(rule, apnealab.open_database("cohort"), space, population=4, generations=2, workers=1)
    >>> result.candidates["generation"].tolist()
    [1, 1, 1, 1, 2, 2, 2, 2]
    """
    databases = [require_database(one) for one in (database if isinstance(database, list | tuple) else [database])]
    if not databases or len({one.name for one in databases}) < len(databases):
        raise ApnealabError("evolve: needs a database, or several with different names")
    if not all(
        isinstance(one, int | np.integer) and one >= 0 for one in (seed, (1 if workers is None else workers) - 1)
    ):
        raise ApnealabError(f"evolve: `seed` is a whole number from 0, and `workers` from 1, not {seed} and {workers}")
    budget = {"population": population, "generations": generations, "strategy": strategy, "limits": dict(limits or {})}
    settings = validate(Evolution, budget, "evolve: ")
    earlier = choice_of(method) or Choice(parse_inputs(signals, rate, window_s), frozenset())
    inputs = earlier.inputs
    if isinstance(method, str):
        method, usual = _as_published(method, inputs)
        objectives = usual if objectives is None else objectives
    searched, choices = _searchable(method, inputs, {} if space is None else space, databases[0])
    aims = parse_objectives(["kappa", *["parameters"] * searched.has_sizes] if objectives is None else objectives)
    check_space(searched, choices, aims, settings.limits)
    problem = Problem.on(searched, choices, aims, lambda one: [cohort_of(own, one) for own in databases], int(seed))

    modules = kind_modules(sorted({name for one in inputs_in(choices, searched.inputs) for name in one.signals}))
    modules += [FAMILIES.locate(method.name)[0]] if isinstance(method, Family) else []
    journal = Journal(None) if folder is None else _journal(Path(folder), problem, modules)
    cores = min(workers or joblib.cpu_count(), population)
    with start_workers(problem, cores, partial(scoring_code, modules)) as pool:
        name = method.name if isinstance(method, Family) else type(method).__name__
        search = run_search(name, settings, problem, evolution_seed(problem.seed, ""), journal, pool)
    if folder is not None:
        write_table(Path(folder, "candidates.csv"), search.candidates)
    names = {one.name: lasting_names(one) for one in databases}
    nights = frozenset(
        names[own][night] for own, folds in problem.folds.items() for fold in folds for night in fold.test
    )
    return SearchResult(search, partial(_as_method, searched, nights | earlier.nights))


def _as_published(family: str, inputs: Inputs) -> tuple[Family, list[str] | None]:
    """Return a family with the settings and objectives of the study's search for it, if it has one."""
    plans = [plan for plan in published_params().search_plans.values() if plan.family == family]
    if not plans:
        return Family(family), None
    plan = max(plans, key=lambda plan: plan.signals == inputs.signals)
    return Family(family, plan.design, _as_dict(plan.recipe)), plan.objectives


def _searchable(
    method: Family | Estimator, inputs: Inputs, space: Mapping[str, Any], database: Database
) -> tuple[Searchable, Choices]:
    if isinstance(method, Family):
        spec = unchecked_spec(_with_some_recipe(method, space), inputs)
        cleaning = database.cleaning.model_copy(update={"rates": {}})
        return SearchedFamily(spec, cleaning, published_params().searches.memory_budget_mb), space_of(spec, space)
    if isinstance(method, type) or not isinstance(method, Estimator):
        raise ApnealabError(
            f"evolve: needs a Family, its name, or an object with `fit` and `predict_proba`: {method!r}"
        )
    return SearchedEstimator(method, inputs), Choices.of(space)


def _with_some_recipe(family: Family, space: Mapping[str, Any]) -> Family:
    """Return a family whose recipe also has the keys that only the space gives."""
    varied = [one for one in Choices.of(space).dimensions if one.key.startswith("recipe.")] if space else []
    needed = {one.key.removeprefix("recipe."): one.probes()[0] for one in varied}
    needed = {key: needed[key] for key in needed.keys() & {"epochs", "batch", "validation_share"}}
    return replace(family, recipe=needed | dict(family.recipe or {})) if varied else family


def _journal(folder: Path, problem: Problem, modules: list[str]) -> Journal:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ApnealabError(f"{folder}: cannot be the search's folder: {error.strerror}") from error
    method = problem.method if isinstance(problem.method, SearchedEstimator) else fingerprint(problem.method)
    functions = [one.function for one in problem.objectives if one.function]
    objects = [one.options for one in problem.space.dimensions if one.has_objects]
    return journal_in(folder, problem, modules, identity(method, functions, objects))


def _as_method(searched: Searchable, nights: frozenset[str], values: Values) -> Family | Estimator:
    inputs = searched.inputs.with_values(values)
    if isinstance(searched, SearchedEstimator):
        estimator = searched.with_values(values)
        vars(estimator)["_choice"] = Choice(inputs, nights)
        return estimator
    assert isinstance(searched, SearchedFamily)
    spec = searched.spec.with_values(values)
    reads: dict[str, Any] = {"signals": inputs.signals, "rate": inputs.rate, "window_s": inputs.window.length_s}
    return Family(
        spec.family,
        spec.design,
        _as_dict(spec.recipe),
        spec.members,
        spec.balance,
        **reads,
        _choice=Choice(inputs, nights),
    )


def _as_dict(recipe: Recipe | None) -> dict[str, Any] | None:
    return recipe.model_dump(exclude_none=True) if recipe else None

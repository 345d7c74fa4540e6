"""Does evolution beat chance? The answer, and Figures 3 to 9 of Mostafa et al. 2020, drawn from our searches."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D

from apnealab.core.recording import FEWEST_SUBJECTS
from apnealab.evaluation.estimates import EVOLVED, KAPPA_GAIN, Estimates
from apnealab.report.columns import rests_on
from apnealab.report.drawing import BLUE, GREY, ORANGE, RED, cost_axis, facets, panels, series_look
from apnealab.report.headlines import SIMULATED, cannot_say, row_named
from apnealab.report.pages import Picture, Section, Table, filled
from apnealab.report.study import Study
from apnealab.report.topics.microcontroller import COST
from apnealab.report.wording import bracketed, counted, decimal, marked
from apnealab.search.candidate_score import OK
from apnealab.search.evolve import best_by_cost

NAME = "evolution"
QUESTION = "Does evolution beat chance?"
LEAST_GAIN = 0.001  # in kappa
METHOD = (
    "A search starts from random designs, and breeds children from the better ones. It counts as improved here if a "
    f"child gains {LEAST_GAIN} in kappa, though it may also gain in cost alone. These kappas come from short trainings "
    "on the development people, and the best of many is partly luck."
)
OBJECTIVES = ["accuracy", "sensitivity", "specificity"]
Populations = dict[str, pd.DataFrame]


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section on what this study's searches gained over their random start, and over fixed designs."""
    found = {name: kappas for name in study.searches if (kappas := _best_kappas(study, name))}
    lead = cannot_say("a search that breeds a second generation")
    if found:
        ahead = sum(best - first >= LEAST_GAIN for first, best in found.values())
        lead = (
            f"In {ahead} of the {counted(len(found), 'search', 'searches')} judged here, breeding improved on the "
            "best of the random designs that it began with. Each search ran once, and more random designs might have "
            "done as well."
        )
        if study.simulated(*(study.searches[name].pick.database for name in found)):
            lead += f" {SIMULATED}"
    rows = [
        {"search": name, "best kappa of the first generation": decimal(first), "best kappa of all": decimal(best)}
        for name, (first, best) in found.items()
    ]
    tables = filled(Table("", rows), _against_fixed_designs(results, estimates))
    text = METHOD if found else ""
    return Section(NAME, QUESTION, text, tables, _candidates_picture(study), lead=lead, see=["search", "budgets"])


def _best_kappas(study: Study, name: str) -> tuple[float, float] | None:
    """Return the best kappa of a search's first generation and of all, if it bred children on enough subjects."""
    if study.searched_subjects(name) < FEWEST_SUBJECTS or study.params.searches.named(name).strategy == "random":
        return None
    tried = study.searches[name].candidates
    is_first = tried["generation"] == tried["generation"].min()
    if is_first.all() or tried.loc[is_first, "kappa"].isna().all():
        return None
    return tried.loc[is_first, "kappa"].max(), tried["kappa"].max()


def _against_fixed_designs(results: pd.DataFrame, estimates: Estimates) -> Table:
    entries = []
    for scope, gains in estimates.on(EVOLVED).items():
        ours, theirs = (
            row_named(results, model, scope.tested_on, scope.protocol) for model in (scope.model, scope.against)
        )
        gain = bracketed(gains[KAPPA_GAIN].estimate, sign="+")
        entries.append({"pick": marked(ours), "fixed design": marked(theirs), **rests_on(ours), KAPPA_GAIN: gain})
    note = "Such a pair may also differ in its sampling rate and its training."
    return Table("The picks of the paper's search, against fixed designs for the same window", entries, [note])


def _candidates_picture(study: Study) -> list[Picture]:
    """Return the picture of all that our searches tried, or none if no search had enough subjects."""
    caption = (
        "The networks that this study's own searches tried, scored on the people set aside for tuning. The first "
        "generation is drawn at random."
    )

    def draw(axes: Axes, name: str) -> None:
        quality = study.params.searches.compact[name].objectives[0]
        candidates = study.searches[name].candidates
        trained = candidates[candidates["status"] == OK]
        front = best_by_cost(candidates, quality)
        first = trained["generation"] == 1
        for part, colour, label in ((trained[first], ORANGE, "first generation"), (trained[~first], GREY, "later")):
            axes.scatter(part["multiply_adds"], part[quality], s=10, color=colour, label=label)
        axes.step(front["multiply_adds"], front[quality], where="post", color=BLUE, label="best for its cost")
        cost_axis(axes, trained["multiply_adds"], COST)
        axes.set_ylabel(quality.replace("_", " "))

    ours = [name for name in study.params.searches_in_use if name in study.params.searches.compact]
    searches = {name: name for name in ours if study.searched_subjects(name) >= FEWEST_SUBJECTS}
    if not searches:
        return []
    figure = facets(searches, draw, (4.4, 3.4))
    figure.axes[0].legend()
    return [Picture("candidates", caption, figure)]


def search_section(study: Study) -> Section:
    """Return the section that draws each of the paper's searches, generation by generation."""
    title = "How the paper's search went, generation by generation"
    windows = [name for name in study.params.searches_in_use if name in study.params.searches.windows]
    if not windows:
        return Section("search", title, "")
    populations = {}
    for window in windows:
        trained = study.searches[window].population().query(f"status == '{OK}'")
        populations[window] = trained.assign(**{name: 100 * trained[name] for name in OBJECTIVES})
    ends = facets(populations, _draw_ends, (3.8, 3.8), subplot_kw={"projection": "3d"})
    pictures = [
        Picture("search-first-and-last", "The objectives of the first and the last generation (Figure 3).", ends)
    ]
    for window, population in populations.items():
        caption = f"The objectives by generation, for {window} windows (Figures 4 to 6)."
        pictures.append(Picture(f"search-objectives-{window}", caption, _objectives(population)))
    fronts, last = facets(populations, _draw_fronts), _last_generations(populations)
    fronts.legend(*fronts.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    depths = facets(populations, _draw_depths, sharey=True)
    depths.axes[0].legend()
    pictures += [
        Picture("search-fronts", "The best trade-offs of the first and the last generation (Figure 7).", fronts),
        Picture("search-last-generations", "The last generation for each window length (Figure 8).", last),
        Picture("search-depth", "The number of layers by generation (Figure 9).", depths),
    ]
    text = (
        "These are drawn from our run of the search of Mostafa et al., and the numbers in brackets are those of the "
        "paper's figures. Scores are means over two folds of the development people of "
        f"{study.params.searched_database(windows[0])}. A candidate that could not be trained has no scores, and is "
        "not drawn."
    )
    return Section("search", title, text, [], pictures)


def _draw_ends(axes: Axes3D, population: pd.DataFrame) -> None:
    for points, look in _ends(population):
        _scatter_3d(axes, points, **look)
    axes.legend(loc="upper left")


def _draw_fronts(axes: Axes, population: pd.DataFrame) -> None:
    for points, look in _ends(population):
        _scatter_roc(axes, points, **look, facecolor="none")
        _scatter_roc(axes, points[points["front"] == 1], **look | {"label": f"{look['label']}, first front"})


def _draw_depths(axes: Axes, population: pd.DataFrame) -> None:
    _by_generation(axes, population, "depth")
    axes.set(ylabel="layers", yticks=range(1, 11))


def _objectives(population: pd.DataFrame) -> Figure:
    figure, grid = panels(len(OBJECTIVES))
    for axes, name in zip(grid.flat, OBJECTIVES, strict=True):
        _by_generation(axes, population, name)
        axes.plot(population.groupby("generation")[name].max(), color=RED, label="best")
        axes.set_ylabel(f"{name}, %")
    grid[0, 0].legend()
    return figure


def _last_generations(populations: Populations) -> Figure:
    figure, grid = panels(2, size=(4.2, 3.8))
    grid[0, 0].remove()
    space = figure.add_subplot(1, 2, 1, projection="3d")
    plane = grid[0, 1]
    for number, (window, population) in enumerate(populations.items()):
        last = population[population["generation"] == population["generation"].max()]
        look = series_look(number) | {"label": window}
        _scatter_3d(space, last, **look)
        _scatter_roc(plane, last, **look)
    plane.legend()
    return figure


def _ends(population: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Yield the first and the last generation, each with the look of its points."""
    generations = population["generation"]
    for generation, colour, marker in ((generations.min(), ORANGE, "*"), (generations.max(), BLUE, "s")):
        look = {"color": colour, "marker": marker, "label": f"generation {generation}"}
        yield population[generations == generation], look


def _scatter_3d(axes: Axes3D, points: pd.DataFrame, **look: Any) -> None:
    axes.scatter(points["sensitivity"], points["specificity"], points["accuracy"], depthshade=False, **look)
    axes.set(xlabel="sensitivity, %", ylabel="specificity, %", zlabel="accuracy, %")
    axes.set_box_aspect(None, zoom=0.82)
    axes.locator_params(nbins=4)


def _scatter_roc(axes: Axes, points: pd.DataFrame, **look: Any) -> None:
    axes.scatter(100 - points["specificity"], points["sensitivity"], **look)
    axes.set(xlabel="100 - specificity, %", ylabel="sensitivity, %")


def _by_generation(axes: Axes, population: pd.DataFrame, column: str) -> None:
    axes.scatter(population["generation"], population[column], s=12, color=GREY, alpha=0.6, label="one network")
    axes.plot(population.groupby("generation")[column].mean(), color=BLUE, label="mean")
    axes.set_xlabel("generation")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))

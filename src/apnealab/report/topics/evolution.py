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
from apnealab.evaluation.experiments import OK
from apnealab.report.columns import rests_on
from apnealab.report.drawing import BLUE, GREY, ORANGE, RED, facets, panels, series_look
from apnealab.report.front_figure import draw_front
from apnealab.report.headlines import SIMULATED, cannot_say, row_named
from apnealab.report.pages import Picture, Section, Table, filled
from apnealab.report.study import Study
from apnealab.report.wording import bracketed, counted, marked
from apnealab.search.front import Covers, covers_of

NAME = "evolution"
QUESTION = "Does evolution beat chance?"
METHOD = (
    "A search starts from random designs, and breeds children from the better ones. Its front is the designs that no "
    "other beats in all objectives at once. The front's cover, or hypervolume, is the room between it and a poor "
    "design: one as good as the middle of the first generation, and as large as its largest. Covers are given as a "
    "share of that of the whole search. The scores come from short trainings on the development people, and the best "
    "of many is partly luck."
)
OBJECTIVES = ["accuracy", "sensitivity", "specificity"]
Populations = dict[str, pd.DataFrame]


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section on what this study's searches gained over their random start, and over fixed designs."""
    found = {name: covers for name in study.searches if (covers := _covers(study, name))}
    lead = _lead(list(found.values())) if found else cannot_say("a search that breeds a second generation")
    if found and study.simulated(*(study.searches[name].pick.database for name in found)):
        lead += f" {SIMULATED}"
    rows = [
        {
            "search": name,
            "objectives": ", ".join(study.params.search_plans[name].objectives).replace("_", " "),
            "designs": str(len(study.searches[name].candidates)),
            "bred, on the front": f"{covers.bred} of {covers.front}",
            "cover of the first generation": f"{covers.first:.0%}",
            "cover of as many random designs": "not run" if covers.random is None else f"{covers.random:.0%}",
        }
        for name, covers in found.items()
    ]
    tables = filled(Table("", rows), _against_fixed_designs(results, estimates))
    text = METHOD if found else ""
    return Section(NAME, QUESTION, text, tables, _candidates_picture(study), lead=lead, see=["search", "budgets"])


def _covers(study: Study, name: str) -> Covers | None:
    """Return what a search's front covers, if it bred children on enough subjects."""
    if study.searched_subjects(name) < FEWEST_SUBJECTS or study.params.search_plans[name].strategy == "random":
        return None
    return covers_of(study.searches[name].candidates, study.searches[name].random, study.objectives(name))


def _lead(found: list[Covers]) -> str:
    if rivals := [covers.random for covers in found if covers.random is not None]:
        ahead = sum(random < 1 for random in rivals)
        where = f"{ahead} of the {len(rivals)} searches" if len(rivals) > 1 else "the one search"
        front = "better" if ahead or len(rivals) > 1 else "same or a worse"
        return (
            f"In {where} held against as many random designs, evolution found the {front} front. "
            f"The random ones covered {_span(rivals)} as much. Each ran once."
        )
    return (
        f"This study cannot say, since it trained no equal number of random designs. In its "
        f"{counted(len(found), 'search', 'searches')}, the random first generation already covered "
        f"{_span([covers.first for covers in found])} of what the final front does."
    )


def _span(shares: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares))))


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
        "generation is drawn at random. Where a search has three objectives, two are shown."
    )

    def draw(axes: Axes, name: str) -> None:
        draw_front(axes, study.searches[name].candidates, study.objectives(name), study.searches[name].random)

    searches = {name: name for name in study.searches if study.searched_subjects(name) >= FEWEST_SUBJECTS}
    if not searches:
        return []
    figure = facets(searches, draw, (4.4, 3.4), wrap=3)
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
        populations[window] = trained.assign(
            depth=trained["design"].str.count(","), **{name: 100 * trained[name] for name in OBJECTIVES}
        )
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
        f"{study.searches[windows[0]].pick.database}. A candidate that could not be trained has no scores, and is "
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

"""Quality against cost: our own searches, their picks, and every other model beside them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.evaluation.caveats import MIXED, OPTIMISTIC
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.models.cost import multiply_adds
from apnealab.search.candidate_score import OK
from apnealab.search.evolve import best_by_cost
from apnealab.study.reporting.document import Picture, Section, Table
from apnealab.study.reporting.drawing import BLUE, GREY, ORANGE, panels, spread_labels
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import board_title, decimal, marked, with_interval

TEXT = (
    "Our own searches look for the best detector at each cost, among development people alone. Their picks are then "
    "trained and tested like any other model. A cost is a network's multiply-adds for one minute of a night, without "
    "the scaling of its input. It is not counted for a model that is no network, or for the partner in a blend."
)
COST = "multiply-adds a minute"


def boards_with_picks(study: Study, boards: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Return the boards on which a search's pick met people who did not choose it, cheapest model first.

    Each keeps the models that met the same nights, and gains the columns `cost` and `is_pick`.
    """
    picks = [name for name, model in study.params.train.models.items() if model.search]
    found = []
    for board in boards:
        at_home = board[board["trained_on"] == board["tested_on"]]
        fair = at_home[at_home["model"].isin(picks) & ~at_home["caveat"].isin([OPTIMISTIC.name, MIXED.name])]
        if len(fair):
            rows = at_home[at_home["nights"] == fair["nights"].max()]
            costs = pd.Series([_cost(study, row) for row in result_rows(rows)], rows.index, dtype=float)
            found.append(rows.assign(cost=costs, is_pick=rows["model"].isin(picks)).sort_values("cost"))
    return found


def _cost(study: Study, row: ResultRow) -> int | None:
    first_card, *_ = study.cards(study.experiment(row)).values()
    return multiply_adds(first_card.architecture)


def with_costs(board: pd.DataFrame) -> list[tuple[ResultRow, float]]:
    """Return each row of a board from `boards_with_picks`, with its cost."""
    return list(zip(result_rows(board), board["cost"], strict=True))


def budgets_section(study: Study, boards: list[pd.DataFrame]) -> Section:
    """Return the section that lists models by their cost, and the design of each pick."""
    tables = [
        Table(board_title(board), [_entry(row, cost) for row, cost in with_costs(board.dropna(subset="cost"))])
        for board in boards_with_picks(study, boards)
    ]
    return Section("budgets", "The best detector for each budget", TEXT, [*tables, _picks(study)])


def _entry(row: ResultRow, cost: float) -> dict[str, str]:
    return {
        "model": marked(row),
        "signal": row.signal,
        COST: f"{cost:,.0f}",
        "parameters": f"{row.parameters:,}",
        "kappa": with_interval(row, "kappa"),
    }


def _picks(study: Study) -> Table:
    entries, notes = [], []
    for name, model in study.params.train.models.items():
        if model.search:
            search = study.searches[model.search]
            chosen = search.pick.within(model.budget)
            scores = search.candidates.loc[chosen.candidate]
            entries.append(
                {"model": name, "budget": f"{model.budget:,}" if model.budget else "any"}
                | {"kappa in the search": decimal(scores["kappa"]), "design": scores["design"]}
            )
            if model.budget and chosen.multiply_adds > model.budget:
                notes.append(f"No candidate fits the budget of {name}, so it is the cheapest that was found.")
    return Table("The picks", entries, notes)


def cost_picture(boards: list[pd.DataFrame]) -> list[Picture]:
    """Return the picture of kappa against cost, or none if there is no board."""
    caption = "Kappa against cost, on nights that took no part in the search. Our searches' picks are blue."
    return [Picture("quality-and-cost", caption, _quality_and_cost(boards))] if boards else []


def candidates_picture(study: Study) -> list[Picture]:
    """Return the picture of all that our searches tried, or none if no search had enough people."""
    caption = (
        "The networks that this study's own searches tried, scored on the people set aside for tuning. The first "
        "generation is drawn at random."
    )
    ours = [name for name in study.params.searches_in_use if name in study.params.searches.compact]
    searches = [name for name in ours if study.searched_people(name) >= FEWEST_PEOPLE]
    return [Picture("candidates", caption, _tried(study, searches))] if searches else []


def _quality_and_cost(boards: list[pd.DataFrame]) -> Figure:
    figure, grid = panels(len(boards), size=(5.4, 4.8))
    for axes, board in zip(grid.flat, boards, strict=True):
        uncounted_at = 8 * board["cost"].max()
        placed = board.assign(cost=board["cost"].fillna(uncounted_at))
        for is_pick, rows in placed.groupby("is_pick"):
            axes.scatter(rows["cost"], rows["kappa"], color=BLUE if is_pick else GREY, s=22)
        _cost_axis(axes, board["cost"])
        axes.set(title=board_title(board), ylabel="kappa")
        axes.set_xlim(right=uncounted_at)
        if board["cost"].isna().any():
            axes.set_xlim(right=20 * uncounted_at)
            axes.axvspan(uncounted_at / 1.5, 20 * uncounted_at, color=GREY, alpha=0.12, linewidth=0)
            axes.text(uncounted_at, 1, "cost not counted", transform=axes.get_xaxis_transform(), va="top", size=7)
        spread_labels(figure, axes, [(marked(row), cost, row.kappa) for row, cost in with_costs(placed)])
    return figure


def _tried(study: Study, searches: list[str]) -> Figure:
    figure, grid = panels(len(searches), size=(4.4, 3.4))
    for axes, name in zip(grid.flat, searches, strict=True):
        quality = study.params.searches.compact[name].objectives[0]
        candidates = study.searches[name].candidates
        trained = candidates[candidates["status"] == OK]
        front = best_by_cost(candidates, quality)
        first = trained["generation"] == 1
        for part, colour, label in ((trained[first], ORANGE, "first generation"), (trained[~first], GREY, "later")):
            axes.scatter(part["multiply_adds"], part[quality], s=10, color=colour, label=label)
        axes.step(front["multiply_adds"], front[quality], where="post", color=BLUE, label="best for its cost")
        _cost_axis(axes, trained["multiply_adds"])
        axes.set(title=name, ylabel=quality.replace("_", " "))
    grid[0, 0].legend()
    return figure


def _cost_axis(axes: Axes, costs: pd.Series) -> None:
    """Make x a logarithmic axis of cost, from the power of ten below the costs.

    Matplotlib's own labels need the math text that our style turns off.
    """
    powers = [10**power for power in range(int(np.log10(costs.min())), int(np.log10(costs.max())) + 1)]
    axes.set(xscale="log", xlabel=COST, xticks=powers, xticklabels=[f"{power:,}" for power in powers])
    axes.set_xticks([], minor=True)

"""What fits on a microcontroller? The answer, quality against cost, and the wearable's int8 model."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from apnealab.core.files import read_json
from apnealab.core.settings import Settings, validate
from apnealab.evaluation.caveats import MIXED, OPTIMISTIC, caveats_in
from apnealab.evaluation.estimates import KAPPA_GAIN, ROUNDING, Estimates, Measured
from apnealab.evaluation.metrics import THRESHOLD, score_calls
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.models.cost import multiply_adds
from apnealab.pipeline.workspace import paths
from apnealab.report.columns import cells, rests_on
from apnealab.report.drawing import BLUE, GREY, cost_axis, facets, spread_labels
from apnealab.report.headlines import ONE_SEED, SIMULATED, cannot_say, main_boards, with_caveats
from apnealab.report.pages import Picture, Section, Table, filled
from apnealab.report.study import Study
from apnealab.report.wording import (
    board_title,
    bracketed,
    decimal,
    hundredths,
    kappa_words,
    marked,
    percent,
    signal_words,
)

NAME = "microcontroller"
QUESTION = "What fits on a microcontroller?"
PICO_RAM_KB = 264
PICO_CYCLES_PER_MINUTE = 125e6 * 60
TINY = 100_000  # multiply-adds a minute, which a Pico does in well under a second
COST = "multiply-adds a minute"
# The benchmarks take too long for every study to repeat, so the figures that it quotes come with the package.
BENCHMARKED, BENCHMARKED_FORMAT = Path(__file__).with_name("benchmarked.json"), 1

NOTATION = (
    "A design lists the views of the signal that it reads, joined by a plus, and then its layers in order. In these, "
    "'average 4' makes one sample of every four, and 'conv 8x5/3' is a convolution with 8 filters of 5 samples that "
    "moves by 3. 'residual 3~2' adds to its input a convolution of 3 samples that lie 2 apart. 'mean 5', 'max 5' and "
    "'pool 5/5' keep the mean or the maximum of 5 samples, and 'dense 20' is a layer of 20 units."
)


class Device(Settings):
    """The firmware's needs, and its accuracy live and on a computer."""

    ram_bytes: int
    cycles_per_minute: int
    live_accuracy: float
    offline_accuracy: float


class Benchmarked(Settings):
    """The content of benchmarked.json."""

    format: int = BENCHMARKED_FORMAT
    device: Device


def read_benchmarked() -> Benchmarked:
    """Return the figures that come with the package."""
    return validate(Benchmarked, read_json(BENCHMARKED, BENCHMARKED_FORMAT), f"{BENCHMARKED}: ")


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section on the searches' cheapest picks, the wearable's 8-bit model and the firmware's needs."""
    boards = _boards_with_picks(study, main_boards(study, results))
    picks = [_with_costs(board[board["is_pick"]])[0] for board in boards]
    rounded = {scope.model: figures for scope, figures in estimates.on(ROUNDING).items()}
    leads = [_of_a_pick(study, pick) for pick, cost in picks if cost <= TINY]
    leads += [_of_the_wearable(study, model, figures["kappa"]) for model, figures in rounded.items()]
    leads.append(cannot_say("the wearable's model, or a small pick of our search under locked or official"))
    cheapest = [cells(row, "model", {COST: f"{cost:,.0f}"}, rests_on(row), "kappa") for row, cost in picks]
    tables = filled(Table("The cheapest pick of each of our searches", cheapest), _in_8_bits(study, rounded))
    pictures = []
    if boards:
        figure = facets({board_title(board): board for board in boards}, _draw_costs, (5.4, 4.8))
        caption = "Kappa against cost, on nights that took no part in the search. Our searches' picks are blue."
        pictures = [Picture("quality-and-cost", caption, figure)]
    return Section(NAME, QUESTION, _on_the_emulator(), tables, pictures, lead=leads[0], see=["device", "budgets"])


def _of_a_pick(study: Study, pick: ResultRow) -> str:
    sentence = (
        f"A network that needs only a moment of a microcontroller's time each minute reaches a kappa of "
        f"{kappa_words(pick)} from {signal_words(pick.signal)}, on {pick.tested_on}."
    )
    return with_caveats(study, sentence, pick)


def _of_the_wearable(study: Study, model: str, kappa: Measured) -> str:
    sentence = f"The wearable's model reaches a kappa of {bracketed(kappa.estimate, hundredths)} on held-out nights."
    simulated = [SIMULATED] if study.simulated(*study.params.transfer.pooled[model].databases) else []
    caveats = caveats_in(*study.held_out_caveats(model, study.int8_minutes[model]))
    return " ".join([sentence, *simulated, *(caveat.sentence for caveat in caveats), ONE_SEED])


def _in_8_bits(study: Study, rounded: dict[str, dict[str, Measured]]) -> Table:
    entries = [
        {
            "model": model + study.held_out_marks(model, study.int8_minutes[model]),
            "weights, kB": f"{(paths.device(model) / paths.INT8_WEIGHTS).stat().st_size / 1000:.0f}",
            "held-out people": str(figures["kappa"].people),
            "seeds": str(figures["kappa"].seeds),
            "kappa": bracketed(figures["kappa"].estimate),
            "change by rounding": bracketed(figures[KAPPA_GAIN].estimate, sign="+"),
        }
        for model, figures in rounded.items()
    ]
    return Table("The wearable's model, rounded to 8-bit numbers", entries)


def _on_the_emulator() -> str:
    device = read_benchmarked().device
    return (
        "In apnealab's benchmark on an emulated Raspberry Pi Pico, the firmware with the shipped model of heartbeats "
        f"needs {device.ram_bytes / 1000:.0f} of its {PICO_RAM_KB} kB of RAM and "
        f"{device.cycles_per_minute / PICO_CYCLES_PER_MINUTE:.1%} of one core. A device must call a minute before it "
        f"has seen most of the window, so in a simulation it gets {percent(device.live_accuracy)}% of Apnea-ECG's test "
        f"minutes right, against {percent(device.offline_accuracy)}% on a computer. No real board has been tried."
    )


def _draw_costs(axes: Axes, board: pd.DataFrame) -> None:
    uncounted_at = 8 * board["cost"].max()
    placed = board.assign(cost=board["cost"].fillna(uncounted_at))
    for is_pick, rows in placed.groupby("is_pick"):
        axes.scatter(rows["cost"], rows["kappa"], color=BLUE if is_pick else GREY, s=22)
    cost_axis(axes, board["cost"], COST)
    axes.set_ylabel("kappa")
    axes.set_xlim(right=uncounted_at)
    if board["cost"].isna().any():
        axes.set_xlim(right=20 * uncounted_at)
        axes.axvspan(uncounted_at / 1.5, 20 * uncounted_at, color=GREY, alpha=0.12, linewidth=0)
        axes.text(uncounted_at, 1, "cost not counted", transform=axes.get_xaxis_transform(), va="top", size=7)
    spread_labels(axes, [(marked(row), cost, row.kappa) for row, cost in _with_costs(placed)])


def budgets_section(study: Study, boards: list[pd.DataFrame]) -> Section:
    """Return the section that lists models by their cost, and the design of each pick."""
    tables = []
    for board in _boards_with_picks(study, boards):
        counted = _with_costs(board.dropna(subset="cost"))
        entries = [
            cells(row, "model", "signal", {COST: f"{cost:,.0f}"}, "parameters", "kappa") for row, cost in counted
        ]
        tables.append(Table(board_title(board), entries))
    text = (
        "Our own searches look for the best detector at each cost, among development people alone. Their picks are "
        "then trained and tested like any other model. A cost is a network's multiply-adds for one minute of a night, "
        "without the scaling of its input. That of an ensemble counts all its members. "
        "It is not counted for a model that is no network, or for the partner in a "
        "blend."
    )
    return Section("budgets", "The best detector for each budget", text, [*tables, _picks(study)])


def _picks(study: Study) -> Table:
    entries, notes = [], []
    for name, model in study.params.train.models.items():
        if model.search:
            search = study.searches[model.search]
            scores = search.candidates.loc[
                (search.pick.within(model.budget) if model.budget else search.pick).candidate
            ]
            entries.append(
                {"model": name, "budget": f"{model.budget:,}" if model.budget else "any"}
                | {"kappa in the search": decimal(scores["kappa"]), "design": scores["design"]}
            )
            if model.budget and scores["multiply_adds"] > model.budget:
                notes.append(f"No candidate fits the budget of {name}, so it is the cheapest that was found.")
            if (members := study.spec(name).members) > 1:
                notes.append(f"{name} averages {members} networks of this design. Its cost above counts them all.")
    return Table("The picks", entries, [*notes, NOTATION] if entries else [])


def _boards_with_picks(study: Study, boards: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Return the boards on which a search's pick met subjects who did not choose it, cheapest model first.

    Each keeps the models that met the same nights, and gains the columns `cost` and `is_pick`.
    """
    picks = [name for name, model in study.params.train.models.items() if model.search]
    found = []
    for board in boards:
        at_home = board[board["trained_on"] == board["tested_on"]]
        fair = at_home[at_home["model"].isin(picks) & ~at_home["caveat"].isin([OPTIMISTIC.name, MIXED.name])]
        if any(_cost(study, row) for row in result_rows(fair)):
            rows = at_home[at_home["nights"] == fair["nights"].max()]
            costs = pd.Series([_cost(study, row) for row in result_rows(rows)], rows.index, dtype=float)
            found.append(rows.assign(cost=costs, is_pick=rows["model"].isin(picks) & costs.notna()).sort_values("cost"))
    return found


def _cost(study: Study, row: ResultRow) -> int | None:
    first_card, *_ = study.cards(study.experiment(row)).values()
    return multiply_adds(first_card.architecture)


def _with_costs(board: pd.DataFrame) -> list[tuple[ResultRow, float]]:
    """Return each row of a board from `_boards_with_picks`, with its cost."""
    return list(zip(result_rows(board), board["cost"], strict=True))


def device_section(study: Study) -> Section:
    """Return the section that compares the two forms of a model on each database's held-out nights."""
    entries = [
        {"model": model + study.held_out_marks(model, minutes), "held-out nights of": database} | _compared(minutes)
        for model, predicted in study.int8_minutes.items()
        for database, minutes in predicted.groupby("database", sort=False)
    ]
    text = (
        "The wearable runs the pooled model of heartbeats with weights and activations of 8 bits. Both forms read the "
        "same held-out minutes here, with their whole windows. On the device a call also has to do without most of "
        "the future."
    )
    return Section("device", "The wearable's 8-bit model beside the full one", text, [Table("", entries)])


def _compared(minutes: pd.DataFrame) -> dict[str, str]:
    rates = {form: score_calls(minutes["apnea"], minutes[form]) for form in ("float", "int8")}
    equal = (minutes["float"] >= THRESHOLD) == (minutes["int8"] >= THRESHOLD)
    return {
        "nights": str(minutes["night"].nunique()),
        "minutes": f"{len(minutes):,}",
        **{f"accuracy, {form}": percent(found["accuracy"]) for form, found in rates.items()},
        **{f"kappa, {form}": decimal(found["kappa"]) for form, found in rates.items()},
        "calls equal": f"{equal.mean():.2%}",
    }

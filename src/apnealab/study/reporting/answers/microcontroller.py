"""What fits on a microcontroller?"""

import pandas as pd

from apnealab.evaluation.caveats import caveats_in
from apnealab.evaluation.estimates import KAPPA_GAIN, ROUNDING, Estimates, Measured
from apnealab.evaluation.result_row import ResultRow
from apnealab.study.reporting import budgets
from apnealab.study.reporting.benchmarked import read_benchmarked
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.headlines import ONE_SEED, SIMULATED, cannot_say, contests, finding
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import (
    bracketed,
    estimate_of,
    hundredths,
    marked,
    percent,
    rests_on,
    signal_words,
    with_interval,
)
from apnealab.study.workspace import paths

NAME = "microcontroller"
QUESTION = "What fits on a microcontroller?"
PICO_RAM_KB = 264
PICO_CYCLES_PER_MINUTE = 125e6 * 60
TINY = 100_000  # multiply-adds a minute, which a Pico does in well under a second


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section on the searches' cheapest picks, the wearable's 8-bit model and the firmware's needs."""
    boards = budgets.boards_with_picks(study, contests(study, results))
    picks = [budgets.with_costs(board[board["is_pick"]])[0] for board in boards]
    rounded = {subject.model: figures for subject, figures in estimates.on(ROUNDING).items()}
    leads = [_of_a_pick(study, pick) for pick, cost in picks if cost <= TINY]
    leads += [_of_the_wearable(study, model, figures["kappa"]) for model, figures in rounded.items()]
    lead = (
        leads[0]
        if leads
        else cannot_say("the wearable's model, or a small pick of our search under locked or official")
    )
    tables = [table for table in (_cheapest(picks), _in_8_bits(study, rounded)) if table.rows]
    pictures = budgets.cost_picture(boards)
    return Section(NAME, QUESTION, _on_the_emulator(), tables, pictures, lead=lead, see=["device", "budgets"])


def _of_a_pick(study: Study, pick: ResultRow) -> str:
    sentence = (
        f"A network that needs only a moment of a microcontroller's time each minute reaches a kappa of "
        f"{bracketed(estimate_of(pick, 'kappa'), hundredths)} from {signal_words(pick.signal)}, on {pick.tested_on}."
    )
    return finding(study, sentence, pick)


def _of_the_wearable(study: Study, model: str, kappa: Measured) -> str:
    sentence = f"The wearable's model reaches a kappa of {bracketed(kappa.estimate, hundredths)} on held-out nights."
    simulated = [SIMULATED] if study.simulated(*study.params.transfer.pooled[model].databases) else []
    caveats = caveats_in(*study.held_out_caveats(model, study.int8_minutes[model]))
    return " ".join([sentence, *simulated, *(caveat.sentence for caveat in caveats), ONE_SEED])


def _cheapest(picks: list[tuple[ResultRow, float]]) -> Table:
    entries = [
        {"model": marked(row), budgets.COST: f"{cost:,.0f}", **rests_on(row), "kappa": with_interval(row, "kappa")}
        for row, cost in picks
    ]
    return Table("The cheapest pick of each of our searches", entries)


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

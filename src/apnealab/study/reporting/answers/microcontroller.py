"""What fits on a microcontroller?"""

from collections.abc import Iterator

import pandas as pd

from apnealab.core.recording import FEWEST_PEOPLE
from apnealab.evaluation.bootstrap import Estimate
from apnealab.evaluation.results import scored_with_intervals
from apnealab.study.reporting import budgets
from apnealab.study.reporting.benchmarked import read_benchmarked
from apnealab.study.reporting.document import Section
from apnealab.study.reporting.headlines import cannot_say, contests, gain, highest_kappa
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import (
    behind_the_best,
    bracketed,
    marked,
    paragraphs,
    people_of,
    people_tested,
    percent,
    signal_words,
    with_interval,
)
from apnealab.study.workspace import paths

NAME = "microcontroller"
QUESTION = "What fits on a microcontroller?"
PICO_RAM_KB = 264
PICO_CYCLES_PER_MINUTE = 125e6 * 60


def answer(study: Study, results: pd.DataFrame) -> Section:
    """Return the section on the wearable's 8-bit model, the searches' cheapest picks and the firmware's needs."""
    boards = budgets.boards_with_picks(study, contests(study, results))
    findings = [*_in_8_bits(study), *map(_cheapest_pick, boards)]
    if not findings:
        findings = [cannot_say("the wearable's model, or a pick of our search under locked or official")]
    lead, *others = findings
    text = paragraphs([_on_the_emulator()], others)
    return Section(NAME, QUESTION, text, pictures=budgets.cost_picture(boards), lead=lead, see=["device", "budgets"])


def _in_8_bits(study: Study) -> Iterator[str]:
    for model, judged in study.int8_minutes.items():
        minutes = study.with_people(judged)
        tested = minutes["subject"].nunique()
        if tested < FEWEST_PEOPLE:
            continue
        named = minutes.assign(label=minutes["apnea"], subject=minutes["subject"])
        rounded, exact = (named.assign(probability=minutes[form]) for form in ("int8", "float"))
        scored = scored_with_intervals([rounded], study.params.report)
        kappa = Estimate(scored["kappa"], scored["kappa_low"], scored["kappa_high"])
        databases = minutes["database"].unique()
        simulated = study.simulated(*study.params.transfer.pooled[model].databases)
        kilobytes = (paths.device(model) / paths.INT8_WEIGHTS).stat().st_size / 1000
        name = model + study.held_out_marks(model, judged)
        change = gain(study, rounded, exact)["kappa"]
        yield (
            f"Rounded to 8-bit numbers, the wearable's {name} has {kilobytes:.0f} kB of weights and a kappa of "
            f"{bracketed(kappa)}, on held-out nights of {people_of(tested, databases, simulated)}. "
            f"The rounding changes its kappa by {bracketed(change, sign='+')}."
        )


def _cheapest_pick(board: pd.DataFrame) -> str:
    pick, cost = budgets.with_costs(board[board["is_pick"]])[0]
    best = highest_kappa(board)
    beside = "" if pick.model == best.model else f", which is {behind_the_best(pick)} behind {marked(best)}"
    return (
        f"The cheapest pick of our search on {signal_words(pick.signal)}, {marked(pick)}, needs {cost:,.0f} "
        f"multiply-adds a minute. On {people_tested(pick)} its kappa is {with_interval(pick, 'kappa')}{beside}."
    )


def _on_the_emulator() -> str:
    device = read_benchmarked().device
    return (
        "In apnealab's benchmark on an emulated Raspberry Pi Pico, the firmware with the shipped model of heartbeats "
        f"needs {device.ram_bytes / 1000:.0f} of its {PICO_RAM_KB} kB of RAM and "
        f"{device.cycles_per_minute / PICO_CYCLES_PER_MINUTE:.1%} of one core. A device must call a minute before it "
        f"has seen most of the window, so in a simulation it gets {percent(device.live_accuracy)}% of Apnea-ECG's test "
        f"minutes right, against {percent(device.offline_accuracy)}% on a computer. No real board has been tried."
    )

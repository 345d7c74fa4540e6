"""A cohort of made-up nights of 8 hours, laid out as the NSRR ships them: EDF, and XML with events and sleep stages."""

from functools import cache
from pathlib import Path

import edfio
import numpy as np

from apnealab.core.recording import STAGE_S, Event
from apnealab.core.seeds import generator
from apnealab.databases.simulator.physiology import SimulatedNight, Subject

NIGHT_S = 8 * 3600
SIMULATED = 50  # nights; the cohort's are put together from their pieces, which is far quicker
PIECE_S = 600  # nights that shared an hour would be taken for copies
CYCLE = [("Wake|0", 10), ("Stage 1 sleep|1", 10), ("Stage 2 sleep|2", 80), ("Stage 3 sleep|3", 40), ("REM sleep|5", 40)]


def write_nights(folder: Path, numbers: range) -> None:
    """Write the nights with these numbers. A number always stands for the same night."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in numbers:
        spo2, inside = np.empty(NIGHT_S), []
        sources = generator(number, "pieces").integers(SIMULATED, size=NIGHT_S // PIECE_S).tolist()
        for piece, source in enumerate(sources):
            (values, events), start_s, end_s = _simulated(source), PIECE_S * piece, PIECE_S * (piece + 1)
            spo2[start_s:end_s] = values[start_s:end_s]
            inside += [one for one in events if start_s <= one.onset_s and one.onset_s + one.duration_s < end_s]
        signal = edfio.EdfSignal(spo2, 1, label="SaO2", physical_range=(0, 100))
        edfio.Edf([signal]).write(folder / f"made-up-{number:05}.edf")
        (folder / f"made-up-{number:05}-nsrr.xml").write_text(_scoring(inside))


@cache
def _simulated(number: int) -> tuple[np.ndarray, list[Event]]:
    rng = generator(number, "made-up night")
    night = SimulatedNight(Subject.draw(rng), (0.5, 0.05, 0.3)[number % 3], NIGHT_S, rng)
    return night.spo2(1), night.scoring.events


def _scoring(events: list[Event]) -> str:
    marks = [
        _mark("Respiratory|Respiratory", "Obstructive apnea|Obstructive Apnea", event.onset_s, event.duration_s)
        for event in sorted(events, key=lambda event: event.onset_s)
    ]
    now_s = 0
    while now_s < NIGHT_S:
        for stage, epochs in CYCLE:
            if duration_s := min(epochs * STAGE_S, NIGHT_S - now_s):
                marks.append(_mark("Stages|Stages", stage, now_s, duration_s))
                now_s += duration_s
    return f"<PSGAnnotation><ScoredEvents>{''.join(marks)}</ScoredEvents></PSGAnnotation>"


def _mark(family: str, name: str, onset_s: float, duration_s: float) -> str:
    fields = {"EventType": family, "EventConcept": name, "Start": onset_s, "Duration": duration_s}
    return f"<ScoredEvent>{''.join(f'<{tag}>{text}</{tag}>' for tag, text in fields.items())}</ScoredEvent>\n"

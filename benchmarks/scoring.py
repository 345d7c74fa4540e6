"""`apnealab score` on simulated nights of 8 hours, against the time that JAX and Flax take to import."""

import tempfile
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.core.seeds import generator
from apnealab.databases.simulator.physiology import SimulatedNight, Subject
from apnealab.databases.simulator.simulate import write_edf_night
from benchmarks.harness import interleaved

NIGHTS, NIGHT_S, ROUNDS = 100, 8 * 3600, 5
SCORE: list[object] = ["-c", "from apnealab.cli import main; main()", "score"]


def measure() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        stamps = pd.date_range(datetime(2024, 3, 5, 23), periods=NIGHT_S, freq="s").strftime("%Y-%m-%d %H:%M:%S")
        for number in range(NIGHTS):
            rng = generator(number, "night")
            night = SimulatedNight(Subject.draw(rng), 0.3, NIGHT_S, rng)
            write_edf_night(Path(scratch), str(number), night)
            table = pd.DataFrame({"Time": stamps, "SpO2": night.spo2(1).astype(int), "Pulse": 60})
            table.to_csv(Path(scratch, f"{number}.csv"), index=False)
        programs: dict[str, list[object]] = {"import": ["-c", "import jax, flax"], "help": [*SCORE, "--help"]}
        for form in ("edf", "csv"):
            programs[f"one {form}"] = [*SCORE, f"0.{form}"]
            programs[f"all {form}"] = [*SCORE, *(f"{number}.{form}" for number in range(NIGHTS))]
        seconds = interleaved(programs, ROUNDS, Path(scratch))
    forms = ("edf", "csv")
    return {
        "score_one_vs_import": {form: round(seconds[f"one {form}"] / seconds["import"], 2) for form in forms},
        "score_100_vs_one": {form: round(seconds[f"all {form}"] / seconds[f"one {form}"], 2) for form in forms},
        "score_help_vs_import": round(seconds["help"] / seconds["import"], 2),
    }

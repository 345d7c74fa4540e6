"""What several test files need."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from apnealab.databases.physiology import Person, SimulatedNight
from apnealab.evaluation.splits import assign_roles
from apnealab.params import load_params
from apnealab.recording import Beats, Signal
from apnealab.seeds import generator
from apnealab.signals.label import RULES
from apnealab.signals.prepare import prepare_signals
from apnealab.signals.window import Windows, window_index
from apnealab.training.cohort import Cohort

ROOT = Path(__file__).parents[1]
PARAMS = load_params(ROOT / "params.yaml")


def run(*command, cwd, check=True, **options):
    """A program of this environment. Its output and errors come back together as `.stdout`."""
    words = [sys.executable if word == "python" else str(word) for word in command]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options
    done = subprocess.run(words, cwd=cwd, text=True, timeout=900, **options)
    assert not check or done.returncode == 0, done.stdout
    return done


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def simulated_night(number=0, minutes=60, burden=0.5, **traits):
    person = replace(Person.draw(generator(number, "person")), **traits)
    return SimulatedNight(person, burden, minutes * 60, generator(number, "night"))


def simulated_cohort(inputs, nights, minutes=60, name="sim", **traits):
    """Through the library's own cleaning, labelling, windowing and splitting, without the files between."""
    simulated = {f"{name}{number}": simulated_night(f"{name}{number}", minutes, **traits) for number in range(nights)}
    settings = PARAMS.resample.model_copy(update={"rates": {signal: [inputs.rate] for signal in inputs.signals}})
    tables = []
    for night, source in simulated.items():
        apnea, halves = (RULES["ten-seconds"](source.scoring, seconds) for seconds in (60, 30))
        columns = {"minute": np.arange(minutes), "apnea": apnea, "first_half": halves[::2], "second_half": halves[1::2]}
        tables.append(pd.DataFrame({"night": night} | columns))
    labels = pd.concat(tables, ignore_index=True)

    def signals_of(night):
        source = simulated[night]
        prepared = prepare_signals(
            lambda: Signal.from_samples(source.spo2(1), 1),
            lambda: Signal.from_samples(source.ecg(100), 100),
            lambda: Beats.from_times(source.beats_s),
            settings,
        )
        return [prepared[signal][0] for signal in inputs.signals]

    index = window_index(labels, inputs.window).assign(subject=lambda table: table["night"])
    people = pd.DataFrame({"night": list(simulated), "subject": list(simulated), "group": "", "official": ""})
    windows = Windows.cut(index, signals_of, inputs.rate, inputs.window)
    return Cohort(name, True, windows, assign_roles(people, labels, PARAMS.split))


def changed(settings, **updates):
    """A copy of typed settings. A dict is merged into the field of its name."""
    for name, value in updates.items():
        if isinstance(value, dict):
            old = getattr(settings, name)
            updates[name] = old | value if isinstance(old, dict) else changed(old, **value)
    return settings.model_copy(update=updates)

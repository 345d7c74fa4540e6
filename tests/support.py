"""What several test files need."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from apnealab.api.windows import cohort_of
from apnealab.core.files import read_csv
from apnealab.core.recording import Beats, NightInfo, Signal
from apnealab.core.seeds import generator
from apnealab.databases.database import Database
from apnealab.databases.layout import Layout
from apnealab.databases.simulator.physiology import SimulatedNight, Subject
from apnealab.databases.simulator.simulate import write_edf_night
from apnealab.pipeline.workspace.loading import load_params

ROOT = Path(__file__).parents[1]
PARAMS = load_params(ROOT / "params.yaml")
HUGCDN_LOCKED = {
    *(f"C{number}" for number in (1, 8, 10, 16, 18, 23, 26, 29, 31, 32, 34, 37)),
    *(f"D{number}" for number in (9, 12, 15, 16, 17, 23, 30, 31, 33, 34)),
    *(f"ND{number}" for number in (2, 4, 8)),
}
JOB = [sys.executable, "-m", "apnealab.pipeline.jobs"]
LAPTOP = {"viewport": {"width": 1280, "height": 1000}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


def run(*command, cwd, check=True, **options):
    """A program of this environment. Its output and errors come back together as `.stdout`."""
    words = [sys.executable if word == "python" else str(word) for word in command]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options
    done = subprocess.run(words, cwd=cwd, text=True, timeout=900, **options)
    assert not check or done.returncode == 0, done.stdout
    return done


def pseudonym(study, night, database="mine"):
    table = read_csv(study / f"data/pseudonyms/{database}.csv")
    return table.loc[table["night"] == night, "night_pseudonym"].iloc[-1]


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def simulated_night(number=0, minutes=60, burden=0.5, **traits):
    person = replace(Subject.draw(generator(number, "person")), **traits)
    return SimulatedNight(person, burden, minutes * 60, generator(number, "night"))


def simulated_cohort(inputs, nights, minutes=60, name="sim", **traits):
    """Through the library's own cleaning, labelling, windowing and splitting, without the files between."""
    simulated = {f"{name}{number}": simulated_night(f"{name}{number}", minutes, **traits) for number in range(nights)}
    return cohort_of(
        Database(name, InMemory(simulated), Path(), "ten-seconds", PARAMS.resample, simulated=True), inputs
    )


class InMemory(Layout):
    def __init__(self, simulated):
        self.simulated = simulated

    def nights(self, folder):
        return [NightInfo(name, name) for name in self.simulated]

    def scoring(self, folder, night):
        return self.simulated[night].scoring

    def spo2(self, folder, night):
        return Signal.from_samples(self.simulated[night].spo2(1), 1)

    def ecg(self, folder, night):
        return Signal.from_samples(self.simulated[night].ecg(100), 100)

    def beats(self, folder, night):
        return Beats.from_times(self.simulated[night].beats_s)


def write_cohort(folder, nights=10, minutes=90):
    """A folder of scored nights, of which the last two are one person's."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(nights):
        write_edf_night(folder, f"night{number}", simulated_night(number, minutes=minutes, fall_per_s=0.25))
    people = "".join(f"night{number},<person {min(number, nights - 2)}>\n" for number in range(nights))
    (folder / "people.csv").write_text("night,person\n" + people)
    return folder


def changed(settings, **updates):
    """A copy of typed settings. A dict is merged into the field of its name."""
    for name, value in updates.items():
        if isinstance(value, dict):
            old = getattr(settings, name)
            updates[name] = old | value if isinstance(old, dict) else changed(old, **value)
    return settings.model_copy(update=updates)

"""A simulated cohort, written in a real database's layout so that the real readers read it."""

from pathlib import Path

from apnealab.databases.layout import Layout
from apnealab.databases.manifest import write_manifest
from apnealab.databases.physiology import Person, SimulatedNight
from apnealab.params import Simulation
from apnealab.progress import progress
from apnealab.recording import MINUTE_S
from apnealab.seeds import generator


def simulate(layout: Layout, settings: Simulation, folder: Path) -> None:
    cohort = layout.cohort(settings.nights)
    with progress(f"simulate {layout.release.title}'s layout", len(cohort), "night") as bar:
        for night, burden in cohort:
            person = Person.draw(generator(settings.seed, "person", night.subject))
            rng = generator(settings.seed, "night", night.name)
            layout.write(folder, night.name, SimulatedNight(person, burden, settings.minutes * MINUTE_S, rng))
            bar.update()
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    write_manifest(
        folder,
        dict.fromkeys(names, "simulated"),
        title=f"Simulated, in the layout of {layout.release.title}",
        data="simulated",
        source="apnealab's simulator",
        licence="MIT",
        credit="simulated; no person was recorded",
        published_nights={},
        missing=[],
    )

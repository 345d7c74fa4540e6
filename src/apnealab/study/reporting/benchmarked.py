"""The benchmarks that a report quotes. They take too long for every study to repeat, so they come with the package."""

from pathlib import Path
from typing import Any

from apnealab.core.files import read_json
from apnealab.core.settings import Settings, validate

FORMAT = 1
FILE = Path(__file__).with_suffix(".json")


class Device(Settings):
    """This benchmark gives the firmware's needs, and its accuracy live and on a computer."""

    ram_bytes: int
    cycles_per_minute: int
    live_accuracy: float
    offline_accuracy: float


class Benchmarked(Settings):
    """This is the content of benchmarked.json."""

    format: int = FORMAT
    device: Device


def read_benchmarked() -> Benchmarked:
    """Return the figures that come with the package."""
    return validate(Benchmarked, read_json(FILE, FORMAT), f"{FILE}: ")


def quoted_from(benchmarks: dict[str, Any]) -> Benchmarked:
    """Return the figures that a report quotes, from the content of reports/benchmarks.json."""
    shipped = benchmarks["device"]["test_minutes"]["shipped"]
    return Benchmarked(
        device=Device(
            ram_bytes=benchmarks["device_ram_bytes"],
            cycles_per_minute=benchmarks["device_cycles_per_minute"],
            live_accuracy=shipped["accuracy"],
            offline_accuracy=shipped["offline_accuracy"],
        ),
    )

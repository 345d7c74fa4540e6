"""What several commands share: options, and the check that an extra is installed."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from apnealab.device.wearable.protocol import HIGHEST_GAIN, LOWEST_GAIN
from apnealab.errors import ApnealabError
from apnealab.pipeline.workspace import paths

AsJson = Annotated[bool, Option("--json", help="Print JSON for programs, and nothing else.")]
Channel = Annotated[str | None, Option(help="A label, or a position from 1. By default SpO2, or else ECG.")]
Rate = Annotated[float | None, Option(help="Samples per second, for a table without usable times.")]
Gain = Annotated[
    int, Option(min=LOWEST_GAIN, max=HIGHEST_GAIN, help="Of the device's amplifier. The usual AD8232 board has 1100.")
]
Extensions = Annotated[
    Path | None, Option(help="The folder with the extensions of --model. In a study, its extensions/ by default.")
]
HourJump = Annotated[
    Literal["gap", "clock-change"] | None, Option(help="What it means when a table's clock skips an hour.")
]


EXTRAS = {
    "clinic": ["alembic", "cryptography", "fastapi", "psycopg", "sqlalchemy", "uvicorn"],
    "onnx": ["onnx"],
    "wearable": ["cryptography", "elftools", "rp2040py", "serial", "ziglang"],
}


def offer_extensions(folder: Path | None) -> None:
    """Offer the extensions in a folder, or else those of the study in which the user stands."""
    from apnealab.core.extensions import load_extensions

    if folder is None and paths.PARAMS.is_file() and paths.EXTENSIONS.is_dir():
        folder = paths.EXTENSIONS
    if folder is not None:
        load_extensions(folder)


def require_extra(*extras: str) -> None:
    """Stop with the command that installs these extras, if a package of one is missing."""
    lacking = ",".join(extra for extra in extras if not all(find_spec(module) for module in EXTRAS[extra]))
    if lacking:
        raise ApnealabError(f"this command needs more packages: pip install '/path/to/apnealab[{lacking}]'")

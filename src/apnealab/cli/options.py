"""Options that several commands share."""

from typing import Annotated, Literal

from typer import Option

AsJson = Annotated[bool, Option("--json", help="Print JSON for programs, and nothing else.")]
Channel = Annotated[str | None, Option(help="A label, or a position from 1. By default SpO2, or else ECG.")]
Rate = Annotated[float | None, Option(help="Samples per second, for a table without usable times.")]
HourJump = Annotated[
    Literal["gap", "clock-change"] | None, Option(help="What it means when a table's clock skips an hour.")
]

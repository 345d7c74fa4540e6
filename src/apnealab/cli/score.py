"""`apnealab score`."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from apnealab.cli.shared import AsJson, Channel, Extensions, HourJump, Rate, offer_extensions, require_extra
from apnealab.errors import ApnealabError


def score(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", readable=False, help="EDF, BDF, WFDB, CSV, text or Excel.")
    ],
    as_json: AsJson = False,
    model: Annotated[str | None, Option(help="A shipped model's name, or a model's file.")] = None,
    channel: Channel = None,
    rate: Rate = None,
    hour_jump: HourJump = None,
    stages: Annotated[Path | None, Option(help="The night's sleep stages, so that only sleep counts.")] = None,
    asleep: Annotated[str | None, Option(help="When the person slept, as in 23:30-06:45 or +0:20-+7:30.")] = None,
    age: Annotated[
        float | None, Option(metavar="YEARS", help="The person's age. If none is known, the result is for an adult.")
    ] = None,
    minutes: Annotated[bool, Option("--minutes", help="Write NAME.minutes.csv.")] = False,
    desaturations: Annotated[bool, Option("--desaturations", help="Write NAME.desaturations.csv.")] = False,
    wfdb: Annotated[bool, Option("--wfdb", help="Write NAME.apnealab, WFDB annotations.")] = False,
    edf: Annotated[bool, Option("--edf", help="Write NAME.apnealab.edf, EDF+ annotations.")] = False,
    html: Annotated[bool, Option("--html", help="Write NAME.apnealab.html, a page with the night's trace.")] = False,
    out: Annotated[Path, Option(help="The folder for those files.")] = Path(),
    summary: Annotated[Path | None, Option(help="Write a CSV file with one row for each night.")] = None,
    extensions: Extensions = None,
) -> None:
    """Find the apnea minutes of each night, from its SpO2 or ECG."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its products are too small to share out
    from apnealab.scoring.age import checked_age
    from apnealab.scoring.batch import score_files
    from apnealab.scoring.models import load_model
    from apnealab.scoring.scored_night import score_night
    from apnealab.scoring.sleep import parse_periods

    if stages is not None and len(files) > 1:
        raise ApnealabError(f"{stages}: holds the stages of one night, so --stages goes with one file")
    # Each of these makes one complaint, and not one for each file.
    if asleep is not None:
        parse_periods(asleep)
    if age is not None:
        checked_age(age)
    if model is not None:
        offer_extensions(extensions)
        load_model(model)
    score_one = partial(
        score_night, model=model, channel=channel, rate=rate, hour_jump=hour_jump, stages=stages, asleep=asleep, age=age
    )
    asked = {"minutes": minutes, "desaturations": desaturations, "wfdb": wfdb, "edf": edf, "html": html}
    exports = [name for name, wanted in asked.items() if wanted]
    sys.exit(not score_files(files, score_one, as_json, exports, out, summary))


def onnx(
    model: Annotated[str, Argument(help="A shipped model's name, or the file of a `sequence` model.")],
    out: Annotated[Path, Argument(help="The .onnx file to write.")],
) -> None:
    """Export a model as ONNX, for other runtimes."""
    require_extra("onnx")
    from apnealab.scoring.models import load_model
    from apnealab.scoring.onnx_export import write_onnx

    write_onnx(load_model(model), out)

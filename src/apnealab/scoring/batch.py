"""`apnealab score`: many files, of which a bad one does not stop the others."""

import json
import re
import sys
from contextlib import closing
from pathlib import Path

from apnealab.errors import ApnealabError, reading
from apnealab.scoring.batch_workers import Scorer, score_in_order
from apnealab.scoring.exports import EXPORTS, BatchRow, nights_csv
from apnealab.scoring.outputs import recording_hashes, require_replaceable, write_outputs
from apnealab.scoring.scored_night import ScoredNight
from apnealab.scoring.summary_text import NOTICE, describe


def score_files(
    files: list[Path],
    score: Scorer,
    as_json: bool,
    exports: list[str],
    folder: Path,
    summary: Path | None,
) -> bool:
    """Score the files, print and write their results in order, and return whether all went well."""
    inputs = {path.resolve() for path in files}
    if summary and summary.resolve() in inputs:
        raise ApnealabError(f"{summary}: is among the files to score, so --summary will not overwrite it")
    if summary:
        require_replaceable(summary, recording_hashes(files), "--summary")
    rows: list[BatchRow] = []
    with closing(score_in_order(files, score)) as outcomes:
        for path, stem, outcome in zip(files, _distinct_stems(files), outcomes, strict=True):
            row = BatchRow(path)
            rows.append(row)
            try:
                if isinstance(outcome, ApnealabError):
                    raise outcome
                row.model, row.summary = outcome.model, outcome.summary
                _show(outcome, as_json)
                _export(outcome, exports, folder, stem, inputs)
            except ApnealabError as error:
                row.status = str(error)
                print(_one_line(f"error: {error}"), file=sys.stderr)
    if summary:
        scored = recording_hashes(row.file for row in rows if row.summary)
        _write({summary: nights_csv(rows)}, scored, "--summary")
    if any(row.model for row in rows):
        print(NOTICE, file=sys.stderr if as_json else sys.stdout)
    return all(row.status == "ok" for row in rows)


def _export(night: ScoredNight, exports: list[str], folder: Path, stem: str, inputs: set[Path]) -> None:
    contents = {}
    for name in exports:
        ending, make = EXPORTS[name]
        target = folder / (stem + ending)
        if target.resolve() in inputs:
            raise ApnealabError(f"{target}: is an input, and is not overwritten; choose another --out")
        with reading(night.file, f"a night for {target.name}"):
            contents[target] = make(night)
    if contents:
        _write(contents, recording_hashes([night.file]), "--out")


def _show(night: ScoredNight, as_json: bool) -> None:
    if as_json:
        fields = {"file": str(night.file), "model": night.model, "summary": night.summary, "minutes": night.minutes()}
        print(json.dumps(fields | {"desaturations": night.desaturations()}), flush=True)
    else:
        print(_one_line(f"{night.file}: channel {night.summary['channel']}, model {night.model}"))
        print("".join(f"  {name:24}{text}\n" for name, text in describe(night.summary).items()), flush=True)
    for warning in night.summary["warnings"]:
        print(_one_line(f"warning: {night.file}: {warning}"), file=sys.stderr)


def _one_line(text: str) -> str:
    """Replace control characters, so that a file's name or header cannot break the line or steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def _distinct_stems(files: list[Path]) -> list[str]:
    stems: dict[str, str] = {}
    for path in files:
        stem, number = path.stem, 1
        while stem.casefold() in stems:
            number += 1
            stem = f"{path.stem}-{number}"
        stems[stem.casefold()] = stem
    return list(stems.values())


def _write(contents: dict[Path, bytes], recordings: set[str], option: str) -> None:
    write_outputs(contents, recordings, option)
    for path in contents:
        print(_one_line(f"wrote {path}"), file=sys.stderr)

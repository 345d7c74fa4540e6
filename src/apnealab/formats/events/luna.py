"""Luna's .annot files, in which the NSRR also publishes scorings. A row has a class, a start and a stop."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from apnealab.core.recording import DAY_S, STAGE_S, Mark
from apnealab.errors import ApnealabError
from apnealab.formats.cells import Text, filled, number, preview
from apnealab.formats.channels import LONGEST_S
from apnealab.formats.events import vocabulary
from apnealab.formats.events.marks import Marks, on_the_clock, seconds_between
from apnealab.formats.events.names import event_type, is_named, sleep_stage
from apnealab.formats.stamps import split_stamps

SUFFIX = ".annot"
HEADER = re.compile(r"^class\s+instance\s+(channel\s+)?start\s+stop\b", re.MULTILINE)
MISSING, UNTIL_THE_NEXT = ".", ("...", "-")
NO_STAGE = ("L", "M", "U")  # lights on, movement and unscored
ABOUT_THE_RECORDING = ("start_hms", "duration_hms", "duration_sec", "epoch_sec")
EPOCH = re.compile(r"e:(\d{1,6})(?::(\d{1,4}))?(?::(\d{1,4}))?")  # its number, length and step
DAY = re.compile(r"d(\d{1,3})[- /]")  # of the recording, from 1, before a time of day
CLOCK = re.compile(r"(?:(\d+[-/.]\d+[-/.]\d+)[- ])?(\d\d?)[:.](\d\d)[:.](\d\d(?:\.\d+)?)")


@dataclass(frozen=True)
class Annotation:
    """A row of the file, with its times as they are written."""

    line: int
    name: str
    start: str
    stop: str


def recognises(path: Path, start: bytes) -> bool:
    return path.suffix.lower() == SUFFIX or bool(HEADER.search(preview(start)))


def read_marks(path: Path) -> Marks:
    rows = _annotations(path)
    stamps = [_stamp(row.start) for row in rows]
    if any(stamps) and not all(stamps):
        raise ApnealabError(f"{path}: has both times on a clock and elapsed times; write all of them in one way")
    marks = []
    for row, following in zip(rows, [*rows[1:], None], strict=False):
        onset_s = 0 if _stamp(row.start) else _elapsed_s(row.start)
        duration_s = _duration_s(row, following)
        if onset_s is None or duration_s is None or not 0 <= duration_s <= LONGEST_S:
            raise ApnealabError(f"{path}: line {row.line}: needs a start, and a stop that is not before it")
        marks.append(Mark(row.name, onset_s, round(duration_s, 6)))
    if not any(stamps):
        return Marks(path, marks)
    found = on_the_clock(path, marks, stamps, [row.line for row in rows])
    days = [int(day[1]) - 1 for row in rows if (day := DAY.match(row.start))]
    if len(days) < len(rows):
        return found
    dated = [replace(one, onset_s=one.onset_s + day * DAY_S) for one, day in zip(found.marks, days, strict=True)]
    return replace(found, marks=dated, from_first_day=True)


def _annotations(path: Path) -> list[Annotation]:
    rows = []
    for line, text in enumerate(Text.of(path).lines(), 1):
        cells = filled([cell.strip() for cell in text.split("\t")]) if "\t" in text else text.split()
        if not cells or cells[0].startswith("#") or cells[0] in ("class", *ABOUT_THE_RECORDING):
            continue
        if len(cells) < 3:
            raise ApnealabError(f"{path}: line {line}: needs a class, a start and a stop")
        # The short forms leave out the channel, or that and the instance.
        start, stop = cells[3:5] if len(cells) > 4 else cells[-2:]
        instance = cells[1] if len(cells) > 3 else MISSING
        rows.append(Annotation(line, _name(cells[0], instance), start, stop))
    return rows


def _name(of_class: str, instance: str) -> str:
    """Return the mark's class, or what its instance adds, as in `apnea` `central` or `resp_event` `hypopnea`."""
    if of_class in NO_STAGE:
        return "?"
    if instance != MISSING and event_type(f"{of_class} {instance}"):
        return f"{of_class} {instance}"
    if (sleep_stage(instance) or instance in NO_STAGE) and is_named(of_class, r"(sleep ?)?stag(es?|ing)"):
        return _name(instance, MISSING)
    if event_type(instance) and not event_type(of_class) and not is_named(of_class, vocabulary.NEVER_AN_EVENT):
        return instance
    return of_class


def _stamp(cell: str) -> str:
    """Return a time on the clock in the usual spelling, or nothing if the cell is an elapsed time."""
    clock = CLOCK.fullmatch(DAY.sub("", cell, count=1))
    return f"{clock[1] or ''} {clock[2]}:{clock[3]}:{clock[4]}".strip() if clock else ""


def _elapsed_s(cell: str, at_its_end: bool = False) -> float | None:
    """Read seconds, `0+hh:mm:ss` or an epoch such as `e:2`."""
    if epoch := EPOCH.fullmatch(cell):
        length_s = int(epoch[2] or STAGE_S)
        start_s = (int(epoch[1]) - 1) * int(epoch[3] or length_s)
        return start_s + length_s if at_its_end else start_s
    if cell.startswith("0+") and _stamp(cell[2:]):
        return float(split_stamps([_stamp(cell[2:])])[0][0])
    return number(cell)


def _duration_s(row: Annotation, following: Annotation | None) -> float | None:
    stop = row.stop
    if stop.startswith("+"):
        return number(stop)
    if stop in UNTIL_THE_NEXT:
        if following is None:
            return 0  # a stage without a duration lasts to the recording's end
        stop = following.start
    elif stop == MISSING:
        stop = row.start
    if _stamp(row.start):
        return float(seconds_between([_stamp(row.start)], [_stamp(stop)])[0])
    start_s = _elapsed_s(row.start)
    stop_s = _elapsed_s(stop, at_its_end=row.stop not in UNTIL_THE_NEXT)
    return None if start_s is None or stop_s is None else stop_s - start_s

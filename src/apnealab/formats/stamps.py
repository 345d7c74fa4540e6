"""From the time stamps of a table, in whatever form, to seconds since its first row."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import product

import numpy as np
from dateutil import parser

from apnealab.core.recording import DAY_S, HOUR_S
from apnealab.core.text import simplify
from apnealab.formats.cells import number, numbers
from apnealab.formats.channels import UNKNOWN_DATE, Request
from apnealab.formats.vendors import HALVES_OF_THE_DAY, MINUTES_AND_SECONDS

CLOCK = re.compile(
    r"(?<![\d:])(\d{1,3}):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))?(?![\d:.,]\d)\s*(?:([ap])\.?\s?m\b\.?)?"
    r"\s*(?:z\b|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?$)?",
    re.IGNORECASE,
)
# Clocks without colons: 23.40.00 at the end of a stamp, and 20240305T234000.
DOTTED = re.compile(r"(^|\s)(\d\d?)\.(\d\d)\.(\d\d)$")
COMPACT = re.compile(r"^((?:\d\d){1,2}(?:0[1-9]|1[0-2])\d\d)[T _-]?(\d\d)(\d\d)(\d\d)(?=Z?$)")
TWO_PARTS = re.compile(r"(\d{1,5}):([0-5]\d(?:[.,]\d+)?)")  # hours and minutes, or minutes and seconds
LONGEST_STAMP = 45
SECONDS = {f":{second:02}": second for second in range(60)}
UNITS_S = {
    r"ms|msec|millis|milliseconds?": 0.001, r"us|μs|microseconds?": 1e-6, r"ns": 1e-9,
    r"s|secs?|seconds?": 1, r"mins?|minutes?": 60, r"h|hrs?|hours?": HOUR_S,
}  # fmt: skip
# For the first and the later dates, where they have no year: a leap year, another, and a New Year's Eve.
ASSUMED_YEARS = [(2000, 2000), (2001, 2001), (2000, 2001)]
CLOCK_CHANGE_MONTHS, SUNDAY = (3, 4, 9, 10), 6


class StampError(Exception):
    """The stamps do not tell when each row was measured."""


class TooSparseError(StampError):
    """The rows are too far apart, so that no rate from the user would help."""


@dataclass(frozen=True)
class Times:
    seconds: np.ndarray  # NaN for a row without a readable stamp
    start: datetime | None = None
    warnings: list[str] = field(default_factory=list)
    may_count_rows: bool = False  # 0, 1, 2, ... under a title without a unit


def is_stamp(cell: str) -> bool:
    """Say whether a cell is a date, a clock or both."""
    return len(cell) < LONGEST_STAMP and bool(
        re.fullmatch(r"\d+[-./]\w+[-./]\d+( [\d.]+)?|\d{8}[T _-]\d{6}Z?", cell)
        or CLOCK.search(cell)
        or TWO_PARTS.fullmatch(cell)
    )


def typical_step(seconds: np.ndarray) -> float:
    """Return the usual time between rows whose times differ."""
    steps = np.abs(np.diff(seconds[np.isfinite(seconds)]))
    if not steps.any():
        raise StampError("its times do not advance")
    return float(np.median(steps[steps > 0]))


def read_times(stamps: list[str], lines: np.ndarray, title: str, request: Request) -> Times:
    """Read a column of stamps. `title` is its name, which may give a unit, and `lines` are for messages."""
    sample = [stamp for stamp in stamps[:200] if stamp]
    if sum(number(stamp) is not None and not COMPACT.match(stamp) for stamp in sample) > len(sample) / 2:
        values = numbers(stamps)
        if not _is_hhmmss(values):
            return _from_numbers(values, lines, title)
        stamps = ["" if np.isnan(n) else f"{n // 10_000:.0f}:{n // 100 % 100:.0f}:{n % 100:.0f}" for n in values]
    if sample and TWO_PARTS.fullmatch(sample[0]):
        elapsed_s = _minutes_and_seconds(stamps, title)
        if elapsed_s is not None:
            return _in_order(elapsed_s, lines, None, request, on_a_clock=False)
    return _from_clocks(stamps, lines, request)


def _from_clocks(stamps: list[str], lines: np.ndarray, request: Request) -> Times:
    """Read times of day, with or without dates."""
    if len(stamps) < 2:
        raise StampError("it has only one row")
    clocks_s, zones_s, dates = split_stamps(stamps)
    known = np.flatnonzero(np.isfinite(clocks_s))
    if len(known) < 2:
        raise StampError(f"line {lines[0]}: {stamps[0][:40]!r} is not a time")
    days, first_date = days_of([dates[row] for row in known.tolist()])
    start = first_date + timedelta(seconds=clocks_s[known[0]] % DAY_S)
    seconds = clocks_s.copy()
    if days is None:
        seconds[known] = np.unwrap(clocks_s[known], period=DAY_S)
    else:
        seconds[known] += days * DAY_S
    if clocks_s[known].min() >= HOUR_S and clocks_s[known].max() < 13 * HOUR_S:
        seconds[known] = _without_am_and_pm(seconds[known], clocks_s[known], days is None)
    return _in_order(seconds - zones_s, lines, start, request, on_a_clock=not zones_s.any())


def _from_numbers(values: np.ndarray, lines: np.ndarray, title: str) -> Times:
    """Read elapsed time, Unix time, the seconds of the day or a spreadsheet's days."""
    seconds, known = values * _unit_s(values, title), np.isfinite(values)
    if seconds[known].max() <= DAY_S and np.diff(seconds[known]).min() < HOUR_S - DAY_S:  # a time of day
        seconds[known] = np.unwrap(seconds[known], period=DAY_S)
    counts = _named_unit_s(title) is None and typical_step(values) == 1 and values[known][0] <= 1
    return replace(_in_order(seconds, lines, None, Request(), on_a_clock=False), may_count_rows=bool(counts))


def _minutes_and_seconds(stamps: list[str], title: str) -> np.ndarray | None:
    """Read a stopwatch's `12:34` as seconds, or return None where such stamps may be hours and minutes.

    A stopwatch counts past 24, and may turn at 60 or gain its hours.
    """
    parts = [TWO_PARTS.fullmatch(stamp) for stamp in stamps]
    known = [match for match in parts if match]
    beyond_a_clock = any(int(match[1]) > 24 or len(match[2]) > 2 for match in known)
    if not re.search(MINUTES_AND_SECONDS, simplify(title)) and (not beyond_a_clock or "hh mm" in simplify(title)):
        return None
    seconds = np.array([60 * int(one[1]) + float(one[2].replace(",", ".")) if one else np.nan for one in parts])
    if len(known) < len(stamps):
        return np.where(np.isnan(seconds), split_stamps(stamps)[0], seconds)
    turns_at_60 = seconds.max() < HOUR_S and np.diff(seconds).min(initial=0) < 60 - HOUR_S
    return np.unwrap(seconds, period=HOUR_S) if turns_at_60 else seconds


def split_stamps(stamps: list[str]) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return each stamp's seconds after midnight, its zone's offset, and the text of its date."""
    # The stamps of one minute differ only in two digits, so the rest is parsed once for all of them.
    minutes: dict[str, int] = {}
    minute_of, seconds = [], []
    for stamp in stamps:
        at = stamp.find(":") + 3
        second = SECONDS.get(stamp[at : at + 3], 0) if at > 3 else 0
        minute = f"{stamp[:at]}:00{stamp[at + 3 :]}" if second else stamp
        minute_of.append(minutes.setdefault(minute, len(minutes)))
        seconds.append(second)
    clocks_s, zones_s, dates = zip(*map(_split_stamp, minutes), strict=True)
    return np.take(clocks_s, minute_of) + seconds, np.take(zones_s, minute_of), [dates[minute] for minute in minute_of]


def _split_stamp(stamp: str) -> tuple[float, float, str]:
    if ":" not in stamp:
        stamp = COMPACT.sub(r"\1 \2:\3:\4", DOTTED.sub(r"\1\2:\3:\4", stamp))
    match = CLOCK.search(stamp) if len(stamp) <= 2 * LONGEST_STAMP else None
    if match is None:
        return np.nan, 0, ""
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = match.groups()
    date = f"{stamp[: match.start()]} {stamp[match.end() :]}"
    if not half and int(hours) <= 12:
        for name, words in HALVES_OF_THE_DAY.items():
            date, found = re.subn(rf"(?<![^\W\d])({words})(?![^\W\d])\.?", "", date)
            if found:
                half = name
    hour = int(hours)
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    second = float(seconds.replace(",", ".")) if seconds else 0.0
    clock_s = hour * HOUR_S + int(minutes) * 60 + second if int(minutes) < 60 and second < 61 else np.nan
    zone_s = int(f"{sign}1") * (int(zone_hours) * HOUR_S + int(zone_minutes or 0) * 60) if sign else 0
    return clock_s, zone_s, date


def days_of(dates: list[str]) -> tuple[np.ndarray | None, datetime]:
    """Return each row's days since the first, or None where only the clock can tell, and the first date if plain.

    Of day first, month first and year first, the right reading is the one in which the night spans least.
    """
    cleaned = {text: re.sub(r"^[\s,T]+|[\s,T]+$", "", text) for text in dict.fromkeys(dates)}
    if len(cleaned) > 400:
        raise StampError("its dates change in nearly every row")
    if not all(cleaned.values()):
        return None, UNKNOWN_DATE
    first_text, *others = cleaned.values()
    readings = []
    for order, (first_year, later_year) in product([(False, False), (True, False), (False, True)], ASSUMED_YEARS):
        try:
            readings.append([_date(first_text, *order, first_year), *(_date(t, *order, later_year) for t in others)])
        except (ValueError, OverflowError):
            continue
    if not readings:
        if len(cleaned) > 2:
            raise StampError(f"{first_text[:40]!r} is not a date")
        return None, UNKNOWN_DATE  # one night, with month names of another language
    spans = [max(reading) - min(reading) for reading in readings]
    best = [reading for reading, span in zip(readings, spans, strict=True) if span == min(spans)]
    day_of = {text: (date - best[0][0]).days for text, date in zip(cleaned, best[0], strict=True)}
    first = best[0][0] if len({reading[0] for reading in best}) == 1 else UNKNOWN_DATE
    # Some devices write the start's date on every row.
    return (np.array([day_of[text] for text in dates]) if min(spans) else None), first


def _date(text: str, day_first: bool, year_first: bool, assumed_year: int) -> datetime:
    starts_with_year = bool(re.match(r"\d{4}(?!\d\d$)", text))
    order = {"dayfirst": day_first and not starts_with_year, "yearfirst": year_first}
    date = parser.parse(text, default=datetime(assumed_year, 1, 1), ignoretz=True, **order)
    return datetime(date.year, date.month, date.day)


def _without_am_and_pm(seconds: np.ndarray, clocks_s: np.ndarray, undated: bool) -> np.ndarray:
    """Unwrap a clock of twelve hours, on which 1:00:00 follows 12:59:59 and the date may turn at 12:00:00."""
    turns = (clocks_s[:-1] >= 12 * HOUR_S) & (clocks_s[1:] < 2 * HOUR_S)
    jumps = np.abs(np.diff(seconds) - DAY_S) < HOUR_S
    return np.unwrap(clocks_s, period=DAY_S / 2) if turns.any() or (jumps.any() and not undated) else seconds


def _is_hhmmss(values: np.ndarray) -> bool:
    """Say whether numbers are clocks such as 234000.

    Seconds that count on would pass 60 in their last two digits, and milliseconds would never change them.
    """
    known = values[np.isfinite(values)]
    fits = np.all((known % 1 == 0) & (known >= 0) & (known < 240_000) & (known % 100 < 60) & (known // 100 % 100 < 60))
    return bool(fits and len(np.unique(known % 100)) >= 6 and len(np.unique(known // 100)) > 2)


def _named_unit_s(title: str) -> float | None:
    return next((unit_s for names, unit_s in UNITS_S.items() if re.search(rf"\b({names})\b", simplify(title))), None)


def _unit_s(values: np.ndarray, title: str) -> float:
    """Return the seconds in the unit of numeric times, by their size, their title or their step."""
    size, step = np.nanmedian(np.abs(values)), typical_step(values)
    for unix_time, unit_s in ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3)):
        if size > unix_time:
            return unit_s
    if named := _named_unit_s(title):
        return named
    if step < 1e-4:
        return DAY_S  # as spreadsheets count
    steps = np.abs(np.diff(values))
    mean_step = steps[steps <= 3 * step].mean() if np.any(steps <= 3 * step) else step  # stamps are rounded
    if any(abs(mean_step * per_unit / seconds - 1) < 0.03 for per_unit in (60, HOUR_S) for seconds in (1, 2, 3, 4)):
        raise StampError(f"its times step by {mean_step:.3g}, and its header does not say of what unit, such as (min)")
    return 0.001 if step >= 500 and size < 1e9 else 1


def possible_dates(text: str) -> set[datetime]:
    """Return each way to read a date that stands alone."""
    found: set[datetime] = set()
    if len(re.findall(r"\w+", text)) < 3:
        return found
    for day_first in (False, True):
        with suppress(ValueError, OverflowError):
            found.add(_date(text, day_first, False, UNKNOWN_DATE.year))
    return found


def _in_order(
    seconds: np.ndarray, lines: np.ndarray, start: datetime | None, request: Request, on_a_clock: bool
) -> Times:
    """Count the seconds from the earliest row, undo changes of the clock, and refuse times that go back."""
    known = np.flatnonzero(np.isfinite(seconds))
    step, jumps = typical_step(seconds), np.diff(seconds[known])
    if np.sum(jumps < 0) > np.sum(jumps > 0) and np.all(jumps <= 0):  # the newest row is first
        return Times(seconds - seconds[known[-1]])
    warnings, slack_s = [], max(2 * step, 2)
    for at in np.flatnonzero((jumps < -slack_s) | (jumps > HOUR_S - slack_s)):
        line, hours = lines[known[at + 1]], np.sign(jumps[at])
        whole_hour = on_a_clock and abs(jumps[at] - step - hours * HOUR_S) <= slack_s
        if hours < 0 and not whole_hour:
            raise StampError(f"line {line}: the time goes back by {-jumps[at]:.0f} s")
        if not whole_hour:
            continue
        if hours < 0:
            taken = "clock-change"
            warnings.append(f"line {line}: the clock goes back an hour, which is taken as a clock change")
        elif request.hour_jump:
            taken = request.hour_jump
        else:
            lands = (start or UNKNOWN_DATE) + timedelta(seconds=float(seconds[known[at + 1]] - seconds[known[0]]))
            taken = "clock-change" if _is_when_clocks_change(lands) else "gap"
            option = request.options.hour_jump
            warnings.append(
                f"line {line}: the clock jumps an hour ahead, which is taken as a {taken.replace('-', ' ')}; "
                f"{option} gap or {option} clock-change settles it"
            )
        if taken == "clock-change":
            seconds[known[at + 1] :] -= hours * HOUR_S
    return Times(seconds - np.nanmin(seconds), start, warnings)


def _is_when_clocks_change(moment: datetime) -> bool:
    is_such_a_day = moment.weekday() == SUNDAY and moment.month in CLOCK_CHANGE_MONTHS
    return is_such_a_day and moment.hour <= 4 and moment.minute == 0

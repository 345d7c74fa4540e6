"""The nights and minutes in which a model is most wrong. These pages name nights, so they get their own folder."""

import re
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd

from apnealab.core.files import atomic, write_text
from apnealab.core.recording import MINUTE_S
from apnealab.errors import ApnealabError
from apnealab.evaluation.bootstrap import Estimate
from apnealab.evaluation.clinical import is_patient
from apnealab.evaluation.metrics import THRESHOLD, counts_by
from apnealab.evaluation.tallies import RECORDED
from apnealab.report.pages import (
    SINGLE_PAGE_SIGN,
    Link,
    Section,
    Table,
    filled,
    is_single_page,
    write_single_page,
)
from apnealab.report.site_findings import SiteFindings
from apnealab.report.wording import bracketed, tenths
from apnealab.scoring.adaptation.as_scored import ExaminedNight
from apnealab.scoring.chart import ComparedNight, Scorer
from apnealab.scoring.clock import Clock
from apnealab.scoring.page import page
from apnealab.scoring.scored_night import scored_night

INDEX = "index.html"
IGNORE_ALL = "# apnealab's pages of single nights name patients, so git must not take them.\n*\n"
MOST_PAGES = 10
STRETCHES, STRETCH_MINUTES = ("worst at", "then"), 20
LONGEST_NAME = 50  # characters of a night's name in its file's


def folder_beside(summary: Path) -> Path:
    return summary.with_name(f"{summary.stem}-nights")


def require_own_folder(folder: Path) -> None:
    """Refuse a folder that holds anything but the pages of an earlier run, and files that the system has hidden."""
    if not folder.exists() and not folder.is_symlink():
        return
    if not folder.is_dir():
        raise ApnealabError(f"{folder}: exists and is no folder of apnealab's, so give the page another name")
    for path in sorted(folder.iterdir()):
        if path.name == ".gitignore":
            is_ours = path.is_file() and path.read_bytes() == IGNORE_ALL.encode()
        else:
            is_ours = path.name.startswith(".") or _is_our_page(path)
        if not is_ours:
            raise ApnealabError(f"{path}: is no file of apnealab's, so move it, or give the page another name")


def _is_our_page(path: Path) -> bool:
    return bool(re.fullmatch(rf"(?s){INDEX}|\d\d-.*\.html", path.name)) and is_single_page(path)


def write_worst_nights(findings: SiteFindings, folder: Path) -> None:
    """Write a list of all nights, the worst first, and a page for each of the worst."""
    require_own_folder(folder)
    write_text(folder / ".gitignore", IGNORE_ALL)
    for earlier in filter(_is_our_page, sorted(folder.iterdir())):
        earlier.unlink()
    examined, minutes = findings.site.examined or {}, findings.predictions.minutes.groupby("night")
    worst: list[dict[str, str]] = []
    others = []
    for place, night in enumerate(_worst_first(findings).itertuples(), 1):
        estimate = bracketed(Estimate(night.estimate, night.low, night.high), tenths)
        cells = {
            "night": night.night,
            "estimate": estimate + (", negative" if night.is_cleared else ""),
            "your AHI": _truth_words(night.known_lowest, night.known_highest),
            "wrong minutes": f"{night.fn} missed, {night.fp} false",
        }
        found = examined.get(night.night)
        if len(worst) == MOST_PAGES or not found or not found.in_hours(night.hours).counted.any():
            others.append(cells)
            continue
        own, name = minutes.get_group(night.night), f"{place:02}-{night.night[:LONGEST_NAME]}.html"
        _write_night(folder / name, night.night, found, night.hours, _scorer(findings, night.night, own))
        address, clock = quote(name, errors="surrogateescape"), Clock.of(found.channel.start)
        cells["night"] = Link(night.night, address)
        for column, at_s in zip(STRETCHES, _stretches(own), strict=False):
            cells[column] = Link(clock.label(at_s), f"{address}#from-{at_s}-for-{STRETCH_MINUTES * MINUTE_S}")
        worst.append(cells)
    text = (
        "A patient's night that is called negative comes first, and then those with the most wrong minutes or the "
        f"largest error of the AHI. A time leads to the {STRETCH_MINUTES} minutes with the most errors. "
        "These pages name your nights, so keep them as you keep the recordings."
    )
    tables = [Table("", worst), *filled(Table("The other nights", others))]
    title = f"Where {findings.site.model.name} is most wrong"
    write_single_page(title, "", [Section("nights", "", text, tables)], folder / INDEX)


def _worst_first(findings: SiteFindings) -> pd.DataFrame:
    """Return a row for each night in the usual hours. One that is far off in either way comes early."""
    usual, recorded = findings.nights_in(findings.usual_hours), findings.nights_in(RECORDED)
    nights = pd.concat([usual, recorded]).drop_duplicates("night").reset_index(drop=True)
    minutes = findings.predictions.minutes
    nights = nights.join(counts_by(minutes.assign(**_where_called(minutes)), "night"), on="night")
    wrong = nights["fp"] + nights["fn"]
    off = (nights["estimate"] - nights["estimate"].clip(nights["known_lowest"], nights["known_highest"])).abs()
    ranks = pd.concat([one.where(one > 0).rank(ascending=False) for one in (wrong, off)], axis=1).min(axis=1)
    is_cleared = is_patient(nights) & (nights.get("screening") == "negative")
    nights = nights.assign(is_cleared=is_cleared, rank=ranks, wrong=wrong)
    return nights.sort_values(["is_cleared", "rank", "wrong", "night"], ascending=[False, True, False, True])


def _where_called(minutes: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the columns in which no unscorable minute is an error, since a night's page shows no call for it."""
    return {column: minutes[column] * minutes["scorable"] for column in ("label", "probability")}


def _stretches(minutes: pd.DataFrame) -> list[int]:
    """Return the starts of the stretches with the most wrong minutes, the worst first."""
    is_wrong = minutes["scorable"] & (minutes["label"] != (minutes["probability"] >= THRESHOLD))
    wrong = np.sort(minutes.loc[is_wrong, "start_s"].to_numpy(int))
    starts: list[int] = []
    while len(wrong) and len(starts) < len(STRETCHES):
        ends = np.searchsorted(wrong, wrong + STRETCH_MINUTES * MINUTE_S)
        first = int(np.argmax(ends - np.arange(len(wrong))))
        starts.append(int(wrong[first]))
        wrong = np.delete(wrong, slice(first, ends[first]))
    return starts


def _truth_words(lowest: float, highest: float) -> str:
    if np.isnan(lowest) or lowest == highest:
        return tenths(lowest)
    return f"{lowest:g} or more" if np.isinf(highest) else f"{lowest:g} to {highest:g}"


def _scorer(findings: SiteFindings, night: str, minutes: pd.DataFrame) -> Scorer:
    events = findings.site.references.events
    own = events.loc[events["night"] == night, ["onset_s", "duration_s", "type"]]
    labels = dict(zip((minutes["start_s"] // MINUTE_S).astype(int), minutes["label"], strict=True))
    return Scorer(list(own.itertuples(index=False, name=None)), labels)


def _write_night(path: Path, name: str, night: ExaminedNight, hours: str, scorer: Scorer) -> None:
    """Write the page of `score` with the scorer's events, our sign, and a script that follows the list's links."""
    scored = scored_night(Path(name), [night.channel], night.in_hours(hours))
    scored = replace(scored, stages=night.sleep.stages if night.sleep else None)
    html = page(ComparedNight(**vars(scored), scorer=scorer))
    head, end, tail = html.replace(b"<head>", f"<head>\n{SINGLE_PAGE_SIGN}".encode(), 1).rpartition(b"</script>")
    with atomic(path) as temporary:
        temporary.write_bytes(head + (files(__package__) / "templates" / "stretch.js").read_bytes() + end + tail)

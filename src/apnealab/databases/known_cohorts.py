"""What the names of public cohorts' files say: whose night it is, and how its breathing was scored."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

BY_AMPLITUDE = "3-percent-or-arousal"  # the rule for hypopneas that were marked whatever followed them
STAGES_SITES = "bogn|gsbb|gsdv|gslh|gssa|gssw|mayo|msmi|msnf|msqw|msth|mstr|stlk|stnf"
OTHERS_OF_THE_NSRR = "abc|apples|bestair|ccshs|cfs|haassa|hchs|heartbeat|homepap|numom2b|sof"
NSRR_RECORDINGS = "polysomnography"
# The NSRR keeps other tables of the same nights in these folders, beside or inside that one.
NSRR_SIDE_FOLDERS = {"actigraphy", "annotations-rpoints", "datasets", "documentation", "forms", "overlap"}


@dataclass(frozen=True)
class KnownCohort:
    title: str
    naming: str  # a pattern for the start of a file's name, in lower case, with its `id` and any `visit`
    subject: str  # a subject's name, from the pattern's groups
    folder: str = ""  # that its files must lie in, where the naming alone could be anyone's
    hypopneas: str | None = None  # the rule that its own AHI follows
    unsure: str | None = None  # what its scorers meant by Profusion's spare tag
    visits: Mapping[str, str] = field(default_factory=dict)  # as its table of subjects numbers them


COHORTS = [
    KnownCohort("SHHS", r"shhs(?P<visit>[12])?[-_](?P<id>\d+)", "shhs-{id}", hypopneas=BY_AMPLITUDE),
    KnownCohort("MESA", r"mesa([-_]sleep)?[-_](?P<id>\d+)", "mesa-{id}", hypopneas=BY_AMPLITUDE, unsure="hypopnea"),
    KnownCohort(
        "MrOS",
        r"mros[-_]visit(?P<visit>\d)[-_](?P<id>[a-z]*\d+)",
        "mros-{id}",
        hypopneas=BY_AMPLITUDE,
        unsure="hypopnea",
    ),
    KnownCohort(
        "CHAT",
        r"chat[-_](?P<visit>baseline|followup|nonrandomized)([-_]nonrandomized)?[-_](?P<id>\d+)",
        "chat-{id}",
        hypopneas="all",
        unsure="mixed apnea",
        visits={"baseline": "3", "nonrandomized": "3", "followup": "10"},
    ),
    KnownCohort("the Wisconsin Sleep Cohort", r"wsc-visit(?P<visit>\d)-(?P<id>\d+)", "wsc-{id}"),
    KnownCohort(
        "the NSRR", rf"(?P<study>{OTHERS_OF_THE_NSRR})-(?P<visit>[a-z][\w-]*)-(?P<id>\d{{4,}})", "{study}-{id}"
    ),
    KnownCohort("the NCH Sleep DataBank", r"(?P<id>\d{1,6})_(?P<visit>\d{1,6})", "nch-{id}", folder="sleep_data"),
    KnownCohort("STAGES", rf"(?P<id>({STAGES_SITES})\d{{5}})", "{id}"),
    KnownCohort("PSG-Audio", r"(?P<id>\d{8})-100507", "{id}-100507"),
    KnownCohort("PhysioNet's 2018 challenge", r"(?P<id>t[re]\d\d-\d{4})", "{id}"),
    KnownCohort("MIT-BIH's slpdb", r"(?P<id>slp\d\d)[abx]?", "{id}"),
    KnownCohort("Sleep-EDF", r"(?P<id>s[ct][47]\d\d)\d[efgj]0", "{id}"),
    KnownCohort("DREAMT", r"(?P<id>s\d{3})_(psg|whole)_df", "{id}"),
    KnownCohort("BIDS", r"(?P<id>sub-[a-z0-9]+)(?=_)", "{id}"),
]


class KnownNight(NamedTuple):
    """What a file's name says of its night. `id` and `visit` are as its cohort's table of subjects has them."""

    cohort: KnownCohort
    subject: str
    id: str
    visit: str


def known_night(path: Path) -> KnownNight | None:
    """Return what a file's name says, if it is named as a known cohort names its files."""
    for cohort in COHORTS:
        match = re.match(rf"{cohort.naming}(?![a-z0-9])", path.name, re.IGNORECASE)
        if match and cohort.folder in ("", path.parent.name.lower()):
            visit = (match.groupdict().get("visit") or "").lower()
            subject = cohort.subject.format_map(match.groupdict())
            return KnownNight(cohort, subject, match["id"], cohort.visits.get(visit, visit))
    return None

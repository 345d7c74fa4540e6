"""How databases are fetched, and how a folder of one's own is read."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from apnealab.core.recording import SleepStage
from apnealab.core.settings import Count, Name, NotNegative, Positive, Settings

FOLDER_LAYOUT = "folder"
# Each public database's layout and labelling rule, as the study has them.
PUBLIC = {"hugcdn": ("hugcdn", "either-half"), "apnea-ecg": ("apnea_ecg", "given"), "ucddb": ("ucddb", "ten-seconds")}
FOR_ANY_LAYOUT = {"path", "keep_misfit_events"}  # of the settings under `folder`
NAMING_NIGHTS = ("exclude", "without_events", "events_late_s", "scored_between_s", "keep_misfit_events")


class Download(Settings):
    """How long a download waits for an answer, and how often it tries."""

    timeout_s: Positive
    attempts: Count
    backoff_s: NotNegative


class Folder(Settings):
    path: str = "."  # inside `own_recordings`
    people: str | None = None
    one_night_per_subject: bool = False  # whatever the names suggest
    scorer: Count = 1  # where a night has several scorers' tables
    event_types: Annotated[list[str], Field(min_length=1)] = [
        f"{cause} {event}".strip()
        for cause in ("", "obstructive", "central", "mixed")
        for event in ("apnea", "hypopnea")
    ]
    extra_event_types: list[str] = []
    ignored_types: list[str] = []
    read_as: dict[str, str] = {}  # a name that we know, for one of the scorer's own
    hypopneas: Literal["all", "3-percent-or-arousal", "3-percent", "4-percent-or-arousal", "4-percent"] | None = None
    without_events: list[str] = []  # nights that were scored, and had none
    align: Literal["clocks", "time-of-day", "starts"] = "clocks"
    events_late_s: float | dict[str, float] = 0.0  # of all nights, or of each that is named
    scored_between_s: dict[str, Annotated[list[NotNegative], Field(min_length=2)]] = {}  # starts and ends in turn
    keep_misfit_events: bool | list[str] = False  # though they do not line up with the desaturations
    stage_codes: dict[SleepStage, list[int]] = {}  # the numbers that stand for each stage in a table
    hour_jump: Literal["gap", "clock-change"] | None = None
    spo2_channel: str | None = None
    ecg_channel: str | None = None
    channels: dict[Name, str] = {}  # a label for any kind of signal
    rate: Positive | None = None
    exclude: list[str] = []

    @model_validator(mode="after")
    def _stays_inside(self) -> Self:
        if any(Path(name).is_absolute() or ".." in Path(name).parts for name in (self.path, self.people or "")):
            raise ValueError("`path` and `people` are relative, and stay inside `own_recordings`, which DVC watches")
        return self

    @model_validator(mode="after")
    def _has_one_stage_for_each_code(self) -> Self:
        codes = [code for of_stage in self.stage_codes.values() for code in set(of_stage)]
        if len(codes) > len(set(codes)):
            raise ValueError("`stage_codes` gives one number to two stages")
        return self

    @model_validator(mode="after")
    def _one_label_for_a_kind(self) -> Self:
        for kind in self.channels:
            if getattr(self, f"{kind}_channel", None) is not None:
                raise ValueError(f"`channels.{kind}` and `{kind}_channel` say the same; keep one")
        return self

    @property
    def finds_people(self) -> bool:
        """Whether a people.csv is read unasked. `people: null` turns that off, which no dump of the settings shows."""
        return "people" not in self.model_fields_set

    def named_nights(self) -> dict[str, Collection[str]]:
        """Return each setting that names nights, with those names."""
        return {key: value for key in NAMING_NIGHTS if isinstance(value := getattr(self, key), list | dict) and value}

    def with_nights_renamed(self, names: Mapping[str, str]) -> Self:
        """Return a copy whose settings call nights by these new names."""
        renamed = {
            key: {names.get(night, night): value for night, value in nights.items()}
            if isinstance(nights, dict)
            else [names.get(night, night) for night in nights]
            for key, nights in self.named_nights().items()
        }
        return self.model_copy(update=renamed)

    def late_s(self, night: str) -> float:
        return self.events_late_s.get(night, 0) if isinstance(self.events_late_s, dict) else self.events_late_s

    def keeps_misfit(self, *names: str) -> bool:
        """Tell whether a night with these names keeps events that do not line up."""
        kept = self.keep_misfit_events
        return kept if isinstance(kept, bool) else any(name in kept for name in names)

    def channel_setting(self, kind: str) -> tuple[str, str | None]:
        """Return the name of the setting that chooses a kind's channel, and its value."""
        own_key = f"{kind}_channel"
        if own_key in type(self).model_fields and kind not in self.channels:
            return own_key, getattr(self, own_key)
        return f"channels.{kind}", self.channels.get(kind)

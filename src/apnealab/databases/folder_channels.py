"""Reading the channels of a cohort's recordings, as the settings under `folder` say."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from apnealab.core.recording import DAY_S, Beats, Signal
from apnealab.databases.folder_files import NightFiles
from apnealab.databases.options import Folder
from apnealab.errors import ApnealabError
from apnealab.formats.any_format import read_if_present
from apnealab.formats.channels import Channel, NoChannelError, OptionNames, Request, check_size
from apnealab.signals.kind import KINDS, find_kind

MOST_OVERLAP_S = 60  # of two parts of a night


@dataclass(frozen=True)
class ChannelReader:
    """The reader of a recording's channels. `settings_key` comes before a setting's name in advice."""

    settings: Folder
    settings_key: str
    warn: Callable[..., None]
    _spans: dict[Path, list[tuple[float, float]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in self.settings.channels:
            try:
                made_from = find_kind(name).made_from
            except ApnealabError as error:
                raise ApnealabError(f"{self.settings_key}channels: {error}") from error
            if made_from and name not in made_from:
                raise ApnealabError(
                    f"{self.settings_key}channels: {name} is made from {made_from[0]}; name that channel"
                )

    def request(self, kind: str | None) -> Request:
        """Return the request for a kind of signal, or for any of the usual ones."""
        setting, label = self.settings.channel_setting(kind or "spo2")
        options = OptionNames(*(self.settings_key + name for name in (setting, "rate", "hour_jump")))
        return Request([kind] if kind else Request.kinds, label, self.settings.rate, self.settings.hour_jump, options)

    def read(self, files: NightFiles, kind: str) -> Channel | None:
        """Read a night's channel of one kind, if it has it. Its parts are joined, with no reading between them."""
        if not files.parts:
            return self._of_file(files.recording, kind)
        placed = zip(files.recordings, self.spans_of_parts(files), strict=True)
        found = [(channel, span) for path, span in placed if (channel := self._of_file(path, kind))]
        if not found:
            return None
        first = found[0][0]
        rate, duration_s = first.signal.rate, self.spans_of_parts(files)[-1][1]
        if any(channel.signal.rate != rate for channel, _ in found):
            raise ApnealabError(f"{files.recording}: the parts of its night have {kind} at different rates")
        check_size(files.recording, duration_s, duration_s * rate)
        values = np.full(round(duration_s * rate), np.nan, np.float32)
        for channel, (start_s, _) in found:
            rest = values[round(start_s * rate) :]
            rest[: len(channel.signal.values)] = channel.signal.values[: len(rest)]
        beats = first.beats and Beats(
            np.concatenate([one.beats.times_s + start_s for one, (start_s, _) in found if one.beats]),
            np.concatenate([one.beats.intervals_s for one, _ in found if one.beats]),
        )
        start = self._first_of(files.recording).start
        return replace(first, signal=Signal.from_samples(values, rate), beats=beats, start=start)

    def spans_of_parts(self, files: NightFiles) -> list[tuple[float, float]]:
        """Return when each part starts and ends: by its clock, or end to end if the parts' clocks are all alike."""
        if files.recording not in self._spans:
            channels = list(map(self._first_of, files.recordings))
            lengths_s = [channel.signal.duration_s for channel in channels]
            clocks = [channel.start for channel in channels if channel.start]
            if len(set(clocks)) > 1 and len(clocks) == len(channels):
                is_dated = all(clock.date() != clocks[0].date() or clock >= clocks[0] for clock in clocks)
                if is_dated and not all(timedelta() <= clock - clocks[0] < timedelta(1) for clock in clocks):
                    raise ApnealabError(f"{files.recording}: its parts are days apart; give each night its own name")
                starts_s = [(clock - clocks[0]).total_seconds() % DAY_S for clock in clocks]
            elif files.lacks_a_part:
                raise ApnealabError(f"{files.recording}: a part of its night is missing, and no clock places the rest")
            else:
                starts_s = [0, *accumulate(lengths_s[:-1])]
            spans = [(start_s, start_s + length_s) for start_s, length_s in zip(starts_s, lengths_s, strict=True)]
            if any(after[0] < before[1] - MOST_OVERLAP_S for before, after in pairwise(spans)):
                raise ApnealabError(f"{files.recording}: the parts of its night overlap, by their clocks")
            self._spans[files.recording] = spans
        return self._spans[files.recording]

    def gaps_between_parts(self, files: NightFiles) -> list[tuple[float, float]]:
        spans = self.spans_of_parts(files) if files.parts else []
        return [(before[1], after[0]) for before, after in pairwise(spans)]

    def _of_file(self, recording: Path, kind: str) -> Channel | None:
        channel = read_if_present(recording, self.request(kind))
        if channel is None:
            return None
        warnings = [*channel.warnings, *filter(None, [find_kind(kind).contradiction(channel.label, channel.unit)])]
        self.warn(*(f"{recording}: {warning}" for warning in warnings))
        return replace(channel, warnings=warnings)

    def read_beats(self, files: NightFiles) -> Beats | None:
        """Read a list of heartbeats. Beside an ECG it is passed over, as `apnealab score` passes it over."""
        channel = self.read(files, "rr")
        return channel.beats if channel and not self.read(files, "ecg") else None

    def read_any(self, files: NightFiles) -> Channel:
        """Read the first channel that there is, which gives the night's clock and length."""
        first = self._first_of(files.recording)
        return (self.read(files, first.kind) or first) if files.parts else first

    def _first_of(self, recording: Path) -> Channel:
        for kind in dict.fromkeys([*Request.kinds, *KINDS.names()]):
            if self.is_recorded(kind) and (channel := self._of_file(recording, kind)):
                return channel
        advice = f"set {self.settings_key}spo2_channel"
        raise NoChannelError(f"{recording}: has no channel labelled as SpO2 or ECG; {advice}")

    @staticmethod
    def is_recorded(kind: str) -> bool:
        return kind in find_kind(kind).recorded_as

    def has_a_signal(self, path: Path) -> bool:
        """Tell whether a file can be read as a recording."""
        try:
            self._first_of(path)
        except ApnealabError:
            return False
        return True

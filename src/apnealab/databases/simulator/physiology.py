"""A simulated subject: breathing events, and what an oximeter and an ECG make of them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from apnealab.core.recording import Event, EventScoring

# The P, Q, R, S and T waves: seconds from the R peak, width in seconds, height in mV.
WAVES = [(-0.18, 0.025, 0.12), (-0.03, 0.01, -0.12), (0.0, 0.012, 1.1), (0.035, 0.012, -0.25), (0.26, 0.05, 0.3)]
SILENT_SHARE = 0.15  # of events that leave SpO2 as it was
FALSE_DIPS_PER_HOUR = 2
DROPOUTS_PER_HOUR = 0.7


@dataclass(frozen=True)
class Subject:
    """A subject's traits, which stay the same from night to night."""

    baseline: float  # SpO2 in percent
    fall_per_s: float  # percent of SpO2 lost per second of an event
    delay_s: float  # from the lungs to the finger
    heart_rate: float
    heart_swing: float  # beats per minute gained as breathing resumes
    ecg_gain: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Subject":
        """Return a subject whose traits are drawn evenly from plausible ranges."""
        return cls(
            baseline=rng.uniform(93, 98),
            fall_per_s=rng.uniform(0.12, 0.3),
            delay_s=rng.uniform(12, 25),
            heart_rate=rng.uniform(55, 75),
            heart_swing=rng.uniform(3, 12),
            ecg_gain=rng.uniform(0.7, 1.4),
        )


class SimulatedNight:
    """A night's events and beats, from which it makes signals when asked.

    `burden` is the share of the night spent in runs of events.
    """

    def __init__(self, subject: Subject, burden: float, duration_s: int, rng: np.random.Generator) -> None:
        self.duration_s = duration_s
        self._subject, self._rng = subject, rng
        self._seconds = np.arange(duration_s)
        self.scoring = EventScoring(self._draw_events(burden), duration_s)
        self._breathing = np.ones(duration_s)
        for event in self.scoring.events:
            self._breathing[int(event.onset_s) : int(event.onset_s + event.duration_s)] = 0.15
        self.beats_s = self._draw_beats()

    def spo2(self, rate: int, blunted: bool = False) -> np.ndarray:
        """Return SpO2 in whole percent, as an oximeter shows it, with 0 for no reading.

        A blunted subject hardly desaturates.
        """
        rng, subject = self._rng, self._subject
        level = subject.baseline + self._drift(120, 0.6) + self._drift(4, 0.35)
        false_dips = [Event(onset, rng.uniform(8, 22)) for onset in self._scattered(FALSE_DIPS_PER_HOUR)]
        for event in [event for event in self.scoring.events if rng.random() > SILENT_SHARE] + false_dips:
            depth = subject.fall_per_s * event.duration_s * rng.uniform(0.6, 1.4) * (0.35 if blunted else 1)
            start = event.onset_s + subject.delay_s
            nadir = start + event.duration_s
            level -= self._pulse([start, nadir, nadir + 12], [0, depth, 0])
        shown = np.round(np.clip(uniform_filter1d(level, 4), 60, 100))
        for onset in self._scattered(DROPOUTS_PER_HOUR):
            shown[int(onset) : int(onset + rng.uniform(3, 45))] = 0
        return np.repeat(shown, rate)

    def ecg(self, rate: int) -> np.ndarray:
        """Return the ECG in mV. Breathing sways each beat's height and the baseline; movement adds bursts of noise."""
        times = np.arange(self.duration_s * rate) / rate
        nearest = self.beats_s[np.searchsorted((self.beats_s[1:] + self.beats_s[:-1]) / 2, times)]
        grid = np.linspace(-0.5, 0.5, 1001)
        shape = sum(height * np.exp(-0.5 * ((grid - at) / width) ** 2) for at, width, height in WAVES)
        breath = self._breath(times)
        ecg = np.interp(times - nearest, grid, shape) * (1 + 0.2 * breath) + 0.1 * breath
        noise = np.full(len(times), 0.02)
        for onset in self._scattered(DROPOUTS_PER_HOUR):
            noise[int(onset * rate) : int((onset + 50) * rate)] = 0.6
        return np.clip(self._subject.ecg_gain * ecg + noise * self._rng.standard_normal(len(times)), -9, 9)

    def _draw_events(self, burden: float) -> list[Event]:
        """Return the night's events. They come in runs, as they do in one sleep stage or posture."""
        rng = self._rng
        events = []
        mean_run_s = 120 + 900 * burden
        mean_rest_s = mean_run_s * (1 - burden) / burden
        now = rng.uniform(0, mean_rest_s)
        while now < self.duration_s:
            run_end = min(now + rng.gamma(3, mean_run_s / 3), self.duration_s - 45)
            while now < run_end:
                events.append(Event(float(int(now)), float(rng.integers(11, 40))))
                now += events[-1].duration_s + rng.uniform(15, 40)
            now += rng.gamma(3, mean_rest_s / 3)
        return events

    def _draw_beats(self) -> np.ndarray:
        """Return the times of the beats.

        The heart slows during an event and surges after it; arousals without an event cause surges too.
        """
        per_minute = self._subject.heart_rate + self._drift(200, 3) + self._drift(6, 2)
        arousals = [Event(onset, 1) for onset in self._scattered(3 * FALSE_DIPS_PER_HOUR)]
        for start in self._scattered(FALSE_DIPS_PER_HOUR / 2):  # a run of leg movements
            arousals += [Event(start + 35 * number, 1) for number in range(self._rng.integers(4, 10))]
        for event in self.scoring.events + arousals:
            end = event.onset_s + event.duration_s
            swing = self._subject.heart_swing * self._rng.uniform(0, 1.4)
            per_minute += self._pulse([event.onset_s, end, end + 5, end + 16], [0, -0.4 * swing, swing, 0])
        times = np.arange(0, self.duration_s, 0.25)
        rate = np.interp(times, self._seconds, per_minute) + 2.5 * self._breath(times)
        phase = np.cumsum(rate / 60 * 0.25)
        return np.interp(np.arange(1, int(phase[-1])), phase, times)

    def _breath(self, times_s: np.ndarray) -> np.ndarray:
        return np.sin(2 * np.pi * 0.24 * times_s) * np.interp(times_s, self._seconds, self._breathing)

    def _pulse(self, times_s: list[float], heights: list[float]) -> np.ndarray:
        return np.interp(self._seconds, times_s, heights)

    def _drift(self, smoothing_s: float, spread: float) -> np.ndarray:
        noise = gaussian_filter1d(self._rng.standard_normal(self.duration_s), smoothing_s)
        return spread * (noise - noise.mean()) / noise.std()

    def _scattered(self, per_hour: float) -> np.ndarray:
        return self._rng.uniform(0, self.duration_s, self._rng.poisson(per_hour * self.duration_s / 3600))

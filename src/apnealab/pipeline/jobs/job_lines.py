"""What a stage shows of Snakemake's log: a line for each job, and every warning and error."""

import logging
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

from apnealab.core.progress import duration
from apnealab.pipeline.jobs.stage import job_title


@dataclass(frozen=True)
class _Started:
    title: str
    log: str
    at: float


class JobLines(logging.Handler):
    """Prints a line as each of Snakemake's jobs ends, with a guess at the stage's time left."""

    def __init__(self, count_jobs: Callable[[], int], why: Callable[[str], str] = lambda log: "") -> None:
        super().__init__()
        self._count_jobs = count_jobs
        self._why = why  # a job ran again, by its log
        self._total = 0
        self._durations_s: list[float] = []
        self._most_at_once = 1
        self._running: dict[int, _Started] = {}

    def take_over(self, logger: logging.Logger) -> None:
        """Leave only warnings and errors to the logger's own handler of the screen. Its file still gets the rest."""
        for handler in logger.handlers:
            if not isinstance(handler, logging.FileHandler):
                handler.setLevel(logging.WARNING)
        logger.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        facts = vars(record)
        event = facts.get("event")
        if event == LogEvent.JOB_INFO and facts["log"]:  # a rule that only gathers others has no log
            self._start(facts, record.created)
        elif event == LogEvent.JOB_FINISHED and (job := self._running.pop(facts["job_id"], None)):
            self._finish(job, record.created)
        elif event == LogEvent.JOB_ERROR and (job := self._running.pop(facts["jobid"], None)):
            # On a cluster, the message says why the scheduler ended the job.
            _show(f"{job.title} failed; its log is {job.log}. {facts['rule_msg'] or ''}")

    def _start(self, facts: Mapping[str, Any], now: float) -> None:
        if not self._total:
            self._total = self._count_jobs()
        self._running[facts["jobid"]] = _Started(_title(facts["rule_name"], facts["wildcards"]), facts["log"][0], now)
        self._most_at_once = max(self._most_at_once, len(self._running))

    def _finish(self, job: _Started, now: float) -> None:
        self._durations_s.append(now - job.at)
        done = len(self._durations_s)
        line = f"[{done}/{self._total}] {job.title}: done in {duration(now - job.at)}{self._why(job.log)}"
        if done < self._total:
            line += f", about {duration(self._left_s(now))} left in this stage"
        _show(line)

    def _left_s(self, now: float) -> float:
        """Guess that each job takes the mean time so far, and that a running one still needs half of that at least."""
        mean_s = fmean(self._durations_s)
        unfinished = self._total - len(self._durations_s)
        running_s = sum(max(mean_s - (now - job.at), mean_s / 2) for job in self._running.values())
        waiting_s = mean_s * (unfinished - len(self._running))
        return (running_s + waiting_s) / min(self._most_at_once, unfinished)


def _title(rule: str, wildcards: Mapping[str, str]) -> str:
    names = [value for name, value in wildcards.items() if name != "seed"]
    return job_title(rule.partition("_")[0], names, wildcards.get("seed", 0))


def _show(line: str) -> None:
    print(line.strip(), file=sys.stderr, flush=True)

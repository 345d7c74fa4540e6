"""The stages before the search, on ten times HuGCDN's nights against once as many. Both are simulated."""

from typing import Any

from benchmarks.harness import Run
from benchmarks.study import HUGCDN_MINUTES, HUGCDN_NIGHTS, prepare, scratch_study, simulated


def data_stages(nights: int) -> dict[str, Run]:
    with scratch_study({"databases": {"hugcdn": simulated(nights, HUGCDN_MINUTES)}}) as study:
        return prepare(study, "hugcdn")


def measure() -> dict[str, Any]:
    before, large, after = (data_stages(factor * HUGCDN_NIGHTS) for factor in (1, 10, 1))
    small_s = {stage: (before[stage].seconds + after[stage].seconds) / 2 for stage in large}
    return {
        "ten_times_the_nights": {
            "time_ratio": round(sum(run.seconds for run in large.values()) / sum(small_s.values()), 2),
            "time_ratio_by_stage": {stage: round(run.seconds / small_s[stage], 2) for stage, run in large.items()},
            "peak_gb": round(max(run.peak_gb for run in large.values()), 2),
            "peak_gb_with_82": round(max(run.peak_gb for run in before.values()), 2),
        }
    }

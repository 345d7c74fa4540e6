"""The same spread for the default study, which gives the tolerances in params.yaml."""

from typing import Any

from apnealab.errors import ApnealabError
from benchmarks.spread import ranges
from benchmarks.study import scratch_study, search_data

SEEDS = 2  # each is a whole study


def measure() -> dict[str, Any]:
    if search_data() != "real":
        raise ApnealabError("spread_full needs the real recordings: set APNEALAB_MIRROR")
    with scratch_study({}, share_store=True) as study:
        found = ranges(study, SEEDS)
    by_database = {
        database: rows.groupby("model").max().to_dict("index") for database, rows in found.groupby("database")
    }
    return {"spread_of_the_full_study": by_database}

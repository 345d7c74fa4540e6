"""The size of a simulated cohort."""

from typing import Annotated

from pydantic import Field

from apnealab.core.settings import Count, Settings

SIMULATED_LAYOUTS = ["hugcdn", "apnea_ecg", "ucddb", "folder"]


class Simulation(Settings):
    """The number of simulated nights, the length of each, and their seed."""

    nights: Count
    minutes: Annotated[int, Field(ge=10, le=1440)]
    seed: int = 0

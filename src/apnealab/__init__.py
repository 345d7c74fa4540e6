"""Sleep-apnea detection: open a database, evaluate a method beside the study's, and score a new night.

docs/api.md lists these names. Each is imported when it is first used, so `import apnealab` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apnealab.api.compare import compare, evaluate, measure
    from apnealab.api.comparison import Comparison
    from apnealab.api.databases import open_database
    from apnealab.api.fitting import Family, fit_model
    from apnealab.api.search import SearchResult, evolve
    from apnealab.api.site import adapt_model, assess_model
    from apnealab.api.windows import WindowSet, cut_windows
    from apnealab.core.extensions import load_extensions
    from apnealab.core.recording import Beats, EpochScoring, Event, EventScoring, NightInfo, Signal
    from apnealab.databases.database import Database
    from apnealab.databases.layout import Layout, Release
    from apnealab.errors import ApnealabError
    from apnealab.models.family import ClassicalDesign, NetworkDesign
    from apnealab.models.model import Model
    from apnealab.models.nn.layers import Network
    from apnealab.models.spec import Inputs
    from apnealab.scoring.models import load_model
    from apnealab.scoring.scored_night import ScoredNight, score_night
    from apnealab.signals.kind import SignalKind
    from apnealab.signals.night import Night

__all__ = [
    "ApnealabError",
    "Beats",
    "ClassicalDesign",
    "Comparison",
    "Database",
    "EpochScoring",
    "Event",
    "EventScoring",
    "Family",
    "Inputs",
    "Layout",
    "Model",
    "Network",
    "NetworkDesign",
    "Night",
    "NightInfo",
    "Release",
    "ScoredNight",
    "SearchResult",
    "Signal",
    "SignalKind",
    "WindowSet",
    "adapt_model",
    "assess_model",
    "compare",
    "cut_windows",
    "evaluate",
    "evolve",
    "fit_model",
    "load_extensions",
    "load_model",
    "measure",
    "open_database",
    "score_night",
]

_NAMES_BY_MODULE = {
    "api.databases": ["open_database"],
    "api.compare": ["compare", "evaluate", "measure"],
    "api.comparison": ["Comparison"],
    "api.search": ["SearchResult", "evolve"],
    "api.fitting": ["Family", "fit_model"],
    "api.site": ["adapt_model", "assess_model"],
    "api.windows": ["WindowSet", "cut_windows"],
    "core.extensions": ["load_extensions"],
    "core.recording": ["Beats", "EpochScoring", "Event", "EventScoring", "NightInfo", "Signal"],
    "databases.database": ["Database"],
    "databases.layout": ["Layout", "Release"],
    "errors": ["ApnealabError"],
    "models.family": ["ClassicalDesign", "NetworkDesign"],
    "models.model": ["Model"],
    "models.nn.layers": ["Network"],
    "models.spec": ["Inputs"],
    "scoring.models": ["load_model"],
    "scoring.scored_night": ["ScoredNight", "score_night"],
    "signals.kind": ["SignalKind"],
    "signals.night": ["Night"],
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

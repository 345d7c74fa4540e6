"""The library's defaults: the settings and models of the published study, which no edit of a params.yaml changes."""

from functools import cache
from pathlib import Path

from apnealab.errors import ApnealabError
from apnealab.models.spec import Spec
from apnealab.pipeline.workspace.loading import DEFAULTS, load_params
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import model_spec
from apnealab.search.outcome import read_pick

PICKS = Path(__file__).with_name("picks")  # what each search chose


@cache
def published_params() -> Params:
    """Return the settings of the published study, which are also the API's."""
    return load_params(DEFAULTS)


def published_spec(name: str) -> Spec:
    """Return the spec of a published model, with the design that its search picked."""
    params = published_params()
    if name not in params.train.models:
        raise ApnealabError(f"the study has no model {name!r}; it has {', '.join(params.train.models)}")
    entry = params.train.models[name]
    search = entry.searched_by
    return model_spec(params, name, read_pick(PICKS / f"{search}.json").design_within(entry.budget) if search else None)

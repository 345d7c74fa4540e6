"""The study's databases, as the library opens them."""

from apnealab.databases.folder import OwnFolder
from apnealab.databases.layout import LAYOUTS, Layout, find_layout
from apnealab.databases.manifest import NAME
from apnealab.databases.options import FOLDER_LAYOUT
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.job_keys import Used, hashes_of
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.name_table import NameTable
from apnealab.pipeline.workspace.params import Params


def settings_key(database: str) -> str:
    return f"params.yaml: databases.{database}.folder."


def layout_of(params: Params, name: str) -> Layout:
    """Return the layout that reads one of the study's databases."""
    entry = params.databases[name]
    key = f"databases.{name}"
    if entry.layout == FOLDER_LAYOUT:
        return OwnFolder(entry.folder, settings_key(name), NameTable.read(name).night_names)
    try:
        layout = find_layout(entry.layout)
    except ApnealabError as error:
        raise ApnealabError(f"params.yaml: {key}.layout: {error}") from error
    if entry.source == "official" and not (layout.release.url and layout.release.folder):
        raise ApnealabError(f"params.yaml: {key}.source: the layout's release has no url and folder; use `own`")
    return layout


def layouts_of(params: Params, databases: list[str]) -> Used:
    """Return the layouts that read these databases, for a job's key."""
    return [(LAYOUTS, [params.databases[name].layout for name in databases])]


def raw_hashes(databases: list[str]) -> dict[str, str]:
    """Return the hashes of these databases' manifests, which stand for their raw files in a job's key."""
    return hashes_of(*(paths.raw(name) / NAME for name in databases))


def reading_settings(params: Params, name: str) -> dict[str, object]:
    """Return the settings by which a night is read. Leaving one night out changes nothing for the others."""
    entry = params.databases[name]
    return entry.model_dump(exclude={"folder": {"exclude"}}) | {"finds_people": entry.folder.finds_people}

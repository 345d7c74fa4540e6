"""Keeping an own cohort's names out of the split registry and the settings, which git holds."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ruamel.yaml import YAML

from apnealab.core.files import write_text
from apnealab.core.recording import NightInfo
from apnealab.databases.options import NAMING_NIGHTS
from apnealab.databases.pseudonyms import subject_pseudonyms
from apnealab.evaluation.split_registry import SplitRegistry
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.name_table import Names, NameTable


def record_names(database: str, nights: Sequence[NightInfo]) -> dict[str, str]:
    """Write these nights into the table, and return their subjects' pseudonyms.

    A night that has kept its name while its signal changed, as after a new export, keeps its assignments.
    """
    table, path = NameTable.read(database), paths.registry(database)
    registry = SplitRegistry.read(path) if path.exists() else None
    assigned = registry.subjects if registry else {}
    present = {night.pseudonym for night in nights}
    absent = assigned.keys() - present
    left = {row.night: row.night_pseudonym for row in table.rows if row.night_pseudonym in absent}
    for name, old in list(left.items()):
        if old.startswith("former"):  # 0.3.0 put folders before a name that a file which is no recording had too
            for dash in re.finditer("-", name):
                left.setdefault(name[dash.end() :], old)
    moved = {left[one.name]: one.pseudonym for one in nights if one.name in left and one.pseudonym not in assigned}
    by_night = {row.night_pseudonym: row.subject_pseudonym for row in table.rows} | assigned
    by_night |= {new: assigned[old] for old, new in moved.items()}
    subjects = subject_pseudonyms(nights, by_night, {row.subject: row.subject_pseudonym for row in table.rows})
    table.add([Names(one.name, one.pseudonym, one.subject, subjects[one.subject]) for one in nights])
    if registry and moved:
        registry.renamed(moved, {}).save(path)
    return subjects


def rename_in_settings(path: Path, database: str, names: Mapping[str, str | None]) -> list[str]:
    """Give nights other names in the settings of a cohort's folder, or drop them. Return those that were there."""
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.representer.add_representer(
        type(None), lambda writer, _: writer.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    content = yaml.load(path)
    settings, found = content["databases"][database].get("folder", {}), []
    for nights in (settings[key] for key in NAMING_NIGHTS if isinstance(settings.get(key), list | dict)):
        for night in [night for night in nights if names.get(night, night) != night]:
            found.append(night)
            new = names[night]
            value = nights.pop(night if isinstance(nights, dict) else nights.index(night))
            if new and isinstance(nights, dict):
                nights[new] = value
            elif new:
                nights.append(new)
    if found:
        text = io.StringIO()
        yaml.dump(content, text)
        write_text(path, text.getvalue())
    return found

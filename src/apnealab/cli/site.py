"""`apnealab assess` and `apnealab adapt`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from apnealab.cli.shared import Extensions, offer_extensions
from apnealab.errors import ApnealabError

if TYPE_CHECKING:
    from apnealab.databases.database import Database

Cohort = Annotated[Path, Argument(metavar="FOLDER", help="Recordings with their scored events, and any people.csv.")]
ModelName = Annotated[
    str | None, Option(help="A shipped model's name, or any model's file. By default the shipped one for the signal.")
]
GroupBy = Annotated[list[str] | None, Option(help="A column of people.csv to give kappa by. It may be repeated.")]
SettingsFile = Annotated[
    Path | None, Option("--settings", help="A YAML file with the settings under `folder`, and any `rule` or `layout`.")
]
NIGHTS_LOOKED_AT = 5  # for their signal


def assess(
    folder: Cohort,
    out: Annotated[Path | None, Option(help="The .html file to write. The worst nights go into NAME-nights.")] = None,
    model: ModelName = None,
    group_by: GroupBy = None,
    settings: SettingsFile = None,
    extensions: Extensions = None,
) -> None:
    """Measure a model on your scored nights, in a clinician's terms."""
    from apnealab.api.site import assessed
    from apnealab.report.site_page import lines_of, write_site_page
    from apnealab.report.worst_nights import folder_beside, require_own_folder

    if out is not None:
        if out.suffix != ".html":
            raise ApnealabError(f"{out}: does not end in .html")
        _require_room_for_page(out)
        require_own_folder(folder_beside(out))
    offer_extensions(extensions)
    database = _opened(folder, settings)
    findings = assessed(model or _shipped_for(database), database, group_by or [])
    print(*lines_of(findings), sep="\n")
    if out is not None:
        write_site_page(findings, out)
        print(f"Wrote {out}, which names nobody, and the pages of the worst nights in {folder_beside(out)}.")


def adapt(
    folder: Cohort,
    out: Annotated[Path, Option(metavar="NAME", help="Write NAME.json, NAME.safetensors and NAME.html.")],
    model: ModelName = None,
    group_by: GroupBy = None,
    settings: SettingsFile = None,
    extensions: Extensions = None,
) -> None:
    """Adapt a model to your scored nights, and show what that gains."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its products are too small to share out
    from apnealab.api.site import adapted_with_findings
    from apnealab.core.processor import use_one_core
    from apnealab.models.model import model_files
    from apnealab.report.site_page import lines_of, write_site_page

    if out.name in ("", ".."):
        raise ApnealabError(f"--out {out}: needs a name, as in our-lab")
    card, weights = model_files(out.with_suffix("") if out.suffix == ".html" else out)
    page = card.with_suffix(".html")
    _require_room_for_model(card, weights, parent=model)
    _require_room_for_page(page)
    offer_extensions(extensions)
    use_one_core()
    database = _opened(folder, settings)
    adapted, findings = adapted_with_findings(model or _shipped_for(database), database, card.stem, group_by or [], 0)
    adapted.save(card)
    write_site_page(findings, page)
    print(*lines_of(findings), sep="\n")
    print(f"Wrote {card}, {weights} and {page}. The first is what `apnealab score --model` takes.")


def _opened(folder: Path, settings_file: Path | None) -> "Database":
    from apnealab.api.databases import open_database
    from apnealab.core.files import read_yaml
    from apnealab.core.settings import validate
    from apnealab.databases.folder import OwnFolder
    from apnealab.databases.options import FOLDER_LAYOUT, Folder

    if not folder.is_dir():
        raise ApnealabError(f"{folder}: is no folder")
    settings = (read_yaml(settings_file) if settings_file else None) or {}
    if not isinstance(settings, dict):
        raise ApnealabError(f"{settings_file}: holds no settings, such as `hypopneas: 4-percent`")
    rule, layout = settings.pop("rule", None), settings.pop("layout", FOLDER_LAYOUT)
    if layout == FOLDER_LAYOUT:
        own = validate(Folder, settings, f"{settings_file}: ")
        folder, layout = folder / own.path, OwnFolder(own, "the --settings file's ")
    elif settings:
        raise ApnealabError(f"{settings_file}: {', '.join(map(str, settings))} cannot go with a layout of its own")
    return open_database(folder, rule=None if rule is None else str(rule), layout=layout)


def _shipped_for(database: "Database") -> str:
    """Return the shipped model for SpO2 if any of some nights across the cohort has that, and else for heartbeats."""
    from apnealab.scoring.scored_night import DEFAULT_MODELS

    names = list(database)
    some = names[:: max(len(names) // NIGHTS_LOOKED_AT, 1)]
    return DEFAULT_MODELS["spo2" if any(database[name].open_recording().signal("spo2") for name in some) else "rr"]


def _require_room_for_model(card: Path, weights: Path, parent: str | None) -> None:
    """Refuse to replace anything but an earlier adaptation, and the parent even if it is one."""
    from apnealab.models.card import AdaptedRecord, read_card
    from apnealab.models.model import model_files

    if parent and Path(parent).name and model_files(Path(parent))[0].resolve() == card.resolve():
        raise ApnealabError(f"{card}: is the model to adapt, so give --out another name")
    try:
        is_free = not (card.exists() or weights.exists()) or isinstance(read_card(card).training, AdaptedRecord)
    except ApnealabError:
        is_free = False
    if not is_free:
        taken = card if card.exists() else weights
        raise ApnealabError(f"{taken}: exists and is no adapted model, so give --out another name")


def _require_room_for_page(page: Path) -> None:
    """Refuse now what would fail only after the work, and any file that is not an earlier page."""
    from apnealab.report.pages import is_single_page

    folder = next(parent for parent in page.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ApnealabError(f"{folder}: is no folder that can be written to")
    if page.exists() and not is_single_page(page):
        raise ApnealabError(f"{page}: exists and is no page of apnealab's, so give --out another name")

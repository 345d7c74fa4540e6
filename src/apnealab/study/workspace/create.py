"""Making a new study: the workflow's files, and a params.yaml with a preset laid over it."""

import io
import shutil
import subprocess
from pathlib import Path

from ruamel.yaml import YAML

from apnealab.core.files import atomic_folder, require_empty
from apnealab.core.settings import Faults
from apnealab.errors import ApnealabError, reading
from apnealab.study.workspace import paths
from apnealab.study.workspace.hiding import hide_former_names
from apnealab.study.workspace.ledgers import adopt_splits, last_split
from apnealab.study.workspace.loading import examine_params, load_params
from apnealab.study.workspace.overlay import apply_overlay
from apnealab.study.workspace.params import Params
from apnealab.study.workspace.recordings import ignore_recordings

PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the workflow's files, and a checkout has them at its top.
WORKFLOW_ORIGIN = PACKAGE / "workflow" if (PACKAGE / "workflow").is_dir() else PACKAGE.parents[1]
PRESETS = Path(__file__).with_name("presets")
LIBRARY = Path("src", PACKAGE.name)
WORKFLOW = [
    "dvc.yaml",
    "Snakefile",
    "profiles",
    "stages",
    ".dvc/config",
    ".dvcignore",
    ".gitignore",
    "data/own/README.md",
    "extensions/README.md",
]


def create_workspace(folder: Path, preset: str | None = None, old: Path | None = None) -> None:
    """Make a study in an empty folder, with the default settings, a preset, or all that is the user's in `old`."""
    require_empty(folder)
    if not shutil.which("git"):
        raise ApnealabError("git is not installed, and DVC needs it")
    if old:
        _check_old_study(old, folder, preset)
    params = ((old or WORKFLOW_ORIGIN) / paths.PARAMS).read_text(encoding="utf-8")
    if preset:
        params = _with_preset(params, preset)
    with atomic_folder(folder.resolve() / ".new") as draft:
        _fill(draft, WORKFLOW_ORIGIN, params)
        if old:
            _bring_along(old, draft)
        ignore_recordings(load_params(draft / paths.PARAMS), draft)
    # Into the folder and not in its place: the user's shell may be in it.
    for path in (folder / ".new").iterdir():
        path.rename(folder / path.name)
    (folder / ".new").rmdir()


def _fill(folder: Path, origin: Path, params: str) -> None:
    """Put the workflow's files, the params and a copy of the library into a new git repository."""
    for name in WORKFLOW:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if (origin / name).is_dir():
            shutil.copytree(origin / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copyfile(origin / name, folder / name)
    (folder / "params.yaml").write_text(params, encoding="utf-8")
    # A copy, so that the study holds the code that made it, and a clone of it needs nothing from this machine.
    skipped = shutil.ignore_patterns("__pycache__", "workflow", "shipped")
    shutil.copytree(PACKAGE, folder / LIBRARY, ignore=skipped)
    started = subprocess.run(["git", "init", "--quiet", str(folder)], capture_output=True, text=True)
    if started.returncode:
        raise ApnealabError(f"git init failed: {started.stderr.strip()}")


def _check_old_study(old: Path, new: Path, preset: str | None) -> None:
    if preset:
        raise ApnealabError("--from brings the old study's settings, so it cannot go with --preset")
    if not (old / paths.PARAMS).is_file():
        raise ApnealabError(f"{old}: is no study, since it has no {paths.PARAMS}")
    params = load_params(old / paths.PARAMS)
    for kept in _users_files(params):
        if new.resolve().is_relative_to((old / kept).resolve()):
            raise ApnealabError(f"{new}: lies inside {old / kept}, which would be copied into it")
    has_splits = (old / paths.LEDGERS).is_dir() or (old / paths.WINDOWS).is_dir()
    if last_split(old) and not has_splits:
        raise ApnealabError(
            f"{old / paths.WINDOWS}: is not here, and says who is locked; `dvc pull` or `dvc repro` there brings it"
        )


def _users_files(params: Params) -> list[Path]:
    """Return what a study holds that no run can make again, or only at a cost."""
    kept = [paths.EXTENSIONS, paths.LEDGERS, paths.PSEUDONYMS, paths.BY_HAND, paths.BASELINE, paths.STORE]
    recordings = Path(params.own_recordings)
    if not recordings.is_absolute() and ".." not in recordings.parts:
        kept.append(recordings)
    return kept


def _bring_along(old: Path, new: Path) -> None:
    """Copy the user's files from an old study, and record its people's places if it kept no ledger."""
    params = load_params(old / paths.PARAMS)
    for kept in _users_files(params):
        try:
            if (old / kept).is_dir():
                shutil.copytree(old / kept, new / kept, symlinks=True, dirs_exist_ok=True)
                _keep_links_alive(old / kept, new / kept)
            elif (old / kept).is_file():
                (new / kept).parent.mkdir(exist_ok=True)
                shutil.copyfile(old / kept, new / kept)
        except OSError as error:
            raise ApnealabError(f"{old / kept}: cannot be copied: {error}") from error
    adopt_splits(params, old, new)
    hide_former_names(params, new)


def _keep_links_alive(original: Path, copy: Path) -> None:
    """Make a copied folder's relative links absolute where they lead out of it, so that no linked night is lost."""
    for link in [path for path in copy.rglob("*") if path.is_symlink()]:
        target = (original / link.relative_to(copy)).resolve()
        if not link.readlink().is_absolute() and not target.is_relative_to(original.resolve()):
            link.unlink()
            link.symlink_to(target)


def _with_preset(params: str, preset: str) -> str:
    """Return the text of params.yaml with a preset laid over it.

    Each entry is written out in full. Only the first comment stays, since the others may describe what is dropped.
    """
    presets = {path.stem: path for path in sorted(PRESETS.glob("*.yaml"))}
    path = presets.get(preset, Path(preset))
    if not path.is_file():
        raise ApnealabError(f"{preset}: is neither a file nor a preset ({', '.join(presets)})")
    yaml = YAML(typ="safe", pure=True)
    yaml.width = 120
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    content = yaml.load(params)
    with reading(path, "an overlay on params.yaml"):
        content = apply_overlay(content, yaml.load(path))
    faults = Faults(f"{path}: ")
    examine_params(content, faults)
    faults.raise_any()
    text = io.StringIO()
    yaml.dump(content, text)
    return f"{params.splitlines()[0]}\n{text.getvalue()}"

"""Making a new study: the workflow's files, and a params.yaml with a preset laid over it."""

import io
import shutil
import subprocess
import sys
from collections.abc import Callable
from importlib.metadata import requires, version
from pathlib import Path

from packaging.requirements import Requirement
from ruamel.yaml import YAML

from apnealab.core.files import atomic_folder, require_empty, write_text
from apnealab.core.settings import Faults
from apnealab.errors import ApnealabError, reading
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.loading import examine_params, load_params
from apnealab.pipeline.workspace.overlay import apply_overlay
from apnealab.pipeline.workspace.recordings import ignore_recordings

PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the workflow's files, and a checkout has them at its top.
WORKFLOW_ORIGIN = PACKAGE / "workflow" if (PACKAGE / "workflow").is_dir() else PACKAGE.parents[1]
PRESETS = Path(__file__).with_name("presets")
LIBRARY = Path("src", PACKAGE.name)
CI = Path(".github", "workflows", "audit.yml")
WORKFLOW = [
    "dvc.yaml",
    "Snakefile",
    "profiles",
    "stages",
    ".dvc/config",
    ".dvcignore",
    ".gitattributes",
    ".gitignore",
    "data/own/README.md",
    "extensions/README.md",
]


def create_workspace(
    folder: Path,
    preset: str | None = None,
    params: Path = WORKFLOW_ORIGIN / paths.PARAMS,
    furnish: Callable[[Path], None] = lambda _: None,
) -> None:
    """Make a study in an empty folder, with these `params` and any preset. `furnish` adds to it before it appears."""
    require_empty(folder)
    if not shutil.which("git"):
        raise ApnealabError("git is not installed, and DVC needs it")
    settings = params.read_text(encoding="utf-8")
    if preset:
        settings = _with_preset(settings, preset)
    with atomic_folder(folder.resolve() / ".new") as draft:
        _fill(draft, WORKFLOW_ORIGIN, settings)
        furnish(draft)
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
    _add_ci(folder)
    # A copy, so that the study holds the code that made it, and a clone of it needs nothing from this machine.
    skipped = shutil.ignore_patterns("__pycache__", "workflow", "shipped")
    shutil.copytree(PACKAGE, folder / LIBRARY, ignore=skipped)
    started = subprocess.run(["git", "init", "--quiet", str(folder)], capture_output=True, text=True)
    if started.returncode:
        raise ApnealabError(f"git init failed: {started.stderr.strip()}")


def _add_ci(folder: Path) -> None:
    """Write the study's GitHub workflow, and the versions of the libraries that its audit needs."""
    workflow = Path(__file__).with_name("ci.yml").read_text(encoding="utf-8")
    write_text(folder / CI, workflow.replace('"PYTHON"', '"{}.{}"'.format(*sys.version_info)))
    needed = [one.name for one in map(Requirement, requires(PACKAGE.name) or []) if not one.marker]
    write_text(folder / "requirements.txt", "".join(f"{name}=={version(name)}\n" for name in needed))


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

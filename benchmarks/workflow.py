"""The waits of the workflow against those of release 0.3.0, from git's history. Each starts with empty caches."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from apnealab.errors import ApnealabError
from benchmarks.harness import python

RELEASE = "7b2772a"
APNEALAB = ["-c", "from apnealab.cli import main; main()"]
REPRO = ["-m", "dvc", "repro"]
CUT = ["-c", "import apnealab; apnealab.cut_windows(apnealab.open_database('hugcdn'))"]


def waits(checkout: Path, scratch: Path) -> dict[str, float]:
    """Return the seconds of each wait, with the library and the workflow of a checkout."""
    scratch.mkdir()
    env = {"PYTHONPATH": str(checkout / "src"), "XDG_CACHE_HOME": str(scratch / "cache")}
    found = {}
    for preset in ("demo", "quick"):
        python(*APNEALAB, "init", preset, "--preset", preset, cwd=scratch, env=env)
        cache = {"XDG_CACHE_HOME": str(scratch / f"cache of {preset}")}
        found[preset] = python(*REPRO, cwd=scratch / preset, env=env | cache).seconds
    params = scratch / "quick" / "params.yaml"
    params.write_text(params.read_text().replace("fall: 3", "fall: 4"))
    found["changed_rule"] = python(*REPRO, cwd=params.parent, env=env | cache).seconds
    python(*CUT, cwd=scratch, env=env)
    return found | {"second_read": python(*CUT, cwd=scratch, env=env).seconds}


def measure() -> dict[str, Any]:
    if not os.environ.get("APNEALAB_MIRROR"):
        raise ApnealabError("this benchmark needs real recordings; set APNEALAB_MIRROR")
    with tempfile.TemporaryDirectory() as scratch:
        released = Path(scratch, "released")
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ".", released], check=True)
        subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=released, check=True)
        then, now = waits(released, Path(scratch, "then")), waits(Path.cwd(), Path(scratch, "now"))
    return {
        "workflow_seconds": {name: round(seconds, 1) for name, seconds in now.items()},
        "workflow_vs_release": {name: round(then[name] / now[name], 2) for name in now},
    }

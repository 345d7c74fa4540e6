"""The README's picture of a night's page. The night is simulated, since the repository holds no recording."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from apnealab.core.files import atomic
from apnealab.core.seeds import generator
from apnealab.databases.simulator.physiology import SimulatedNight, Subject
from apnealab.databases.simulator.simulate import write_edf_night as write
from apnealab.errors import ApnealabError

PICTURE = Path("docs/night.png")
NIGHT, NIGHT_S, SHARE_IN_RUNS = "simulated", 8 * 3600, 0.4
# Chromium then asks no other machine for anything.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def picture() -> None:
    """Score a simulated night with the shipped model, and photograph its page. It needs Chromium."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        raise ApnealabError("chromium: is not on the PATH")
    with TemporaryDirectory() as folder, sync_playwright() as playwright, atomic(PICTURE) as temporary:
        rng = generator(0, "the README's night")
        write(Path(folder), NIGHT, SimulatedNight(Subject.draw(rng), SHARE_IN_RUNS, NIGHT_S, rng))
        command = [str(Path(sys.executable).with_name("apnealab")), "score", f"{NIGHT}.edf", "--html"]
        subprocess.run(command, cwd=folder, check=True)
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        tab = browser.new_page(viewport={"width": 1000, "height": 900})
        tab.goto(Path(folder, f"{NIGHT}.apnealab.html").as_uri())
        tab.screenshot(path=temporary, type="png")

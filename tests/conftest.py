import os
import shutil
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from apnealab.core.extensions import EXTENSIONS_PACKAGE, load_extensions
from apnealab.core.processor import use_one_core
from publishing.night_picture import QUIET

from support import ROOT

# Kept under a name of its own, because parallel workers inherit the environment as it is changed below.
GIVEN = os.environ.get("APNEALAB_MIRROR", str(ROOT.parent / "shared" / "mirror"))
MIRROR = Path(os.environ.setdefault("APNEALAB_TEST_MIRROR", GIVEN)).resolve()

# Whatever a test starts finds this environment's programs, and cannot reach a real download host.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ["APNEALAB_MIRROR"] = str(ROOT / "tests" / "no-mirror")
os.environ["NO_PROXY"] = "127.0.0.1"
os.environ.pop("APNEALAB_DASK_SCHEDULER", None)
use_one_core()
threadpool_limits(1)  # the tests run side by side, and BLAS threads that wait for a core only spin

SLOW_FIXTURES = {"finished", "browser", "server", "mirror"}  # a whole study, Chromium, the clinic, whole databases


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _no_registries_of_the_users(tmp_path_factory):
    os.environ["XDG_DATA_HOME"] = str(tmp_path_factory.mktemp("data-home"))


@pytest.fixture(autouse=True)
def _no_registries_of_other_tests(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data-home")))


def _present(folder):
    if not folder.is_dir():
        pytest.skip(f"needs real recordings, and there is no {folder}")
    return folder


@pytest.fixture(scope="session")
def mirror():
    return _present(MIRROR)


@pytest.fixture(scope="session")
def reference():
    return _present(MIRROR.parent / "reference")


@pytest.fixture(scope="session")
def samples():
    return _present(MIRROR.parent / "samples")


@pytest.fixture
def extensions(tmp_path):
    """A folder of extensions that is on offer during one test."""
    (folder := tmp_path / "extensions").mkdir()
    load_extensions(folder)
    yield folder
    del sys.modules[EXTENSIONS_PACKAGE]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)

import shutil
import sys

import numpy as np
import pytest

from apnealab.api.compare import evaluate
from apnealab.api.databases import open_database
from apnealab.api.fitting import Family
from apnealab.errors import ApnealabError
from apnealab.scoring.models import load_model

from support import ROOT, edit, run, write_cohort

RELEASED = ROOT / "tests/released/413924a"
DIPS = (ROOT / "examples/extensions/dips.py").read_text()


@pytest.mark.parametrize("family", ["planted", "planted:Design", "../planted", "apnealab_extensions.planted", "this"])
def test_a_card_cannot_have_a_module_imported(extensions, tmp_path, monkeypatch, family):
    for folder in (extensions, tmp_path):
        (folder / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    for file in RELEASED.glob("lda.*"):
        shutil.copy(file, tmp_path)
    edit(tmp_path / "lda.json", "oximetry_features", family)
    with pytest.raises(ApnealabError, match=r"lda\.json: architecture\.family: there is no family named"):
        load_model(tmp_path / "lda.json")
    assert not (tmp_path / "ran").exists()
    assert "this" not in sys.modules


def test_extensions_beside_a_card_are_not_loaded_unasked(tmp_path):
    (tmp_path / "extensions").mkdir()
    (tmp_path / "extensions/planted.py").write_text("open('ran', 'w').close()\nDesign = None")
    for file in RELEASED.glob("lda.*"):
        shutil.copy(file, tmp_path)
    edit(tmp_path / "lda.json", "oximetry_features", "planted")
    done = run("apnealab", "score", "night.edf", "--model", "lda.json", cwd=tmp_path, check=False)
    assert "no family named 'planted'" in done.stdout
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("parts: int = 6", "parts: int =", r"mine\.py, line 11: invalid syntax"),
        ("import numpy as np", "import nmupy as np", r"mine\.py, line 3: ModuleNotFoundError"),
        ("import numpy as np", "import helper", "write `from . import helper`"),
        ("(apnealab.ClassicalDesign)", "", "is no NetworkDesign or ClassicalDesign"),
        ("def predict", "def perdict", "Design lacks predict"),
        ("parts: int = 6", "parts: int = 7", "cannot cut 180 samples into 7 parts"),
        ("fitted.intercept_}", "fitted}", "must return a dict of names and arrays"),
        ("return expit(", "return (", "not between 0 and 1"),
    ],
)
def test_a_faulty_family_is_explained(extensions, tmp_path, old, new, complaint):
    (extensions / "helper.py").touch()
    (extensions / "mine.py").write_text(DIPS.replace(old, new))
    with pytest.raises(ApnealabError, match=complaint):
        evaluate(Family("mine"), open_database(write_cohort(tmp_path / "cohort", nights=4, minutes=40)))


def test_an_extension_cannot_take_the_place_of_a_built_in_family(extensions):
    (extensions / "sequence.py").write_text(DIPS)
    with pytest.raises(ApnealabError, match="rename the file"):
        load_model("apnealab-spo2")


def test_a_layout_needs_only_to_read(extensions, tmp_path):
    shutil.copy(ROOT / "examples/extensions/arrays.py", extensions)
    np.savez(tmp_path / "ann_1.npz", spo2=np.full(180, 95), events=[(70, 20)])
    night = open_database(tmp_path, layout="arrays")["ann_1"]
    assert (night.subject, night.labels.tolist(), list(night.signals)) == ("ann", [False, True, False], ["spo2"])

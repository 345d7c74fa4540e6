"""A hospital's folder, whose files are named after its patients, goes through a study and stays unnamed."""

import io
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import apnealab
from apnealab.core.files import read_csv
from apnealab.databases.simulator.simulate import write_edf_night as write_night
from apnealab.evaluation.protocols import read_roles
from apnealab.signals.night_file import load_signal, save_night

from support import ROOT, edit, run, simulated_night

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("names")]
RELEASED = ROOT / "tests/released/7b2772a/own-study"
SURNAMES = "Quillfeather Oxenbridge Zabrowski Marchetti Vandersloot Okonkwo Thistlewood Yamaguchi Fairweather Drummond"
NIGHTS = [f"{name}_{8830710 + 37 * at}" for at, name in enumerate(SURNAMES.split())]
NAMES = re.compile("|".join(part for night in NIGHTS for part in night.split("_")).encode(), re.IGNORECASE)
SPLITS = "data/windows/own/splits.csv"
PLACES = ["locked", "search_fold", "twofold", "grouped", "holdout"]


def write_hospital(folder):
    """The last night is not scored, and the two before it are one recording."""
    folder.mkdir(parents=True)
    for number, night in enumerate(NIGHTS[:-1]):
        write_night(folder, night, simulated_night(min(number, 7), minutes=90, fall_per_s=0.25))
    (folder / f"{NIGHTS[-1]}.edf").write_bytes((folder / f"{NIGHTS[0]}.edf").read_bytes()[:300])
    (folder / f"letter.{NIGHTS[1]}").write_text("A letter.")


def commit(study):
    run("git", "add", "--all", cwd=study)
    run("git", "-c", "user.name=t", "-c", "user.email=t@example.invalid", "commit", "--quiet", "-m", "Run", cwd=study)


def named(files):
    """Return the files that hold a name, in their path, their bytes or their tables."""
    found = []
    for file in files:
        content = file.read_bytes()
        if content.startswith(b"PAR1"):
            content = pd.read_parquet(io.BytesIO(content)).select_dtypes(exclude="number").to_csv().encode()
        found += [file] * bool(NAMES.search(content) or NAMES.search(file.name.encode()))
    return found


def tracked(study):
    return [study / name for name in run("git", "ls-files", "-z", cwd=study).stdout.split("\0") if name]


def places(study):
    names = read_csv(study / "data/pseudonyms/own.csv", dtype=str).set_index("night_pseudonym")["night"]
    roles = read_roles(study / SPLITS)
    return roles.set_index(roles["night"].map(names))


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    """A study that is committed before its first run, and then run, committed and pushed."""
    study = tmp_path_factory.mktemp("hospital") / "study"
    run("apnealab", "init", study, "--preset", "own", cwd=study.parent)
    edit(study / "params.yaml", "own_recordings: data/own", "own_recordings: recordings")
    write_hospital(study / "recordings")
    commit(study)
    assert named(tracked(study)) == []
    edit(study / "params.yaml", "source: own}", f"source: own, folder: {{exclude: [{NIGHTS[-1]}]}}}}")
    said = run("dvc", "repro", cwd=study).stdout
    assert f"{NIGHTS[-1]} is now called night-" in said
    assert f"{NIGHTS[7]}.edf: has the signal of recordings/{NIGHTS[8]}.edf" in said
    run("dvc", "remote", "add", "--default", "shelf", study.parent / "remote", cwd=study)
    run("dvc", "push", "--run-cache", cwd=study)
    commit(study)
    return study


@pytest.fixture
def study(hospital, tmp_path):
    return shutil.copytree(hospital, tmp_path / "study")


def test_nothing_that_is_tracked_or_pushed_names_a_patient(hospital):
    pushed = [file for file in (hospital.parent / "remote").rglob("*") if file.is_file()]
    assert len(pushed) > 50
    assert named([*tracked(hospital), *pushed]) == []
    assert named([hospital / "data/pseudonyms/own.csv"])
    assert json.loads(run("dvc", "status", "--json", cwd=hospital).stdout) == {}
    assert places(hospital).loc[NIGHTS[7:9], "subject"].nunique() == 1


def test_no_figure_draws_a_name_or_a_patients_night(study):
    """The report is written again, and each figure notes its texts as it is saved."""
    noting = (
        "import runpy; from matplotlib.figure import Figure; from matplotlib.text import Text; save = Figure.savefig\n"
        "def noted(self, *given, **named): print(*(text.get_text() for text in self.findobj(Text))); "
        "save(self, *given, **named)\n"
        "Figure.savefig = noted; runpy.run_module('apnealab.pipeline.jobs', run_name='__main__')"
    )
    drawn = run("python", "-c", noting, "report", cwd=study).stdout
    assert "kappa" in drawn
    assert not NAMES.search(drawn.encode())
    assert not re.search(r"night-[0-9a-f]{10}", drawn)
    assert not list(study.glob("reports/figures/typical-night*"))


def test_renaming_and_adding_files_changes_no_pseudonym_and_no_place(study):
    before = read_roles(study / SPLITS)
    for at, night in enumerate(NIGHTS[:7]):
        (study / f"recordings/{night}.edf").rename(study / f"recordings/night_{900 - at}.edf")
    write_night(study / "recordings", "night_001", simulated_night(20, minutes=90))
    run("dvc", "repro", "window", cwd=study)
    after = read_roles(study / SPLITS)
    pd.testing.assert_frame_equal(after[after["night"].isin(before["night"])].reset_index(drop=True), before)
    assert len(after) == len(before) + 1


def test_a_night_that_is_exported_anew_keeps_its_subject_and_its_places(study):
    before = places(study)
    for number, night in enumerate(NIGHTS[:4]):
        write_night(study / "recordings", night, simulated_night(number, minutes=80))
    run("dvc", "repro", "window", cwd=study)
    columns = ["subject", *PLACES]
    pd.testing.assert_frame_equal(places(study)[columns].sort_index(), before[columns].sort_index())


def test_a_night_that_joins_a_linked_folder_is_noticed(study, tmp_path):
    (tmp_path / "more").mkdir()
    (study / "recordings/more").symlink_to(tmp_path / "more")
    write_night(tmp_path / "more", "night_001", simulated_night(20, minutes=90))
    assert (
        "night_001.edf: its SHA-256 is not in the manifest" in run("apnealab", "audit", cwd=study, check=False).stdout
    )
    run("dvc", "repro", "--force", "download", cwd=study)
    write_night(tmp_path / "more", "night_002", simulated_night(21, minutes=90))
    run("dvc", "repro", "window", cwd=study)
    assert {"night_001", "night_002"} < set(places(study).index)


def test_the_audit_says_what_subjects_rest_on_and_fails_on_equal_signals(study):
    notes = json.loads(run("apnealab", "audit", "--json", cwd=study).stdout)["notes"]
    assert "own: Who is one subject rests on a name like no other (7 of 9 nights) and on the same signal" in " ".join(
        notes
    )
    roles, folder = read_roles(study / SPLITS), study / "data/signals/own"
    locked, developed = (roles.loc[roles["locked"] == side, "night"].iloc[0] for side in (True, False))
    save_night(folder, developed, {"spo2": [load_signal(folder, locked, "spo2", 1)]})
    faults = json.loads(run("apnealab", "audit", "--json", cwd=study, check=False).stdout)["faults"]
    assert any("have the same signal, and differ in locked" in fault for fault in faults)


def test_a_notebook_has_her_names_and_writes_none(study):
    registry = study / "data/splits/own.json"
    before = registry.read_bytes()
    database = apnealab.open_database(study / "recordings", splits=registry, exclude=[NIGHTS[-1]])
    minutes = apnealab.cut_windows(database).minutes
    assert set(minutes.loc[minutes["locked"], "night"]) == set(places(study).query("locked").index)
    assert registry.read_bytes() == before
    database.name = "own"
    comparison = apnealab.compare("lda", database, "twofold", saved=study)
    assert set(comparison.predictions["night"]) == set(NIGHTS[:-1])
    apnealab.fit_model("lda", database).save(study / "mine.json")
    assert named(study.glob("mine.*")) == []
    for card in ("mine.json", "data/models/train/lda/own/twofold-1.json"):
        with pytest.raises(apnealab.ApnealabError, match="learned from"):
            apnealab.evaluate(apnealab.load_model(study / card), database, "twofold")


def test_a_recording_in_two_databases_stops_the_study(study):
    (study / "recordings/second").mkdir()
    (study / "recordings/first").mkdir()
    for file in study.glob("recordings/*.edf"):
        file.rename(study / "recordings/first" / file.name)
    shutil.copy(study / f"recordings/first/{NIGHTS[2]}.edf", study / "recordings/second/night_001.edf")
    edit(study / "params.yaml", "folder: {exclude", "folder: {path: first, exclude")
    edit(
        study / "params.yaml",
        "databases:\n",
        "databases:\n  b: {layout: folder, source: own, folder: {path: second}}\n",
    )
    edit(study / "params.yaml", "own: ten-seconds", "own: ten-seconds, b: ten-seconds")
    refused = run("dvc", "repro", "window", cwd=study, check=False).stdout
    assert re.search(f"both trained on and tested: ({NIGHTS[2]} in b|night_001 in own)", refused)


def test_a_study_of_the_third_release_moves_over_with_its_sides_and_without_its_names(tmp_path):
    old = Path(shutil.copytree(RELEASED, tmp_path / "old"))
    write_hospital(old / "recordings")
    before = read_roles(old / "splits.csv").set_index("night")[PLACES]
    (old / "data/splits").mkdir(parents=True)
    (old / "registry.json").rename(old / "data/splits/own.json")
    said = run("apnealab", "init", "new", "--from", "old", cwd=tmp_path).stdout
    assert "in git's history and on your DVC remote" in said
    commit(new := tmp_path / "new")
    assert named(tracked(new)) == []
    run("dvc", "repro", "window", cwd=new)
    after = places(new)[PLACES]
    pd.testing.assert_frame_equal(after.loc[NIGHTS[:7]], before.loc[NIGHTS[:7]], check_names=False)
    assert after.loc[NIGHTS[7:9], "locked"].tolist() == [before.loc[NIGHTS[7:9], "locked"].all()] * 2
    commit(new)
    assert named(tracked(new)) == []
    assert "former-" not in (new / "params.yaml").read_text() + (new / "data/splits/own.json").read_text()

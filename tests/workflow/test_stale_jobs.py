"""Which jobs a stale stage starts, and what it deletes. The jobs here only write a word."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from apnealab.core.files import read_yaml, write_json, write_table, write_text
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.job_keys import Job, reference_hashes, with_cache_record
from apnealab.pipeline.jobs.planning import checked_params
from apnealab.pipeline.jobs.stale import describe_job, start_stage
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import DatabaseEntry
from apnealab.pipeline.workspace.recordings import RecordingsAbsentError

from support import PARAMS, ROOT, changed

OWN = changed(PARAMS, databases={"mine": DatabaseEntry(layout="folder", source="own")})
SIGNALS = paths.signals("mine") / "night"


@pytest.fixture
def job(tmp_path, monkeypatch):
    """A finished job in a study whose own cohort is not here."""
    monkeypatch.chdir(tmp_path)
    for name in (paths.PARAMS, paths.PIPELINE):
        shutil.copy(ROOT / name, name)
    for file in (paths.raw("mine") / "manifest.json", Path("data/own/people.csv")):
        write_text(file, "")
    job = Job("resample", "mine", [SIGNALS.parent], 1, list, reads_recordings_of=["mine"], rates=["spo2@1", "rr@1"])
    with with_cache_record(job):
        write_text(SIGNALS, "signals")
    return job


def test_fewer_rates_or_other_libraries_repeat_a_job_only_where_the_recordings_are(job, monkeypatch):
    fewer = replace(job, rates=["spo2@1"])
    monkeypatch.setattr("apnealab.pipeline.jobs.fingerprint.PYTHON", "4.0")
    assert fewer.changes() == {"spare rates", "machine"}
    assert start_stage(OWN, "resample", [fewer]) == {}
    write_text(Path("data/own/night.edf"), "")
    assert start_stage(OWN, "resample", [fewer]) == {fewer: "its libraries and rates changed"}


@pytest.mark.parametrize("change", [{"rates": ["spo2@50"]}, {"settings": 2}])
def test_a_job_that_needs_the_recordings_stops_the_stage_before_anything_is_deleted(job, change):
    write_text(other := paths.signals("dropped") / "night", "signals")
    with pytest.raises(RecordingsAbsentError) as refusal:
        start_stage(OWN, "resample", [replace(job, **change)])
    assert refusal.value.changes == set(change)
    assert SIGNALS.read_text() == other.read_text() == "signals"


def test_only_a_due_job_keeps_what_a_kill_left_to_resume_from(job):
    stale = Job("resample", "hugcdn", [paths.signals("hugcdn")], 1, list)
    left = [stale.checkpoints, job.checkpoints, paths.signals(".123.hugcdn"), paths.CHECKPOINTS / "resample/dropped"]
    for folder in left:
        write_text(folder / "half", "")
    assert start_stage(OWN, "resample", [job, stale]) == {stale: ""}
    assert [folder for folder in left if folder.exists()] == [stale.checkpoints]
    assert SIGNALS.exists()


def test_the_owners_folder_of_recordings_need_not_exist_on_a_colleagues_machine(job):
    content = read_yaml(paths.PARAMS) | {"own_recordings": "elsewhere"}
    content["databases"]["mine"] = {"layout": "folder", "source": "own"}
    content["label"]["rules"]["mine"] = "ten-seconds"
    write_json(paths.PARAMS, content)
    assert checked_params().own_recordings == "elsewhere"
    shutil.rmtree(paths.raw("mine"))
    with pytest.raises(ApnealabError, match="elsewhere is no folder"):
        checked_params()


def test_a_stray_file_in_place_of_the_recordings_does_not_cost_the_manifest(job):
    download = describe_job(OWN, "download", "mine")
    assert start_stage(OWN, "download", [download]) == {}
    write_text(Path("data/own/people.csv"), "night,person\n")
    write_text(Path("data/own/notes.docx"), "")
    with pytest.raises(ApnealabError, match="data/own"):
        start_stage(OWN, "download", [download])


def test_a_mended_age_repeats_the_jobs_that_read_it_and_another_fact_does_not(job):
    def key(**facts):
        write_table(paths.references("mine") / "people.parquet", pd.DataFrame([{"night": "a"} | facts]))
        return reference_hashes(["mine"])

    assert key(age=40, bmi=20) == key(age=40, bmi=30) != key(age=4, bmi=30)


def test_turning_the_table_of_people_off_changes_the_key():
    def key(**folder):
        entry = DatabaseEntry(layout="folder", source="own", folder=folder)
        return describe_job(changed(PARAMS, databases={"hugcdn": entry}), "resample", "hugcdn").settings

    assert key() != key(people=None)

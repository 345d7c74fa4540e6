"""A notebook tests the same people tomorrow, when nights have come or gone."""

import json
import shutil

import pytest

import apnealab
from apnealab.api.databases import roles_of
from apnealab.databases.labels import label_database
from apnealab.errors import ApnealabError

from support import HUGCDN_LOCKED, write_cohort


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("cohort"), nights=14, minutes=20)


def locked(folder, **options):
    minutes = apnealab.cut_windows(apnealab.open_database(folder, **options)).minutes
    return set(minutes.loc[minutes["locked"], "night"])


def test_a_folder_keeps_its_locked_people_when_a_night_joins_also_after_a_move(recordings, tmp_path):
    files = sorted(recordings.iterdir())
    before = locked(recordings, exclude=["night3"])
    assert locked(recordings) - {"night3"} == before
    assert locked(recordings, rule="half-of-event") - {"night3"} == before
    assert locked(shutil.copytree(recordings, tmp_path / "moved")) - {"night3"} == before
    assert locked(recordings, splits=tmp_path / "afresh.json") - {"night3"} != before
    assert sorted(recordings.iterdir()) == files


def test_a_registry_that_cannot_be_written_is_a_warning_unless_it_was_asked_for(
    recordings, tmp_path, monkeypatch, capsys
):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "file"))
    assert locked(recordings)
    assert "may lock other people" in capsys.readouterr().err
    with pytest.raises(ApnealabError, match=r"mine\.json: cannot be written"):
        locked(recordings, splits=tmp_path / "file/mine.json")


@pytest.fixture
def some_of_hugcdn(mirror, tmp_path):
    """A folder with ten of its nights, of which the published study locks C1, C8 and D9."""
    for kind in ("SAT", "RR", "LABELS"):
        (tmp_path / "hugcdn" / kind).mkdir(parents=True)
        for night in ("C1", "C2", "C3", "C4", "C8", "D1", "D2", "D3", "D4", "D9"):
            (tmp_path / f"hugcdn/{kind}/{night}.mat").symlink_to(mirror / f"hugcdn2014-oxi/1/{kind}/{night}.mat")
    return tmp_path / "hugcdn"


def test_a_part_of_hugcdn_has_the_published_locked_people(some_of_hugcdn):
    database = apnealab.open_database(some_of_hugcdn, layout="hugcdn", rule="either-half")
    roles = roles_of(database, label_database(database)[0])
    assert set(roles.loc[roles["locked"], "night"]) == HUGCDN_LOCKED & set(database) == {"C1", "C8", "D9"}


def test_a_new_deal_marks_a_tuned_model_optimistic(some_of_hugcdn, tmp_path, monkeypatch):
    monkeypatch.setattr("apnealab.pipeline.workspace.params.Params.chosen_on", lambda *_: ["hugcdn"])
    registry = tmp_path / "splits.json"
    database = apnealab.open_database(some_of_hugcdn, layout="hugcdn", rule="either-half", splits=registry)
    assert apnealab.evaluate("desaturation-3", database).loc[0, "caveat"] == ""
    content = json.loads(registry.read_text())
    content["split"]["seed"] = 1
    registry.write_text(json.dumps(content))
    assert apnealab.evaluate("desaturation-3", database).loc[0, "caveat"] == "optimistic"

import edfio
import numpy as np
import pytest

from apnealab.api.databases import open_database
from apnealab.databases.folder import OwnFolder
from apnealab.databases.labels import label_database
from apnealab.databases.options import Folder
from apnealab.errors import ApnealabError

MARKS = [("Obstructive Apnea", 65, 20), ("SpO2 desaturation", 130, 30), ("Unsure", 190, 15), ("Hypopnea", 250, 12)]


def xml(root, tag, name=str):
    events = "".join(
        f"<ScoredEvent><{tag}>{name(kind)}</{tag}><Start>{start}</Start><Duration>{length}</Duration></ScoredEvent>"
        for kind, start, length in MARKS
    )
    return f'<?xml version="1.0"?>\n<{root}><ScoredEvents>{events}</ScoredEvents></{root}>'


EVENT_FILES = {
    "n1-nsrr.xml": xml("PSGAnnotation", "EventConcept", lambda kind: f"{kind.capitalize()}|{kind}"),
    "annotations/n1-profusion.xml": xml("CMPStudyConfig", "Name"),
    "n1.events.csv": "Scored\n\nType;Onset (s);Duration\n" + "".join(f"{k};{s},0;{d}\n" for k, s, d in MARKS),
}


def recording(folder, name="n1", marks=None):
    spo2 = edfio.EdfSignal(95 + np.arange(300) % 2, 1, label="SaO2", physical_range=(0, 100))
    annotations = marks and [edfio.EdfAnnotation(start, length, kind) for kind, start, length in marks]
    edfio.Edf([spo2], annotations=annotations).write(folder / f"{name}.edf")


def labels(folder, **settings):
    table, ignored, _ = label_database(open_database(folder, **settings))
    return table["apnea"].astype(int).tolist(), sorted(name.split("|")[-1] for name in ignored)


@pytest.mark.parametrize("name", [*EVENT_FILES, None])
def test_events_come_from_each_format(tmp_path, name):
    recording(tmp_path, marks=None if name else MARKS)
    if name:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(EVENT_FILES[name])
    assert labels(tmp_path, ignored_types=["Unsure"]) == ([0, 1, 0, 0, 1], ["SpO2 desaturation", "Unsure"])
    assert labels(tmp_path, event_types=["unsure"])[0] == [0, 0, 0, 1, 0]


def test_a_night_without_a_scoring_is_left_out_and_not_called_normal(tmp_path):
    recording(tmp_path)
    assert "no file of events" in OwnFolder(Folder()).nights(tmp_path)[0].excluded
    assert labels(tmp_path) == ([], [])


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("n1.xml", '<!DOCTYPE a [<!ENTITY b "c">]><PSGAnnotation>&b;</PSGAnnotation>', "EntitiesForbidden"),
        ("n1.xml", "<html></html>", "has no ScoredEvents"),
        ("n1.xml", "<PSGAnnotation><Scored", "cannot be read as XML"),
        ("n1-events.csv", "onset,duration,type\n65000,20000,apnea", "outside the recording"),
        ("n1-events.csv", "onset,duration,type\n23:41:05,20,apnea", "line 2: needs a type"),
        ("n1-events.csv", "onset,duration,type\n65,,apnea", "has no length"),
        ("n1-events.csv", 'onset,duration,type\n"1,300",20,apnea', "a decimal or a thousands mark"),
        ("n1-events.csv", "onset;duration;type\n1.300;20,5;apnea", "a decimal or a thousands mark"),
        ("n1-events.csv", "a,b\n1,2", "has no header"),
    ],
)
def test_bad_events_are_refused_by_name(tmp_path, name, text, complaint):
    recording(tmp_path)
    (tmp_path / name).write_text(text)
    with pytest.raises(ApnealabError, match=f"{name}.*{complaint}"):
        labels(tmp_path)


def test_every_night_needs_a_person_once_there_is_a_table(tmp_path):
    for name in ("001", "002"):
        recording(tmp_path, name, MARKS)
    layout = OwnFolder(Folder())  # a people.csv need not be named
    (tmp_path / "people.csv").write_text("Night;Person\n001;007\n")
    with pytest.raises(ApnealabError, match="names no person for the night '002'"):
        layout.nights(tmp_path)
    (tmp_path / "people.csv").write_text("Night;Person\n001;007\n002.edf;007\n")
    assert [night.subject for night in layout.nights(tmp_path)] == ["007", "007"]

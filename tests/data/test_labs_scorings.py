"""Scorings are read as labs' programs really write them, and what is in doubt is named all at once."""

from datetime import timedelta

import numpy as np
import pytest

from apnealab import ApnealabError
from apnealab.core.recording import Mark
from apnealab.databases.labels import label_database
from apnealab.formats.events.names import event_type, is_suspect

from exports import EVENTS, PLAIN, SPO2, START, edf, events_csv, remlogic, rml

RECORDING = {"n1.edf": edf(SPO2)}


def events(night):
    return [(event.type, event.onset_s, event.duration_s) for event in night.events]


def table(*titles, row, names=None, encoding="utf-8"):
    """Write the usual events. `row` may use name, onset, length, stop, and start and end on the clock."""
    rows = []
    for at, (name, onset, length) in enumerate(PLAIN):
        start, end = (START + timedelta(seconds=seconds) for seconds in (onset, onset + length))
        times = {"onset": onset, "length": length, "stop": onset + length, "start": start, "end": end}
        rows.append(row.format(name=names.split(";")[at] if names else name, **times))
    return "\r\n".join([*titles, *rows]).encode(encoding)


def resmed(marks, earlier_s=7):
    """Write a list of events as ResMed does: EDF+D with a checksum channel, and each event stamped at its end."""
    start = START - timedelta(seconds=earlier_s)
    stamped = [("Recording starts", 0, 0), *((name, earlier_s + at + length, length) for name, at, length in marks)]
    fields = [
        (8, "0"), (80, "X X X X"), (80, "Startdate X X X X SRN=1"), (16, f"{start:%d.%m.%y%H.%M.%S}"), (8, 768),
        (44, "EDF+D"), (8, len(stamped)), (8, 0), (4, 2), (16, "EDF Annotations"), (16, "Crc16"), (176, ""),
        *[(8, limit) for limit in (-32768, -32768, 32767, 32767) * 2], (160, ""), (8, 31), (8, 1), (64, ""),
    ]  # fmt: skip
    records = [f"+0\x14\x14\0+{end}\x15{length}\x14{name}\x14".ljust(64, "\0") for name, end, length in stamped]
    return "".join([*(str(value).ljust(width) for width, value in fields), *records]).encode()


def xml(marks, root="PSGAnnotation"):
    """Write NSRR or Profusion XML. A mark may have further tags after its duration."""
    tag = "EventConcept" if root == "PSGAnnotation" else "Name"
    scored = "".join(
        f"<ScoredEvent><{tag}>{name}</{tag}><Start>{at}</Start><Duration>{length}</Duration>{''.join(tags)}</ScoredEvent>"
        for name, at, length, *tags in marks
    )
    return f"<{root}><ScoredEvents>{scored}</ScoredEvents></{root}>".encode()


NOX = "{start:%d/%m/%Y %H:%M:%S},{end:%d/%m/%Y %H:%M:%S},{name},{length},"
NOX_UNITS = "[],[],[],[s],"
FRENCH_HEADER = "Heure de début,Heure de fin,Événement,Durée,"
FRENCH, CHINESE = "A. Obstructive;Hypopnée;A. Centrale", "A. 阻塞性;低通气;A. 中枢性"
REMLOGIC = "{start:%H:%M:%S}\t{name}\t{length}"
LUNA = "class\tinstance\tchannel\tstart\tstop\tmeta"
LUNA_NAMES = "apnea_obstructive;hypopnea;apnea:central"
LINKED = [(f"{name}@@{channel}", onset, length) for name, onset, length in PLAIN for channel in ("Flow", "Thorax")]
SCORINGS = [
    ("n1-events.edf", resmed(PLAIN)),
    ("n1_EVE.edf", resmed(PLAIN)),
    ("n1-events.edf", edf(None, marks=[("Recording starts", 0, 0), *PLAIN])),
    ("n1-events.edf", edf(None, marks=LINKED)),
    ("scorings/n1.edf", edf(None, marks=PLAIN)),
    ("n1.csv", table(FRENCH_HEADER, NOX_UNITS, row=NOX, names=FRENCH, encoding="utf-16")),
    ("n1-events.csv", table("开始时间,结束时间,事件,持续时间,", row=NOX, names=CHINESE)),
    ("Event Grid.csv", table("Anfangszeit,Endzeit,Ereignis,Dauer", row=NOX, names="A. Obstruktiv;Hypopnoe;A. Zentral")),
    ("n1-events.csv", table("Upphaf,Lok,Atburður,Lengd,", NOX_UNITS, row=NOX)),
    ("n1.txt", table("Export RemLogic", "", "Heure [hh:mm:ss]\tEvénement\tDurée[s]", row=REMLOGIC, encoding="cp1252")),
    ("n1.txt", table("RemLogic Event Export", "Tími [hh:mm:ss]\tAtburður\tLengd[s]", row=REMLOGIC)),
    ("n1-events.csv", table("onset,duration,type", "s,sec,", row="{onset},{length},{name}")),
    ("n1-events.csv", table("onset,duration,type", "[ms],(ms),[]", row="{onset}000,{length}000,{name}")),
    ("n1-events.csv", table("Start (s),Duration (ms),Event", row="{onset},{length}000,{name}")),
    ("n1-events.csv", table("start,stop,label", row="{onset},{stop},{name}")),
    ("n1-events.csv", table("onset,offset,label", row="{onset},{stop},{name}")),
    ("n1-events.csv", table("Event;Start Time;End Time", row="{name};{start};{end:%H:%M:%S}")),
    ("n1-events.csv", table("end,duration,type", row="{stop},{length},{name}")),
    ("n1.tsv", table("onset\tduration\tdescription", row="{onset}\t{length}\t{name}")),
    ("labels/n1_annotations.csv", events_csv()),
    ("n1.annot", table("# hypopnea", LUNA, row="{name}\t.\t.\t{onset}\t{stop}\t.", names=LUNA_NAMES)),
    ("n1.annot", table(row="{name} {onset} +{length}", names=LUNA_NAMES)),
    ("n1.annot", table(row="{name} {start:%H.%M.%S} {end:%H.%M.%S}", names="apnea obstructive;resp hypopnea;CA .")),
    ("n1.tsv", table(LUNA, row="{name}\t.\t.\t{start:%d-%m-%y-%H:%M:%S}\t+{length}\t.")),
]  # fmt: skip


@pytest.mark.parametrize(("name", "content"), SCORINGS, ids=[name for name, _ in SCORINGS])
def test_each_scoring_gives_the_same_events_and_is_no_night(cohort, name, content):
    database = cohort(RECORDING | {name: content})
    assert (list(database), database.excluded) == (["n1"], {})
    assert events(database["n1"]) == EVENTS


def test_luna_has_epochs_and_marks_that_last_until_the_next(cohort):
    rows = b"W e:1 .\nN1 e:2 e:3\nhypopnea 0+00:01:40 0+00:02:00\nN2 90 ...\nR 360 ...\n"
    night = cohort(RECORDING | {"n1.annot": rows})["n1"]
    assert events(night) == [("hypopnea", 100, 20)]
    assert night.stages.tolist() == ["wake", "n1", "n1", *["n2"] * 9, "rem", "rem"]


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("n1-events.csv", table("start,stop,type", row="{stop},{onset},{name}"), "line 2: its stop is not a time"),
        ("n1-events.csv", table("start,stop,type", row="{end},{start},{name}"), "line 2: its stop is not a time"),
        ("n1-events.csv", table("start,stop,length,type", row="{onset},{stop},0.4,{name}"), "durations are not the"),
        ("n1-events.csv", table("onset,duration,type", row="{onset},{stop},{name}"), "if the durations are stops"),
        ("n1-events.csv", table("onset,length,type", "[pts],[pts],[]", row="{onset},1,{name}"), "the unit '.pts.'"),
        ("n1.annot", b"apnea 70 90\napnea 23:59:10 +20", "both times on a clock and elapsed"),
        ("n1.annot", b"apnea 70 50", "line 1: needs a start, and a stop"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_times_that_make_no_sense_are_refused(cohort, name, content, complaint):
    with pytest.raises(ApnealabError, match=f"{name}: .*{complaint}"):
        events(cohort(RECORDING | {name: content})["n1"])


def test_a_resmed_card_is_one_person_s_and_its_hypopneas_get_ten_seconds(cohort, capsys):
    day = "card/DATALOG/20240305/"
    files = {
        f"{day}20240305_235753_EVE.edf": resmed([("Obstructive Apnea", 70, 20), ("Hypopnea", 320, 0)]),
        f"{day}20240305_235753_CSL.edf": resmed([]),
        f"{day}20240305_235800_BRP.edf": edf(SPO2, labels=["Flow.40ms"]),
        f"{day}20240305_235800_SAD.edf": edf(SPO2[:240]),
        f"{day}20240306_000200_SAD.edf": edf(SPO2[240:], START + timedelta(seconds=240)),
        f"{day}20240306_050000_SAD.edf": edf(SPO2, START + timedelta(hours=5, minutes=2)),
    }
    database = cohort(files)
    assert [events(night) for night in database.values()] == [[("obstructive", 70, 20), ("hypopnea", 310, 10)]]
    assert {night.subject for night in database.values()} == {"card"}
    assert list(database.excluded) == ["20240306_050000_SAD"]
    assert "each counts as the 10 s before its stamp" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("scoring", "is_its_own"),
    [("a_2024-03-05_23-57-55", True), ("a_2024-03-05_23-50-00", False), ("b_2024-03-05_23-57-55", False)],
)
def test_only_some_seconds_may_differ_between_two_names(cohort, scoring, is_its_own):
    database = cohort({"a_2024-03-05_23-58-00.edf": edf(SPO2), f"{scoring}-events.csv": events_csv()})
    assert len(database) == is_its_own


def test_a_file_named_as_events_comes_before_another_scoring(cohort, capsys):
    files = RECORDING | {"n1-events.csv": events_csv(), "n1_annotations.csv": events_csv([])}
    assert events(cohort(files, exclude=["n1_annotations"])["n1"]) == EVENTS
    assert "n1_annotations.csv: is not used" in capsys.readouterr().err


KNOWN = (
    "RESP-RERA;RESP-MOVEMENT-PARADOXICAL;RESP-BREATH-CHEYNESTOKES;RESP-BREATH-PERIODICBREATHING;POSITION-SUPINE;PLM-LM;"
    "SIGNAL-QUALITY-LOW;EKG-BRADYCARDIA;MCAP-A1;AUTONOMIC-RESP;SNORE-SINGLE;ASDA arousal|Arousal (ASDA);Distal pH;"
    "Periodic leg movement - left|PLM (Left);Narrow complex tachycardia;Recording Start Time;RelativeDesaturation;"
    "HeartRateDrop;Oxygen Desaturation;EEG arousal;Oximeter Event;Single Snore;Invalid Data;Movement;Désat;Micro-éveil;"
    "Ronflement;Mouvement;Gauche;Limitation de débit;Respiration paradoxale;Schnarchen;Rückenlage;Entsättigung;"
    "Ronquido;Desaturación;氧减;打鼾;微觉醒;仰卧;Snore@@Mic;Lead off;Signal not received;?"
)


def test_what_else_scorers_mark_is_not_in_doubt():
    assert [name for name in KNOWN.split(";") if event_type(name) or is_suspect(Mark(name, 0, 20))] == []


def test_all_unknown_marks_of_a_cohort_are_named_with_their_counts(cohort):
    names = [f"Öndunarhlé {letter}" for letter in "abcdefghijkl"]
    notes = [("Gluggi opnaður", 5, 0), ("Á bakinu", 0, 400)]
    files = {
        **{f"n{night}.edf": edf(SPO2) for night in (1, 2)},
        "n1-events.csv": events_csv([*notes, ("หยุดหายใจ", 70, 20), ("หยุดหายใจ", 190, 20)]),
        "n2-events.csv": events_csv([("หยุดหายใจ", 70, 20), *((name, 100, 15) for name in names)]),
    }
    with pytest.raises(ApnealabError) as refusal:
        label_database(cohort(files))
    for part in ["n1-events.csv", "n2-events.csv", "'หยุดหายใจ' (3)", *(f"'{name}' (1)" for name in names)]:
        assert part in str(refusal.value)
    assert not any(name in str(refusal.value) for name, *_ in notes)
    with pytest.raises(ApnealabError, match="Öndunarhlé a"):
        label_database(cohort(files, extra_event_types=["หยุดหายใจ"]))
    assert len(cohort(files, extra_event_types=["หยุดหายใจ"], ignored_types=names)["n1"].events) == 2


def test_a_mark_that_its_file_puts_in_another_family_is_not_in_doubt(cohort):
    scoring = rml(START, marks=[*PLAIN, ("Bigeminy", 10, 20)]).replace(b'Respiratory" Type="Big', b'Cardiac" Type="Big')
    assert events(cohort(RECORDING | {"n1.rml": scoring})["n1"]) == EVENTS


def test_opening_a_folder_says_what_is_ignored(cohort, capsys):
    cohort(RECORDING | {"n1-events.csv": events_csv([*PLAIN, ("Snore", 1, 5), ("Snore", 9, 5), ("N2", 0, 30)])})
    [said] = capsys.readouterr().err.splitlines()
    assert said.endswith("ignored 2 of type 'Snore'")


@pytest.mark.parametrize("root", ["PSGAnnotation", "CMPStudyConfig"])
def test_unsure_has_its_cohorts_meaning_and_meets_its_rule(cohort, root):
    names = ["chat-baseline-300001", "mesa-sleep-0001", "mros-visit1-aa0001"]
    spo2 = np.where(np.arange(420) // 20 == 5, 91.0, 96)
    files = {f"{name}.edf": edf(spo2) for name in names}
    files |= {f"{name}.xml": xml([("Unsure", 70, 20), ("Unsure", 300, 20)], root) for name in names}

    def types(**settings):
        return [[event.type for event in night.events] for night in cohort(files, **settings).values()]

    assert types() == types(extra_event_types=["Unsure"]) == [["mixed"] * 2, ["hypopnea"], ["hypopnea"]]
    assert types(read_as={"unsure": "central apnea"}) == [["central"] * 2] * 3
    assert types(ignored_types=["Unsure"], without_events=names) == [[]] * 3


def test_a_mark_of_no_known_type_does_not_escape_the_rule(cohort):
    files = {"shhs1-200001.edf": edf(np.full(420, 96.0)), "shhs1-200001.xml": xml([("Unsure", 70, 20)])}
    with pytest.raises(ApnealabError, match=r"'Unsure' .* a hypopnea in MESA and MrOS, and a mixed apnea in CHAT"):
        label_database(cohort(files))
    assert cohort(files, extra_event_types=["Unsure"])["shhs1-200001"].events == []
    files["shhs1-200001.xml"] = xml([("Xyz", 70, 20)])
    with pytest.raises(ApnealabError, match=r"'Xyz' may be an apnea, or a hypopnea.*read_as"):
        label_database(cohort(files, extra_event_types=["Xyz"]))


def test_a_rule_without_any_spo2_is_refused(cohort):
    files = {"mesa-sleep-0001.edf": edf(SPO2, labels=["EKG"]), "mesa-sleep-0001.xml": xml([("Hypopnea", 70, 20)])}
    with pytest.raises(ApnealabError, match=r"has no SpO2.*hypopneas: all"):
        label_database(cohort(files))
    assert len(cohort(files, hypopneas="all")["mesa-sleep-0001"].events) == 1


def shhs_night():
    """Return a night with an apnea, and six hypopneas that each have something else after them."""
    spo2 = np.full(900, 96.0)
    spo2[135:150], spo2[235:250], spo2[655:670] = 92, 93, 90  # the last is 35 s after its event
    marks = [
        ("Central apnea|Central Apnea", 10, 20),
        *(("Hypopnea|Hypopnea", onset, 20) for onset in range(100, 700, 100)),
        ("ASDA arousal|Arousal (ASDA)", 324, 8),
        ("Arousal|Arousal ()", 425, 8),
        ("SpO2 desaturation", 515, 20, "<SpO2Nadir>93</SpO2Nadir><SpO2Baseline>96</SpO2Baseline>"),
    ]
    return {"shhs1-200001.edf": edf(spo2), "shhs1-200001-nsrr.xml": xml(marks)}


@pytest.mark.parametrize(
    ("rule", "onsets_s"),
    [
        (None, [100, 200, 300, 500]),
        ("all", [100, 200, 300, 400, 500, 600]),
        ("3-percent-or-arousal", [100, 200, 300, 500]),
        ("3-percent", [100, 200, 500]),
        ("4-percent-or-arousal", [100, 300]),
        ("4-percent", [100]),
    ],
)
def test_a_rule_counts_the_hypopneas_with_a_desaturation_or_an_arousal(cohort, capsys, rule, onsets_s):
    scoring = cohort(shhs_night(), hypopneas=rule).scoring("shhs1-200001")
    assert [event.onset_s for event in scoring.events] == [10, *onsets_s]
    assert sum(count for name, count in scoring.ignored.items() if name.startswith("hypopnea")) == 6 - len(onsets_s)
    assert ("by amplitude alone" in capsys.readouterr().err) == (rule is None)


def test_a_hypopnea_without_spo2_is_not_dropped_in_silence(cohort, capsys):
    spo2 = np.where(np.arange(420) < 150, SPO2, 0)
    night = cohort({"n1.edf": edf(spo2), "n1-events.csv": events_csv()}, hypopneas="3-percent-or-arousal")["n1"]
    assert [event.type for event in night.events] == ["obstructive", "central"]
    said = capsys.readouterr().err
    assert "1 of its hypopneas have no SpO2" in said
    assert "it marks no arousal" in said


BAD_NIGHTS = {
    "cut.edf": (edf(SPO2)[:300], "cut-events.csv", events_csv()),
    "late.edf": (edf(SPO2), "late.txt", remlogic(START + timedelta(days=365))),
    "odd.edf": (edf(SPO2), "odd-events.csv", events_csv([("Xyz", 10, 20)])),
    "torn.edf": (edf(SPO2), "torn.xml", b"<PSGAnnotation><Scored"),
}


@pytest.mark.parametrize("count", [3, 4], ids=["when a night is read", "when the folder is opened"])
def test_one_run_names_every_bad_file(cohort, count):
    files = RECORDING | {"n1-events.csv": events_csv()}
    for recording, (samples, scoring, marks) in list(BAD_NIGHTS.items())[:count]:
        files |= {recording: samples, scoring: marks}
    with pytest.raises(ApnealabError, match=f"Mend these {count} faults") as refusal:
        list(cohort(files)["cut"].signals.values())
    for name in ["cut.edf", "late.txt", "odd-events.csv", "torn.xml"][:count]:
        assert name in str(refusal.value)
    assert list(cohort(files, exclude=["cut", "late", "odd", "torn"][:count])) == ["n1"]

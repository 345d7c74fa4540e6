"""Who is one subject, and that no file or row is dropped in silence."""

import re
import shutil
from pathlib import Path, PurePath

import edfio
import numpy as np
import pytest

import apnealab
from apnealab import ApnealabError
from apnealab.core.recording import EventScoring, NightInfo, Signal
from apnealab.databases.labels import label_database
from apnealab.databases.repeated_names import suggested_groups

import exports
from exports import PLAIN, SPO2, START, edf, events_csv
from support import run, simulated_night

SCORED = edf(SPO2, marks=PLAIN)
TRACES = [simulated_night(number, minutes=120).spo2(1) for number in range(2)]


def subjects(database):
    groups = {}
    for night in database.values():
        groups.setdefault(night.subject, []).append(night.name)
    return sorted(groups.values())


def groups_of(names):
    return {tuple(group) for group in suggested_groups({name: PurePath(name) for name in names.split()})}


@pytest.mark.parametrize(
    "names",
    [
        "Smith_night1 Smith_night2 Jones_night1",
        "SmithNight1 SmithNight2 Jones",
        "Smith_John Smith_John(2) Smith_Mary",
        "Smith_John John-SMITH Smith_Mary",
        "Smith_John_19610304_2023-01-05 Smith_John_19610304_2024-06-01 Jones_Ann_19700101_2023-01-05",
        "P01_V1 P01_V2 P02_V1 P03_V1",
        "P01-pre P01-post P02-pre",
        "P01_ring P01_nox P02_ring",
        "p01a p01b p02a",
        "pre_017 post_017 pre_018",
        "90001_101 90001_2207 90002_315",
        "wintry-1017 sunny-1017 wintry-1018 sunny-1019",
        "Smith_John_preop Smith_John_postop Smith_Mary_preop",
        "Smith_John Smith_John_Kontrolle Smith_Mary Jones_Ann",
        "Smith_05Mar2024 Smith_11Jun2024 Jones_05Mar2024",
        "Smith_MAD Smith Jones_MAD Brown_MAD",
        "8800_Smith_John 8807_Smith_John 8809_Smith_Mary 8812_Jones_Ann",
        "PSG8800_MRN4471230 PSG8807_MRN4471230 PSG8809_MRN4471231",
        "JS1 JS1_2 JS2",
        "PSG/P01 HSAT/P01 PSG/P02",
        "east/Smith/rec7 east/Smith/rec9 east/Jones/rec3 west/Brown/rec4",
        "1234567 1234567_2 7654321",
        "visit1/017 visit2/017 visit2/018",
        "2023/Smith 2024/Smith 2024/Jones",
        "Smith/a1 Smith/b2 Jones/c3 Brown/d4",
        "Smith/2023-01-05 Smith/2024-06-01 Jones/2023-02-02",
        "王伟_1 王伟_2 李娜_1",
    ],
)
def test_names_that_suggest_one_subject(names):
    assert groups_of(names) == {tuple(names.split()[:2])}


@pytest.mark.parametrize(
    "names",
    [
        "night_001 night_002 night_003",
        "night1 night2 n3",
        "1 2 3 10 11",
        "night_001 more/night_002 more/night_003",
        "a01 a02 b01 c01 C1 D1 ND1 ND2",
        "patient_01 patient_02 control_01 control_02",
        "siteA_001 siteA_002 siteB_001 siteB_002",
        "train/001 train/002 test/001",
        "PSG_2023_001 PSG_2023_002 PSG_2024_003",
        "mystudy-0001 mystudy-0002 mystudy-0003",
        "Smith_John_19610304 Smith_Mary_19650101 Jones_John_19700101",
        "Smith_001 Jones_001 Brown_001",
        "psg_1_anon psg_2_anon psg_3_anon",
        "osa01 osa02 ctrl01 ctrl02",
        " ".join(f"NCT0412_{number:03}" for number in range(30)),
        "P01_SpO2 P02_SpO2 P03_SpO2",
        "20240305_234000 20240306_230000",
        " ".join(
            f"{folder}/night_{number + 10 * len(folder):03}" for folder in ("east", "north") for number in range(9)
        ),
    ],
)
def test_plain_names_are_not_questioned(names):
    assert groups_of(names) == set()


def test_a_doubt_stops_the_run_until_the_proposed_table_or_a_setting_settles_it(cohort, tmp_path):
    files = dict.fromkeys(["Jones_night1.edf", "Smith_night1.edf", "Smith_night2.edf"], SCORED)
    with pytest.raises(ApnealabError, match=r"(?s)Smith_night1 and Smith_night2.*one_night_per_subject") as refusal:
        cohort(files)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(files)
    assert len(subjects(cohort(files, one_night_per_subject=True))) == 3
    shutil.copy(re.search(r"proposed table (.*\.csv),", str(refusal.value))[1], tmp_path)
    assert subjects(cohort(files)) == [["Jones_night1"], ["Smith_night1", "Smith_night2"]]


def test_one_patient_in_two_headers_raises_the_doubt_too(cohort):
    def of(patient):
        return SCORED[:8] + patient.ljust(80).encode() + SCORED[88:]

    files = {f"n{at}.edf": of(f"{4471230 + at % 3} M X X") for at in range(4)}
    with pytest.raises(ApnealabError, match="as in n0 and n3"):
        cohort(files)
    assert len(subjects(cohort(dict.fromkeys(files, of("4471230 X X Anonymous_Patient"))))) == 4


def test_a_name_in_an_old_code_page_is_read(cohort):
    assert set(label_database(cohort({"M\udcfcller.edf": SCORED})).minutes["night"]) == {"M\\xfcller"}


def test_a_scorers_own_words_reach_no_note(cohort):
    marks = [*PLAIN, ("CSR Smith_John", 10, 20), ("RERA@@Smith", 40, 20)]
    notes = " ".join(label_database(cohort({"n1.edf": edf(SPO2, marks=marks)})).references.notes)
    assert "marks of breathing (2)" in notes
    assert "Smith" not in notes


def test_copies_that_each_lack_something_are_one_subject(cohort):
    trace = simulated_night(5, minutes=450).spo2(1)
    blanked = np.where(np.arange(len(trace)) // 9000 == 1, 0, trace)
    for first, second in [
        (trace[1800:], trace[:-1800]),
        (trace, np.delete(trace, range(14000, 14300))),
        (trace, blanked),
    ]:
        assert len(subjects(cohort({"n1.edf": edf(first, marks=PLAIN), "n2.edf": edf(second, marks=PLAIN)}))) == 1


def test_a_folder_of_a_visit_is_no_subject(cohort):
    with pytest.raises(ApnealabError, match="a subject has several nights"):
        cohort({f"{visit}/{name}.edf": SCORED for visit in ("winter", "summer") for name in ("Smith", "Jones")})


@pytest.mark.parametrize(
    "names",
    [
        "mros-visit1-aa0001 mros-visit2-aa0001 mros-visit2-aa0002",
        "chat-baseline-300001 chat-followup-300001 chat-followup-300002",
        "abc-baseline-900001 abc-month09-900001 abc-month09-900002",
        "slp01a slp01b slp02a",
        "STNF00001 STNF00001_1 STNF00002",
    ],
)
def test_a_known_cohorts_naming_settles_it_even_against_a_table(cohort, names):
    first, second, third = names.split()
    files = {f"{name}.edf": SCORED for name in names.split()}
    assert subjects(cohort(files)) == [[first, second], [third]]
    table = f"night,person\n{first},a\n{second},b\n{third},c\n".encode()
    assert subjects(cohort(files | {"people.csv": table})) == [[first, second], [third]]


def test_a_copy_is_the_same_subject_in_any_format_rate_or_cut(cohort):
    trace, other = TRACES
    at_8_hz = edfio.EdfSignal(np.repeat(trace, 8), 8, label="SaO2", physical_range=(0, 127))
    files = {
        "n1.edf": edf(trace),
        "n2.csv": exports.table("seconds,spo2", "{s},{v}")(np.round(trace), START),
        "n3.edf": edfio.Edf([at_8_hz]).to_bytes(),
        "n4.edf": edf(trace[777:-500]),
        "n5.vld": exports.viatom(np.round(trace), START),
        "n6.edf": edf(other),
    }
    files |= {f"n{number}-events.csv": events_csv() for number in range(1, 7)}
    expected = [["n1", "n2", "n3", "n4", "n5"], ["n6"]]
    assert subjects(cohort(files)) == subjects(cohort(files, one_night_per_subject=True)) == expected
    table = "night,person\n" + "".join(f"n{number},p{number}\n" for number in range(1, 7))
    database = cohort(files | {"people.csv": table.encode()})
    assert subjects(database) == expected
    assert "the same signal (5 of 6 nights)" in database.notes()[0]


def test_copies_are_found_under_a_layout_of_ones_own(tmp_path):
    class Arrays(apnealab.Layout):
        def nights(self, folder):
            return [NightInfo(name, name) for name in "012"]

        def scoring(self, folder, night):
            return EventScoring([], 7200)

        def spo2(self, folder, night):
            return Signal.from_samples(TRACES[int(night) % 2], 1)

    assert subjects(apnealab.open_database(tmp_path, layout=Arrays())) == [["0", "2"], ["1"]]


def test_two_recordings_saved_ten_times_are_too_few_to_adapt_to(cohort, tmp_path):
    cohort({f"night_{number:03}.edf": edf(TRACES[number % 2], marks=PLAIN) for number in range(20)})
    refused = run("apnealab", "adapt", ".", "--out", "lab", cwd=tmp_path, check=False)
    assert refused.returncode == 1
    assert re.search(r"error: .*\b2\b", refused.stdout)


def test_a_database_cannot_test_the_models_of_one_that_shares_its_subjects(cohort, tmp_path):
    cohort({f"{visit}/{visit}-200001.edf": edf(TRACES[at], marks=PLAIN) for at, visit in enumerate(["shhs1", "shhs2"])})
    first, second = (apnealab.open_database(tmp_path / visit) for visit in ("shhs1", "shhs2"))
    with pytest.raises(ApnealabError, match="have their subject or their recording in shhs1 too"):
        apnealab.evaluate("lda", first, "cross", test=second)


def test_nor_of_one_that_has_a_cut_copy_of_a_night(cohort, tmp_path):
    cohort({"a/n1.edf": edf(TRACES[0], marks=PLAIN), "b/n2.edf": edf(TRACES[0][1:], marks=PLAIN)})
    with pytest.raises(ApnealabError, match="such as n2, have their subject or their recording in a too"):
        apnealab.evaluate(
            "lda", apnealab.open_database(tmp_path / "a"), "cross", test=apnealab.open_database(tmp_path / "b")
        )


def test_a_pseudonym_rests_on_the_samples_alone(cohort):
    """Studies record their splits by these, so they must stay the same in every release."""
    files = {"Smith.edf": SCORED, "Jones.csv": exports.table("seconds,spo2", "{s},{v}")(SPO2 + 1, START)}
    database = cohort(files | {"Jones-events.csv": events_csv()})
    assert [night.pseudonym for night in database.values()] == ["night-17cc88cd85", "night-05296f77e4"]
    assert list(cohort(files, exclude=["night-17cc88cd85"])) == ["Smith"]


def test_the_nights_of_a_linked_folder_count_once_and_a_broken_link_is_named(cohort, tmp_path, tmp_path_factory):
    (elsewhere := tmp_path_factory.mktemp("elsewhere") / "n2.edf").write_bytes(SCORED)
    for name, target in {"more": elsewhere.parent, "again": "edfs", "loop": "."}.items():
        (tmp_path / name).symlink_to(target)
    assert list(cohort({"edfs/n1.edf": SCORED})) == ["n1", "n2"]
    (tmp_path / "n3.edf").symlink_to("gone.edf")
    with pytest.raises(ApnealabError, match=r"n3\.edf: is a broken link, to gone\.edf"):
        cohort({})
    assert list(cohort({}, exclude=["n3"])) == ["n1", "n2"]


def test_a_row_without_a_night_is_named(cohort, capsys):
    database = cohort({"n1.edf": SCORED, "people.csv": b"night,person\nn1,a\nn7,b\n"})
    assert "has rows without a recording: n7" in capsys.readouterr().err
    assert "Rows of the table of people have no recording (1 in all)." in database.notes()


@pytest.mark.parametrize(
    ("columns", "hypopneas", "ahi"),
    [
        ("nsrr_ahi_hp4u_aasm15,nsrr_ahi_hp3r_aasm15", None, 22),
        ("nsrr_ahi_hp4u_aasm15,nsrr_ahi_hp3r_aasm15", "4-percent", 11),
        ("ahi_a0h4,ahi_a0h3a", "3-percent", None),
        ("AHI REM,AHI (AASM 2012)", None, 22),
        ("AHI 3%,AHI 4%", None, None),
    ],
)
def test_the_ahi_comes_from_the_column_of_the_rule_or_its_absence_is_told(cohort, columns, hypopneas, ahi):
    database = cohort(
        {"n1.edf": SCORED, "people.csv": f"night,person,{columns}\nn1,a,11,22".encode()}, hypopneas=hypopneas
    )
    assert database["n1"].person["ahi"] == ahi
    assert any("true AHI" in note and ("None of" in note) == (ahi is None) for note in database.notes())


@pytest.mark.parametrize(
    ("title", "cell", "years"),
    [("Age", "7 y", 7), ("age", "7y 6m", 7.5), ("Age (months)", "30", 2.5), ("age_at_sleep_study_days", "1461", 4)],
)
def test_an_age_is_in_years_however_it_is_written(cohort, title, cell, years):
    assert (
        cohort({"n1.edf": SCORED, "people.csv": f"night,person,{title}\nn1,a,{cell}".encode()})["n1"].person["age"]
        == years
    )


def test_bids_participants_give_the_facts(cohort):
    names = ["sub-01_ses-1", "sub-01_ses-2", "sub-02_ses-1"]
    table = b"participant_id\tage\tsex\tahi\nsub-01\t9\tF\t3\nsub-02\tn/a\tM\t31\n"
    database = cohort({f"{name}_eeg.edf": SCORED for name in names} | {"participants.tsv": table})
    facts = [(night.subject, night.person["age"], night.person["ahi"]) for night in database.values()]
    assert facts == [("sub-01", 9, None), ("sub-01", 9, None), ("sub-02", None, 31)]


@pytest.mark.parametrize("name", ["n1.sco", "n1.sco.txt", "n1.txt", "n1_scoring.mrk", "scored/n1.json"])
def test_a_scoring_that_is_not_understood_is_called_that(cohort, capsys, name):
    database = cohort({"n1.edf": edf(SPO2), "n2.edf": SCORED, name: b"epoch 3: OA for a while\nepoch 9: again\n"})
    assert list(database.excluded) == ["n1"]
    assert "not understood" in database.excluded["n1"]
    assert f"{Path(name).name}: may be the scoring of n1" in capsys.readouterr().err


def test_our_own_exports_are_passed_over(cohort, tmp_path):
    files = {"n1.edf": edf(TRACES[0], marks=PLAIN), "n2.edf": edf(TRACES[1])}
    before = label_database(cohort(files))
    options = ["--minutes", "--desaturations", "--edf", "--wfdb", "--html", "--summary", "all.csv"]
    run("apnealab", "score", *files, *options, cwd=tmp_path)
    assert len(list(tmp_path.iterdir())) >= 13
    database = cohort(files)
    assert database.excluded == {"n2": "it has no file of events, and no annotations"}
    assert label_database(database).references.notes == before.references.notes

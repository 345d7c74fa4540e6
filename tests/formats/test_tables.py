from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from apnealab.errors import ApnealabError
from apnealab.formats import cells
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Request

START = datetime(2024, 3, 5, 23, 58)
SPO2 = 90.0 + np.arange(240) // 4 % 9
# A header, and a row with the clock t, the elapsed seconds s, Unix time u, and the value v.
FORMS = [
    ("time,spo2", "{t:%Y-%m-%dT%H:%M:%S},{v:.0f}"),
    ("Timestamp,SpO₂ (%)", "{t:%Y-%m-%d %H:%M:%S}.250+01:00,{v:.0f}%"),
    ("PULSE,SAO2,DATE,TIME", "96, {v:.0f}, {t:%d/%m/%Y}, {t:%H:%M:%S}"),
    ("Date,Time,SpO2(%),PR(bpm)", "{t.month}/{t.day}/{t:%y},{t:%I:%M:%S %p},{v:.0f},95"),
    ("Date,Time,SpO2", "{t:%y/%m/%d},{t:%H.%M.%S},{v:.0f}"),
    ("Date,Time,SpO2", "2024-03-05,{t:%H:%M:%S},{v:.0f}"),
    ("Date,Time,SpO2", "{t:%Y-%m-%d},{t:%I:%M:%S},{v:.0f}"),
    ("Time,SpO2 Reminder,Oxygen Level,", '"{t:%I:%M:%S%p %b %d, %Y}",0,{v:.0f},'),
    ("Datum;Uhrzeit;Sättigung SpO2", "{t:%d. Mär %Y};{t:%H:%M:%S};{v:.0f},0"),
    ("Zeit;SpO2", "{t:%d.%m.%Y %H:%M:%S};0,{v:.0f}"),
    ("clock\tsat", "{t:%H:%M:%S}\t{v:.1f}"),
    ("time|spo2", "{t:%I:%M:%S}|{v:.0f}"),
    ("time spo2 pulse", "{t:%Y-%m-%d %H:%M:%S} {v:.0f} 95"),
    ("Date  Time   SpO2 (%)", "{t:%Y-%m-%d} {t:%H:%M:%S} {v:.0f}"),
    ("time,spo2", "{t:%H%M%S},{v:.0f}"),
    ("time,spo2", "{t:%Y%m%d%H%M%S},{v:.0f}"),
    ("Year,Month,Day,Hour,Minute,Second,SpO2", "{t:%Y,%m,%d,%H,%M,%S},{v:.0f}"),
    ("elapsed,spo2", "{s},0.{v:.0f}"),
    ("t (ms),spo2", "{s}000,{v:.0f}"),
    ("time (min),spo2", "{m:.4f},{v:.0f}"),
    ("time,spo2", "{u},{v:.0f}"),
    ("time,spo2", "{u}000,{v:.0f}"),
    ("time,spo2", "{d:.8f},{v:.0f}"),
    ("time,spo2", "{t:%y%m%d%H%M%S},{v:.0f}"),
    ("time,spo2", "{t:%Y%m%d_%H%M%S},{v:.0f}"),
    ("time,spo2", "{midnight_s},{v:.0f}"),
    ("Hour,Min,Sec,SpO2", "{t:%H,%M,%S},{v:.0f}*"),
    ("Epoch,Time,SpO2", "{epoch},{t:%H:%M:%S},{v:.0f}"),
    ("Epoch,Minute,Time,SpO2", "{epoch},{m:.0f},{t:%H:%M:%S},{v:.0f}"),
    ("Epoch,Seconds,SpO2", "{epoch},{s},{v:.0f}"),
    (",SpO2", "{t:%Y-%m-%d %H:%M:%S},{v:.0f}"),
    ("Datum;Tid;SpO2", "{t:%Y-%m-%d;%H:%M:%S};{v:.0f}"),
    ("subject,stage,position,seconds,spo2", "P7,N2,supine,{s},{v:.0f}"),
]


def lines(form=FORMS[0], step=1, start=START, values=SPO2):
    def fields(s):
        counts = {"s": s, "m": s / 60, "epoch": s // 30 + 1, "midnight_s": (86_280 + s) % 86_400}
        return counts | {"t": start + timedelta(seconds=s), "u": 1709683080 + s, "d": 45356.99 + s / 86400}

    return [form[0]] + [form[1].format(v=values[s], **fields(s)) for s in range(0, len(values), step)]


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", end="\n", **options):
        (tmp_path / "night.csv").write_bytes((end.join(content) + end).encode(encoding, errors="replace"))
        return read_channel(tmp_path / "night.csv", Request(**options))

    return read


def assert_reads(channel, expected=SPO2):
    np.testing.assert_allclose(channel.signal.values, expected, atol=1e-4)
    assert (channel.kind, channel.signal.rate) == ("spo2", 1)


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("step", [1, 4])
def test_each_form_reads_as_the_clean_one(read, form, step):
    channel = read(lines(form, step))
    assert_reads(channel)
    assert channel.warnings == []


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_encoding_titles_blank_rows_and_repeats_reads_the_same(read, seed):
    rng = np.random.default_rng(seed)
    form = FORMS[rng.choice([i for i, (header, _) in enumerate(FORMS) if "₂" not in header])]
    header, *rows = lines(form, int(rng.choice([1, 2, 4])))
    rows = [copy for row in rows for copy in [row] * rng.choice([1, 1, 1, 2]) + [""] * (rng.random() < 0.1)]
    titles = list(rng.permutation(["SpO2 report", "", "Name: José", "Lowest SpO2,85", "sep=;"]))[: rng.integers(6)]
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
    header = [str.upper, str.lower, str][rng.integers(3)](header)
    assert_reads(read([*titles, header, *rows], encoding, rng.choice(["\n", "\r\n", "\r", "\r\r\n"])))


@pytest.mark.parametrize("seed", range(150))
def test_damaged_text_is_read_or_refused_and_never_crashes(tmp_path, seed):
    rng = np.random.default_rng(seed)
    content = bytearray("\n".join(lines(FORMS[seed % len(FORMS)])[: rng.choice([1, 2, 3, 5, 200])]).encode())
    for place in rng.integers(len(content), size=rng.choice([0, 1, 5, 50])):
        content[place] = rng.choice(list(b'0199,;:.-"e\n \x00\xff'))
    (path := tmp_path / "night.csv").write_bytes(content)
    try:
        outcome = read_channel(path, Request(rate=[None, 1][seed % 2])).signal.duration_s
    except ApnealabError as error:
        outcome = str(error).startswith(str(path))
    assert 0 < outcome <= 7 * 86_400 + 10


@pytest.mark.parametrize("code", ["0", "127", "255", "--", "", "NaN"])
def test_codes_for_no_reading(read, code):
    content = lines()
    content[101:131] = [row.split(",")[0] + "," + code for row in content[101:131]]
    assert np.flatnonzero(~read(content).signal.valid).tolist() == list(range(100, 130))


def test_a_night_may_start_without_readings(read):
    header, *rows = lines()
    assert read([header, *(row[:-2] for row in rows[:100]), *rows[100:]]).signal.valid.argmax() == 100


def test_a_row_of_units_is_skipped_and_a_first_row_with_an_error_is_not(read):
    header, first, *rows = lines()
    assert_reads(read([header, "hh:mm:ss,%", first, *rows]))
    assert_reads(read([header, first[:-2] + "#DIV/0!", *rows]), np.r_[np.nan, SPO2[1:]])


def test_a_row_of_units_gives_the_unit_of_time(read):
    header, *rows = lines(("time,spo2", "{m:.2f},{v:.0f}"))
    assert_reads(read([header, "min,%", *rows]))
    with pytest.raises(ApnealabError, match="does not say of what unit"):
        read([header, *rows])


def test_a_summary_above_the_data_is_not_taken_for_it(read):
    summary = ["Item,SpO2,Pulse", "Highest,99,80", "Average,93,61", "Lowest,87,50", ""]
    assert_reads(read([*summary, *lines(("Time,Pulse,SpO2", "{t:%H:%M:%S},72,{v:.0f}"))], rate=1))


@pytest.mark.parametrize("last", ["Printed at 09:15:00", "Exported,2024-03-07 09:15:00", "2024-03-06T00:0"])
def test_a_footer_or_a_cut_stamp_adds_no_time(read, last):
    assert_reads(read([*lines(), last]))


@pytest.mark.parametrize("start", [datetime(2023, 2, 28, 23, 58), datetime(2023, 12, 31, 23, 58)])
def test_dates_without_a_year(read, start):
    assert_reads(read(lines(("time,spo2", "{t:%H:%M:%S %b %d},{v:.0f}"), start=start)))


def test_a_date_in_three_columns_shows_a_gap_of_a_day(read):
    form = ("Year,Month,Day,Hour,Minute,Second,SpO2", "{t:%Y,%m,%d,%H,%M,%S},{v:.0f}")
    content = lines(form)[:101] + lines(form, start=START + timedelta(days=1))[101:]
    assert read(content).signal.duration_s == 86_400 + 240


def test_the_rate_times_a_counter_and_yields_to_a_clock(read):
    assert_reads(read(["time,spo2", *(f"{row},{value}" for row, value in enumerate(SPO2[::4]))], rate=0.25))
    clocked = read(lines(), rate=0.25)
    assert_reads(clocked)
    assert "--rate is not used" in clocked.warnings[0]


def test_missing_rows_stay_a_gap_unless_there_is_just_one(read):
    content = lines()
    del content[101:161], content[10]
    assert_reads(read(content), np.where((np.arange(240) >= 100) & (np.arange(240) < 160), np.nan, SPO2))


def test_fast_rows_with_whole_second_stamps_are_averaged(read):
    header, *rows = lines()
    assert_reads(read([header, *np.repeat(rows, 25)]))


def test_the_newest_row_may_come_first(read):
    header, *rows = lines()
    assert_reads(read([header, *reversed(rows)]))


def clock_jump(before, after):
    return lines(start=before)[:121] + lines(start=after - timedelta(seconds=120))[121:]


def test_clock_changes(read):
    autumn = read(clock_jump(datetime(2024, 10, 27, 2, 58), datetime(2024, 10, 27, 2)))
    spring = clock_jump(datetime(2024, 3, 31, 1, 58), datetime(2024, 3, 31, 3))
    for channel in (autumn, read(spring)):
        assert_reads(channel)
        assert "clock change" in channel.warnings[0]
    assert read(spring, hour_jump="gap").signal.duration_s == 3840
    weekday = clock_jump(datetime(2024, 6, 5, 1, 58), datetime(2024, 6, 5, 3))
    assert read(weekday).signal.duration_s == 3840
    assert "--hour-jump" in read(weekday).warnings[0]
    assert_reads(read(weekday, hour_jump="clock-change"))


@pytest.mark.parametrize(
    "form", [("spo2,pulse", "{v:.0f},96"), ("SpO2", "{v:.0f},0"), ("", "{v:.0f}"), ("time,spo2", "{t:%H:%M},{v:.0f}")]
)
def test_without_usable_times_the_rate_is_asked_for(read, form):
    with pytest.raises(ApnealabError, match="--rate"):
        read(lines(form))
    assert_reads(read(lines(form, step=4), rate=0.25))


def test_a_blank_row_in_a_single_column_is_a_gap(read):
    content = lines(("spo2", "{v:.0f}"))
    content[11:41] = [""] * 30
    assert np.flatnonzero(~read(content, rate=1).signal.valid).tolist() == list(range(10, 40))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ([" "], "is empty"),
        (["Dear colleague,", "the file follows."], "holds no table"),
        (["".join(map(chr, range(128)))], "is not EDF, BDF, WFDB, Excel or text"),
        (lines(("time,a,b", "{s},{v},96")), "--channel from 1 'time', 2 'a', 3 'b'"),
        (lines(("time,SpO2,SpO2", "{s},{v},96")), "several channels fit: 2 'SpO2', 3 'SpO2'"),
        (lines(("time,spo2", "{m:.4f},{v}")), "does not say of what unit"),
        ([*lines(), "2031-03-05T23:58:00,95"], "the limit is 7"),
        ([*lines(("time,spo2", "{s},{v}")), "1e15,95"], "the limit is 7"),
        ([*lines(), *lines()[1:]], "line 242: the time goes back by 239 s"),
        ([*lines(), "2024-03-06T00:02:00,95,5"], "line 242 has 3 cells"),
        (lines(("time,spo2", "{s},{v}\n{s},61")), "rows with one time keep giving different readings"),
        (lines(("epoch,spo2", "{epoch},{v}")), "no column of times"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, complaint):
    with pytest.raises(ApnealabError, match=f"night.csv: .*{complaint}"):
        read(content)


def test_a_channel_is_chosen_by_name_or_number(read):
    assert_reads(read(lines(("time,a,b", "{s},96,{v}")), channel="B"))
    assert_reads(read(lines(("time,SpO2,SpO2", "{s},96,{v}")), channel="3"))


def test_too_much_text_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "night.csv").open("wb") as stream:
        stream.write(b"time,spo2\n")
        stream.truncate(cells.MOST_BYTES + 1)
    with pytest.raises(ApnealabError, match="the limit is 500 MB"):
        read_channel(tmp_path / "night.csv", Request())


@pytest.mark.parametrize("stamp", [lambda t: ["", t], lambda t: [t.date(), t.time()], lambda t: ["", t - START]])
def test_a_workbook_with_real_dates_on_its_second_sheet(tmp_path, stamp):
    book = openpyxl.Workbook()
    for row in [["Item", "SpO2", "Pulse"], ["Highest", 99, 80], ["Average", 93, 61], ["Lowest", 87, 50]]:
        book.active.append(row)
    sheet = book.create_sheet()
    for row in [["Night"], [], ["Date", "Time", "SpO2"]]:
        sheet.append(row)
    for second, value in enumerate(SPO2):
        sheet.append([*stamp(START + timedelta(seconds=second)), value / 100])
    book.save(tmp_path / "night.bin")
    assert_reads(read_channel(tmp_path / "night.bin", Request()))

import tracemalloc

import edfio
import numpy as np
import pytest
import wfdb

from apnealab.errors import ApnealabError
from apnealab.formats.any_format import read_channel
from apnealab.formats.channels import Request
from apnealab.formats.edf import read_marks

SPO2 = 90.0 + np.arange(120) % 9
RECORDS, DURATION, RESERVED, START_TIME = 236, 244, 192, 176


def edf(labels=("Flow", "SpO2"), plus=False):
    channels = [
        edfio.EdfSignal(SPO2 - i, 1, label=label, physical_range=(0, 100)) for i, label in enumerate(labels[::-1])
    ]
    return edfio.Edf(
        channels[::-1], annotations=[edfio.EdfAnnotation(0, None, "a long note")] if plus else None
    ).to_bytes()


def patched(content, at, text, width=8):
    return content[:at] + text.encode("latin-1").ljust(width) + content[at + width :]


def physical_max(place):
    return 256 + 2 * (16 + 80 + 8 + 8) + 8 * place


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "night.xyz").write_bytes(content)
        return read_channel(tmp_path / "night.xyz", Request(**options))

    return read


@pytest.mark.parametrize("seed", range(20))
def test_any_edf_or_bdf_reads_as_edfio_reads_it(read, seed):
    rng = np.random.default_rng(seed)
    file, signal = (edfio.Bdf, edfio.BdfSignal) if seed % 2 else (edfio.Edf, edfio.EdfSignal)
    rates = rng.choice([0.5, 1, 8, 100], size=rng.integers(1, 5))
    signals = [signal(rng.normal(0, 200, int(20 * rate)), rate, label=f"c{i}") for i, rate in enumerate(rates)]
    content = file(signals, annotations=[] if seed % 3 else None).to_bytes()
    for written in signals:
        found = read(content, channel=written.label, kinds=["ecg"]).signal
        assert found.rate == written.sampling_frequency
        np.testing.assert_allclose(found.values, written.data, atol=1e-3)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (patched(edf(), 8, "Señal", 80), None),
        (patched(edf(), physical_max(0), "0"), None),
        (edf(("Flow", "Flow", "SaO2")), None),
        (edf(("ECG", "SpO2 status", "SpO2")), None),
        (patched(edf(), START_TIME, "23:40:61"), "start time"),
        (patched(edf(), RECORDS, "-1") + b"\x01", "-1 data records"),
    ],
    ids=range(6),
)
def test_ordinary_flaws_do_not_change_the_reading(read, content, warning):
    channel = read(content)
    np.testing.assert_allclose(channel.signal.values, SPO2, atol=0.01)
    assert [warning in text for text in channel.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (edf()[:770], "is cut short: it holds 0 of 120"),
        (edf()[:300], "header is cut short"),
        (edf()[:100], "header is cut short"),
        (patched(edf(), physical_max(1), "0"), "'SpO2' has no calibration"),
        (patched(edf(), physical_max(1), ""), "'SpO2' has no calibration"),
        (edf(("SpO2", "SpO2")), "several channels fit: 1 'SpO2', 2 'SpO2'; give --channel"),
        (edf(("Flow", "Pulse")), "no channel is labelled as SpO2 or ECG"),
        (patched(edf(), RECORDS, "99999999"), "the limit is 7"),
        (patched(patched(edf(), RECORDS, "-1"), DURATION, "99999999"), "the limit is 7"),
        (patched(edf(), RESERVED, "EDF+D"), "lacks the times"),
    ],
    ids=range(10),
)
def test_refusals_name_the_file_and_the_cause(read, content, complaint):
    with pytest.raises(ApnealabError, match=f"night.xyz: .*{complaint}"):
        read(content)


def discontinuous(later_s):
    content = patched(edf(plus=True), RESERVED, "EDF+D")
    for second in reversed(range(100, 120)):
        old, new = (b"+%d\x14\x14" % onset for onset in (second, second + later_s))
        content = content.replace(old.ljust(16, b"\0"), new.ljust(16, b"\0"))
    return content


def test_the_gap_of_a_discontinuous_file_stays(read):
    expected = np.concatenate([SPO2[:100], np.full(300, np.nan), SPO2[100:]])
    np.testing.assert_allclose(read(discontinuous(300)).signal.values, expected, atol=0.01)
    with pytest.raises(ApnealabError, match="the limit is 7"):
        read(discontinuous(10**10))


@pytest.mark.parametrize("seed", range(100))
def test_a_damaged_header_is_read_or_refused_and_never_crashes(read, seed):
    rng, content = np.random.default_rng(seed), edf(plus=True)
    fields = [168, 176, 184, RESERVED, RECORDS, DURATION, 252, *range(256 + 3 * 96, 256 + 3 * 136, 8), 904, 912, 920]
    for at in rng.choice(fields, 2):
        content = patched(
            content, at, rng.choice(["", "0", "-1", "1e30", "nan", "inf", "x", "0,5", "99999999", "1e-30"])
        )
    try:
        outcome = read(content).signal.duration_s
    except ApnealabError as error:
        outcome = "night.xyz" in str(error)
    assert 0 < outcome <= 7 * 86_400


@pytest.mark.parametrize(("file", "signal"), [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)])
def test_only_the_chosen_channel_is_loaded(tmp_path, file, signal):
    wide = signal(np.zeros(120 * 20_000), 20_000, label="EEG", physical_range=(-1, 1))
    file([wide, signal(SPO2, 1, label="SpO2")]).write(tmp_path / "psg.edf")
    tracemalloc.start()
    read_channel(tmp_path / "psg.edf", Request())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "psg.edf").stat().st_size / 10


def test_a_wfdb_record_by_any_of_its_names_and_in_millivolts(tmp_path):
    signals = np.column_stack([1000 * np.sin(SPO2), SPO2])
    wfdb.wrsamp("n", 1, ["uV", "%"], ["ECG", "SpO2"], signals, fmt=["16"] * 2, write_dir=str(tmp_path))
    for name in ("n", "n.hea", "n.dat"):
        np.testing.assert_allclose(read_channel(tmp_path / name, Request()).signal.values, SPO2, atol=0.01)
    np.testing.assert_allclose(read_channel(tmp_path / "n", Request(["ecg"])).signal.values, np.sin(SPO2), atol=0.001)
    (tmp_path / "n.dat").write_bytes(b"\0" * 40)
    with pytest.raises(ApnealabError, match="cut short"):
        read_channel(tmp_path / "n.hea", Request())
    (tmp_path / "n.hea").write_text("n 1 100 99999999999\nn.dat 16 200 12 0 0 0 0 ECG\n")
    with pytest.raises(ApnealabError, match="the limit is 7"):
        read_channel(tmp_path / "n.hea", Request())


def test_a_gap_between_wfdb_segments_stays_a_gap_or_is_refused(tmp_path):
    wfdb.wrsamp("part", 1, ["%"], ["SpO2"], SPO2[:, None], fmt=["16"], write_dir=str(tmp_path))
    (tmp_path / "layout.hea").write_text("layout 1 1 0\n~ 0 1/% 16 0 0 0 0 SpO2\n")
    segments = "part 120\n~ 60\npart 120\n"
    (tmp_path / "n.hea").write_text("n/4 1 1 300\nlayout 0\n" + segments)
    assert np.flatnonzero(~read_channel(tmp_path / "n", Request()).signal.valid).tolist() == list(range(120, 180))
    (tmp_path / "n.hea").write_text("n/3 1 1 300\n" + segments)
    with pytest.raises(ApnealabError, match="need a layout segment"):
        read_channel(tmp_path / "n", Request())


def test_the_eeg_electrode_o2_is_not_taken_for_spo2(read):
    assert read(edf(("O1", "O2", "ECG"))).label == "ECG"
    assert read(edf(("O2", "Sat O2"))).label == "Sat O2"
    assert read(edf(("Flow", "O2"))).label == "O2"


def test_samples_are_unsigned_where_the_digital_range_says_so(read):
    content = edf(("SpO2",))
    digital_min, samples = 256 + 16 + 80 + 8 + 8 + 8, np.frombuffer(content[512:], "<i2").astype(int) + 2**15
    header = patched(patched(content[:512], digital_min, "0"), digital_min + 8, "65535")
    np.testing.assert_allclose(read(header + samples.astype("<u2").tobytes()).signal.values, SPO2, atol=0.01)


def test_every_annotation_is_found_among_records_that_hold_only_their_time(tmp_path):
    written = [(0, 30, "W"), (0.5, 0, "\u00e9veil"), (61, 12.5, "Hypopnea"), (119, 0, "?")]
    annotations = [edfio.EdfAnnotation(*one) for one in written]
    edfio.Edf([edfio.EdfSignal(SPO2, 1, label="SpO2")], annotations=annotations).write(tmp_path / "night.edf")
    marks, _start = read_marks(tmp_path / "night.edf")
    assert [(mark.onset_s, mark.duration_s, mark.name) for mark in marks] == written

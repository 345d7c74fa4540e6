"""A night, and its events, written as devices and scoring programs write them."""

import struct
from datetime import datetime, timedelta

import edfio
import numpy as np

START = datetime(2024, 3, 5, 23, 58)
EVENTS = [("obstructive", 70, 20), ("hypopnea", 190, 25), ("central", 310, 15)]


def _lines(lines):
    return ("\r\n".join(lines) + "\r\n").encode()


def _times(start, spo2, step=1):
    return [(start + timedelta(seconds=s), s, int(spo2[s])) for s in range(0, len(spo2), step)]


def edf(spo2, start=START, marks=None, labels=("SpO2",), steps=100):
    """Without `spo2` it holds only the marks, which are (name, onset, duration)."""
    ranges = {"physical_range": (0, 100), "digital_range": (0, steps)}
    signals = (
        [] if spo2 is None else [edfio.EdfSignal(spo2 - at, 1, label=name, **ranges) for at, name in enumerate(labels)]
    )
    annotations = marks and [edfio.EdfAnnotation(onset, duration, name) for name, onset, duration in marks]
    clock = {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()} if start else {}
    return edfio.Edf(signals, annotations=annotations, **clock).to_bytes()


def wmedf(spo2, start):
    header = bytearray(edf(spo2, start, labels=("Pressure", "SpO2"))[:768])
    header[:1], header[236:244], header[704:706], header[736:738] = b"1", b"-1      ", b"#2", b"#1"
    return bytes(header) + b"".join(struct.pack("<hB", 1200, int(value)) for value in spo2)


def viatom(spo2, start, step=4):
    records = b"".join(struct.pack("<BHBB", int(value), 61, 0, 0) for value in spo2[::step])
    return struct.pack("<BBH5BII23x", 3, 0, *start.timetuple()[:6], 40 + len(records), len(spo2)) + records


def domino(spo2, start, signal="SPO2"):
    header = [f"Signal Type: {signal}_Type", f"Start Time: {start:%m/%d/%Y %I:%M:%S %p}", "Sample Rate: 4", "", "Data:"]
    quarters = ("000", "250", "500", "750")
    return _lines(header + [f"{t:%d.%m.%Y %H:%M:%S},{ms}; {v}" for t, _, v in _times(start, spo2) for ms in quarters])


def table(header, row, step=1, encoding="utf-8"):
    def write(spo2, start):
        rows = [row.format(t=t, s=s, m=s // 60, sec=s % 60, v=v) for t, s, v in _times(start, spo2, step)]
        return _lines([header, *rows] if header else rows).decode().encode(encoding)

    return write


VIATOM_ROW = "{t:%H:%M:%S %d/%m/%Y},{v},61,0,0"
RECORDINGS = {
    "edf": edf,
    "noxturnal": lambda spo2, start: edf(spo2, start, labels=("Saturation", "SpO2 B-B")),
    "wmedf": wmedf,
    "viatom": viatom,
    "viatom at 2 s": lambda spo2, start: viatom(spo2, start, 2),
    "domino": domino,
    "masimo": table("", "{t:%m/%d/%y %H:%M:%S} SN=0000000000 SPO2={v:03}% BPM=061 ALARM=0000"),
    "romanian": table("Timp,Nivel de oxigen,Puls cardiac,Mișcare,Memento oxigen", VIATOM_ROW, 4),
    "chinese": table("时间,血氧饱和度,脉率,体动,血氧提醒", "{t:%Y-%m-%d %H:%M:%S},{v},61,0,0", 4),
    "thai": table("เวลา,ระดับออกซิเจน,ชีพจร,การเคลื่อนไหว,เตือน", VIATOM_ROW, 4),
    "shift-jis": table("時間,酸素レベル,脈拍数,体動,通知", VIATOM_ROW, 4, "shift-jis"),
    "unnamed columns": table("Time,SpO2,Pulse,,", "{t:%H:%M:%S},{v},61,0,20.8"),
    "long": table("time,signal,value", "{t:%Y-%m-%dT%H:%M:%S},pulse,61\n{t:%Y-%m-%dT%H:%M:%S},SpO2,{v}"),
    "mm:ss": table("Time (mm:ss),SpO2", "{m:02}:{sec:02},{v}"),
    "excel's mm:ss.0": table("Time,SpO2", "{t:%M:%S}.0,{v}"),
}


def _named(names):
    return [(names[kind], onset, duration) for kind, onset, duration in EVENTS]


PLAIN = _named({"obstructive": "Obstructive Apnea", "hypopnea": "Hypopnea", "central": "Central Apnea"})


def events_csv(marks=PLAIN, header="onset,duration,type"):
    return _lines([header, *(f"{onset},{duration},{name}" for name, onset, duration in marks)])


def bids(start):
    rows = ["0\tn/a\tLights off", *(f"{onset}\t{duration}\t{name}" for name, onset, duration in PLAIN)]
    return _lines(["onset\tduration\ttrial_type", *rows])


def domino_events(start, marks=PLAIN, clock="%d.%m.%Y %H:%M:%S", trace="FlowD\\flow"):
    header = [f"Signal ID: {trace}", f"Start Time: {start:%m/%d/%Y %I:%M:%S %p}", "Unit: s", "Signal Type: Impuls", ""]
    spans = [(name, *(start + timedelta(seconds=s) for s in (onset, onset + length))) for name, onset, length in marks]
    return _lines(header + [f"{first:{clock}},000-{last:%H:%M:%S},000; 1;{name}; N2" for name, first, last in spans])


def remlogic(start, clock="%H:%M:%S", marks=None):
    if marks is None:
        marks = _named({"obstructive": "APNEA-OBSTRUCTIVE", "hypopnea": "HYPOPNEA", "central": "APNEA-CENTRAL"})
    titles = ["RemLogic Event Export", f"Recording Date:\t{start:%d/%m/%Y}", "", "Events Included:", "HYPOPNEA", ""]
    rows = [f"N2\t{start + timedelta(seconds=onset):{clock}}\t{name}\t{length}" for name, onset, length in marks]
    return _lines([*titles, "Sleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]", *rows])


def rml(start, earlier_s=100, marks=PLAIN):
    events = "".join(
        f'<Event Family="Respiratory" Type="{name.replace(" ", "")}" Start="{onset + earlier_s}" Duration="{length}"/>'
        for name, onset, length in marks
    )
    return (
        '<PatientStudy xmlns="urn:example"><Acquisition><Sessions><Session><RecordingStart>'
        f"{(start - timedelta(seconds=earlier_s)).isoformat()}</RecordingStart></Session></Sessions></Acquisition>"
        f"<ScoringData><Events>{events}</Events></ScoringData></PatientStudy>"
    ).encode()


def shifted_edf(start, earlier_s=120):
    marks = [(name, onset + earlier_s, length) for name, onset, length in PLAIN]
    return edf(None, start - timedelta(seconds=earlier_s), marks)


# By the name that the program gives the file, beside n1.edf.
SCORINGS = [
    ("n1-events.csv", lambda start: events_csv()),
    ("n1_events.tsv", bids),
    ("n1-events.edf", shifted_edf),
    ("n1.events.edf", lambda start: shifted_edf(start, -45)),
    ("Flow Events.txt", domino_events),
    ("n1 Flow Events - 05-03-2024.txt", lambda start: domino_events(start, clock="%H:%M:%S")),
    ("n1-Events.txt", remlogic),
    ("n1.txt", lambda start: remlogic(start, "%I:%M:%S %p")),
    ("N1 Events.txt", lambda start: remlogic(start, "%Y-%m-%dT%H:%M:%S.%f")),
    ("n1.rml", rml),
]
SPO2 = 90.0 + np.arange(420) // 4 % 9

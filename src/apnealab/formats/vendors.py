"""The words that devices and languages use in recordings. A new spelling belongs here, and in no reader.

Patterns are matched against text as `simplify` gives it: in lower case, without accents, and with single spaces for
all punctuation.
"""

from apnealab.core.text import any_of

# Any word for the pulse. The labels of channels are with their kinds, in signals/kinds.
PULSE = r"puls|heart|\b(hr|pr|bpm)\b|" + any_of("пульс 脉 脈 心率 心拍 맥박")

# The other columns of a table.
DATE = r"date|datum|fecha|data|day"
TIME = (
    r".*(time|zeit|hora|heure|tijd|stamp|clock|elapsed|unix).*|"
    r"t( \w+)?|ora|epoch|utc|s|secs?|seconds?|ms|mins?|minutes?"
)
COUNTER = r"epoch|.*\b(index|number|no|nr)"  # unless it holds Unix time
BEAT_COUNTER = rf"{COUNTER}|beats?|n|count|sample|row|id|"
PULSE_INTERVALS = r"\bp ?p ?i?\b|puls"
MOVED, SKIN_CONTACT = r"blocker( ?bit)?", r"(skin ?)?contact.*"  # Polar's flags beside such intervals
VALUE = (
    r"(\w+ )?(value|val|reading|measurement|result|wert|valor|valeur)(num)?"  # in a table with a row for each signal
)
MINUTES_AND_SECONDS = r"(?<!hh )(?<!h )\b(mm?|min) (ss?|sec)\b"
HALVES_OF_THE_DAY = {"a": "上午|午前|오전|ص|vorm", "p": "下午|午後|오후|م|nachm"}  # as written

# What to export in place of a file that we cannot read, by its suffix.
OTHER_EXPORTS = {
    ".spo2": "Contec's own format; in SpO2 Assistant, save the night as CSV",
    ".spor": "Contec's own format; in SpO2 Review, save the night as CSV",
    ".ndf": "Noxturnal's own format; export the recording as EDF",
    ".ndb": "Noxturnal's own format; export the recording as EDF",
    ".ebm": "Embla's own format; in RemLogic, export the recording as EDF",
    ".slp": "Compumedics' own format; in Profusion, export the recording as EDF",
    ".fit": "a FIT file; export its beat-to-beat intervals or its SpO2 as CSV",
    ".pdf": "a report without the signal; export the recording as CSV or EDF",
    ".zip": "an archive; unpack it",
    ".gz": "compressed; unpack it",
}
BEAT_ANNOTATORS = (".qrs", ".qrsc", ".atr", ".ecg", ".wqrs", ".gqrs", ".sqrs", ".xqrs")  # of WFDB

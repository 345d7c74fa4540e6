"""The words of devices, scoring programs and languages. A new spelling belongs here, and in no reader.

Patterns are matched against text as `simplify` gives it: in lower case, without accents, and with single spaces for
all punctuation.
"""

import re
import unicodedata

LONGEST_NAME = 200


def simplify(label: str) -> str:
    """`SpO₂ (%)` becomes `spo2`."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", label[:LONGEST_NAME]) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", " ", letters.casefold()).strip()


def _any_of(words: str) -> str:
    return "|".join(simplify(word) for word in words.split())


# Channels. For each kind: patterns for its labels, the surest first.
_OXYGEN = _any_of(
    "oxygen oxigen ossigeno sauerstoff zuurstof saturation saturacion saturazione saturacja saturação saturatie "
    "sättigung oksijen oksigen kyslík syremättnad iltmætning кислород кисн сатурац οξυγόν 血氧 酸素 산소 أكسجين חמצן"
)
CHANNELS = {
    "spo2": [
        r"s[pa] ?[o0] ?2( (percent|pct|value|level))?",
        rf".*(s[pa] ?[o0] ?2|\bosat|o2 ?sat|sat ?o2|{_OXYGEN}).*|sats?",
        r"o2",
    ],
    "ecg": [
        rf".*((?<![a-z])e[ck]g|{_any_of('ЭКГ 心电 心電 심전도')}).*",
        r"(lead ?)?((ml|d)? ?(i|ii|iii)|(v|mcl|mv) ?[1-6]|av[rlf]|c[mcs][25]|ml ?[1-35])|lead ?[1-3]|mcl",
    ],
    "rr": [r"(.* )?(r ?r ?i?|ibi|nn|inter ?beat)( ?interval\w*)?( in)?( ?(ms|msec|milliseconds|s|sec|seconds))?"],
}
DERIVED = (
    r"remind|alarm|alert|status|state|quality|event|pleth|wave|flag|limit|thresh|valid|confid|drop|desat|rate|"
    r"\b(min|max|hr|pr|bpm|ok)\b"
)
SECOND_CHOICE = r"\b(b ?b|b2b|beat to beat|fast|raw)\b"  # Noxturnal and Nonin also export SpO2 without averaging
EEG = r"eeg|(o1|c3|c4)\b"  # beside these, O2 is an electrode
PULSE = r"puls|heart|\b(hr|pr|bpm)\b|" + _any_of("пульс 脉 脈 心率 心拍 맥박")

# The other columns of a table.
DATE = r"date|datum|fecha|data|day"
TIME = (
    r".*(time|zeit|hora|heure|tijd|stamp|clock|elapsed|unix).*|"
    r"t( \w+)?|ora|epoch|utc|s|secs?|seconds?|ms|mins?|minutes?"
)
COUNTER = r"epoch|.*\b(index|number|no|nr)"  # unless it holds Unix time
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
    ".xls": "an old Excel workbook; save it as xlsx or CSV",
    ".pdf": "a report without the signal; export the recording as CSV or EDF",
    ".zip": "an archive; unpack it",
    ".gz": "compressed; unpack it",
}
BEAT_ANNOTATORS = (".qrs", ".qrsc", ".atr", ".ecg", ".wqrs", ".gqrs", ".sqrs", ".xqrs")  # of WFDB

# The columns of a table of events, the surest name first.
_IN_SECONDS = r"( in)?( s| sec| secs| seconds)?"
_ON_A_CLOCK = r"( in)?( s| sec| secs| seconds| hh? mm ss( \w+)?)?"
EVENT_COLUMNS = {
    "type": [r"(event |trial )?(type|name|label|concept)|event", r"description|annotation|ereignis"],
    "onset": [rf"onset( time)?{_IN_SECONDS}", rf"(start|begin)( ?time)?{_ON_A_CLOCK}", rf"(clock )?time{_ON_A_CLOCK}"],
    "duration": [rf"(duration|length|dauer){_ON_A_CLOCK}"],
}

# Marks. Each word of a name must be one of these for the name to be understood.
EVENTS = {
    "hypopnea": r"(hypo|hipo|ipo)pn(o?ea|o?e|ee|eia|eu)[sn]?|hyp|hypo|hypop|" + _any_of("гипопноэ"),
    "apnea": r"apn(o?ea|o?e|ee|eia|eu|o)[sn]?|apn|" + _any_of("апноэ"),
}
CAUSES = {
    "obstructive": r"o|obs|obst|obstr|(ob|o)stru[ck]?t+i[a-z]{1,4}|obstructieve|обструктивн\w+",
    "central": r"c|cen|cent|centr|[cz]entraa?l\w{0,2}|центральн\w+",
    "mixed": r"m|mix|mixed|mixt[ae]|mista|gemischte?|gemengde?|смешанн\w+",
}
FILLERS = r"sleep|event|resp|respiratory|unspecified|unclassified|undefined|auto|manual|type|[34]"
WHOLE_NAMES = {
    r"oa|osa|a (obstr\w*)": "obstructive apnea",
    r"ca|csa|a ([cz]entr\w*)": "central apnea",
    r"ma|msa|a (mix\w*|gemischt\w*)": "mixed apnea",
    r"ua": "apnea",
    r"oh|h (obstr\w*)": "obstructive hypopnea",
    r"h ([cz]entr\w*)": "central hypopnea",
    r"mh|h (mix\w*)": "mixed hypopnea",
}
AMBIGUOUS_ALONE = r"ma"  # a micro-arousal, unless the file's other events are written as OA or CA too
CONSEQUENCES = r" (with|w|mit|avec|con) .*"  # as in `hypopnea with arousal`
# Marks of breathing that are no apnea or hypopnea. They show that breathing was scored.
OTHER_BREATHING = (
    r"rera|(respiratory|resp) (effort related|related)? ?arousal( rera)?|(inspiratory )?(flow|fluss) ?limit\w*|"
    r"flattening|periodic (breathing|respiration)|periodische atmung|cheyne stokes.*|csr|hypoventilation|"
    r"(respiratory |breathing )?paradox\w*( breathing)?"
)
NOT_BREATHING = (
    r"(arousal|micro ?arousal|desat|(spo2|sao2|relative|absolute) desat|snor|lm|plm|leg|limb|body|sleep stage|stage)"
    r"\w*\b.*|.*\bart[ie][fk]a[ck]t.*|(normal|single) breath\w*|.*\b(bio ?cal\w*|calibration)\b.*"
)
SURELY_RESPIRATORY = r"pno?e|\bapn|hypop|" + _any_of("пноэ 呼吸 通气 호흡 άπνοια bezdech") + r"|^(oa|ca|ma|oh|mh)$"
SHORTEST_EVENT_S = 3
# These count only in a mark that lasts, since technicians' notes are full of them.
PERHAPS_RESPIRATORY = (
    r"\b(obs|obstr\w*|ostr\w*|[cz]entral\w*|mixed|resp|respir\w*|breath\w*|atem\w*|(air)?flow|hyp|hypo|sdb|oa|ca|oh|[oc]sa)\b|"
    r"^(a|h|ah|ch|[ocm] [ah])$"
)
DESATURATION = r".*desat.*"

# Files in a cohort's folder. Their names are matched as they are, in any case.
EVENT_FILES = [
    r"(?P<night>.*?)(\.edf|[-_.](nsrr|profusion|events))?\.xml",
    r"(?P<night>.*)\.rml",
    r"(?P<night>.*?)[-_. ]*flow[-_ ]?events[-_. ]*(?P<date>[-\d._ ]*)\.txt",  # Domino
    r"((?P<night>.*?)[-_. ]+)?(events|event export)\.(?!json)\w+",  # also RemLogic and BIDS
]
NO_RECORDINGS = r"(readme|changes|license|participants)\.\w+|.*_(channels|electrodes|scans|sessions)\.tsv"  # of BIDS
DOMINO_SIGNAL_FILE = r"(?P<night>.*?)[-_. ]*s[pa]o2[-_. ]*(?P<date>[-\d._ ]*)\.txt"
RECORDING_ENDS = r"_(eeg|ieeg|physio)$|\[\d+\]$"  # BIDS' kind of data, and Philips' part of a night
BIDS_PERSON = r"sub-[a-z0-9]+(?=_)"

"""The words that scoring programs and languages use. A new spelling belongs here, and in no reader.

Patterns are matched against text as `simplify` gives it.
"""

from apnealab.core.recording import SleepStage
from apnealab.core.text import any_of

# The columns of a table of events or stages, each with its surest name first.
_UNIT = r"( in)?( s| secs?| seconds?| sek| sekunden| secondes| seg| ms| milliseconds| min| minutes| 秒| \u0441)?"
_UNIT_OR_CLOCK = rf"({_UNIT}|( in)? hh? mm ss( \w+)?)"
_TIME_OF = r"((event|time|heure|hora|ora|orario|czas|время) (de |di |d )?)?"
_TIME = r"( ?(time|zeit|tijd|tid|aika)|时间|時間|時刻)?"
_START = "start|begin|beginn|anfangs?|debut|inicio|inizio|alku|" + any_of("rozpoczęcia начало начала 开始 開始 起始")
_STOP = "stop|end|ende|fin|fine|fim|final|einde?|slutt?|loppu|" + any_of("zakończenia конец окончания 结束 結束 終了")
_EVENT = "event|ereignis|evenement|evento|gebeurtenis|" + any_of(
    "händelse hendelse hændelse tapahtuma zdarzenie olay событие 事件 イベント"
)
_DURATION = "duration|dur|length|dauer|duree|duracion|durata|duracao|duur|varaktighet|varighet|varighed|kesto|" + (
    "czas trwania|" + any_of("süre длительность продолжительность 持续时间 持續時間 时长 持続時間")
)
COLUMNS = {
    "type": [
        rf"(event ?|trial )?(type|name|label|concept)|{_EVENT}|events",
        r"description|annotation|class|typ|tipo( de evento| di evento)?|type d evenement|ereignistyp|事件类型|类型",
    ],
    "onset": [
        rf"onset( time)?{_UNIT}",
        rf"{_TIME_OF}({_START}){_TIME}{_UNIT_OR_CLOCK}",
        rf"((clock )?time|zeit|uhrzeit|heure|hora|ora|tiempo|tempo|tijd|tid|aika|czas|время|时间|時間){_UNIT_OR_CLOCK}",
    ],
    "duration": [rf"(event )?({_DURATION}){_UNIT_OR_CLOCK}"],
    "stop": [rf"{_TIME_OF}({_STOP}){_TIME}{_UNIT_OR_CLOCK}"],
    "offset": [rf"offset( time)?{_UNIT}"],  # a stop beside an onset, and else anything
    "stage": [
        r"(sleep ?)?(stages?|staging)|hypnogramm?e?|(schlaf)?stadium|stade( de sommeil)?",
        r"stage hum|sleep|sommeil|schlaf",
    ],
    "epoch": [r"epoch[es]?( (no|nr|number|index))?"],
}
SIGNAL_COLUMN = r"s[pa]o2|e[ck]g( mv)?|rr( ms)?"  # a table with one of these is a recording, whatever else it has
UNITS_S = {
    r"ms|msec|milliseconds?": 0.001,
    r"|s|secs?|seconds?|sek|sekunden|secondes|seg|秒|\u0441|.*hh? mm.*": 1,
    r"mins?|minutes?": 60,
}
RECORDING_DATE = r"recording date|date d(e l)? enregistrement|auf(nahme|zeichnungs)datum|fecha de (registro|grabacion)"
EVENTS_INCLUDED = r"events included|evenements inclus|(enthaltene|eingeschlossene) ereignisse|eventos incluidos"

# Marks. Each word of a name must be one of these for the name to be understood.
_HYPOPNEA_IN_ASIA = any_of("低通气 低通氣 低呼吸 저호흡")
_APNEA_IN_ASIA = any_of("呼吸暂停 呼吸暫停 呼吸中止 無呼吸 무호흡")
EVENTS = {
    "hypopnea": r"(hypo|hipo|ipo)pn(o?ea|o?e|ee|eia|eu|ø)[sn]?(30|50)?|hyp|hypo|hypop|гипопноэ|" + _HYPOPNEA_IN_ASIA,
    "apnea": r"apn(o?ea|o?e|ee|eia|eu|o|ø)[sn]?|apn|апноэ|bezdech|" + _APNEA_IN_ASIA,
}
CAUSES = {
    "obstructive": r"o|obs|obst|obstr|(ob|o)stru[ck]?t+i[a-z]{1,5}|obturacyjny|обструктивн\w+|(阻塞|閉塞)[性型]?|"
    + any_of("폐쇄성"),
    "central": r"c|cen|cent|centr|[czs][ea]ntraa?l\w{0,4}|центральн\w+|中[枢樞][性型]?|" + any_of("중추성"),
    "mixed": r"m|mix|mixed|mixt[ae]|mista|mikst|gemischte?|gemengde?|bland(ad|et)|mieszany|смешанн\w+|混合[性型]?|"
    + any_of("혼합성"),
}
INITIALS = {"a": "apnea", "h": "hypopnea", "\u0430": "apnea", "\u0433": "hypopnea"}  # as in `A. Obstructive`
EVENT_IN_A_WORD = rf"(?<=[a-z]{{3}})(?=apn|hypopn)|(?={_HYPOPNEA_IN_ASIA}|{_APNEA_IN_ASIA})"
FILLERS = r"sleep|event|resp|respiratory|unspecified|unclassified|undefined|auto|manual|type|\d+|睡眠"
# What a name says of this one mark alone: its length, a reading or its number. These are matched as they are written.
_AMOUNT = r"[-+]?\d+(?:[.,]\d+)?"
_SECONDS = r"s(?:ec(?:ond)?s?|ek)?\b\.?"
LENGTH_IN_A_NAME = (
    rf"(?i)\b(?:dur(?:ation)?|length|dauer)\W{{0,3}}?({_AMOUNT}) ?(?:{_SECONDS})?|\b({_AMOUNT}) ?{_SECONDS}"
)
READING_IN_A_NAME = (
    rf"(?i)(?<=\S)(?:\W+(?:desat\w*|s[pa]o2|min|max|drop|nadir|to))*\W+{_AMOUNT} ?(?:%|bpm\b|cm ?h2o\b)|"
    rf"#\s?\d+|(?<=\s)\d+[.,]\d+\b"
)
WHOLE_NAMES = {
    r"oa|osa": "obstructive apnea",
    r"ca|csa": "central apnea",
    r"ma|msa": "mixed apnea",
    r"ua": "apnea",
    r"oh": "obstructive hypopnea",
    r"mh": "mixed hypopnea",
}
AMBIGUOUS_ALONE = r"ma"  # a micro-arousal, unless the file's other events are written as OA or CA too
CONSEQUENCES = r" (with|w|mit|avec|con) .*"  # as in `hypopnea with arousal`
UNSURE = "unsure"  # Profusion's one spare tag, to which each study gave a meaning of its own
SEVERAL_EVENTS = "multiple events"  # DREAMT's column for events that follow each other closely
# The codes of scorings that list each epoch's marks.
SLPDB_CODES = {
    "H": "hypopnea", "HA": "hypopnea", "OA": "obstructive apnea", "X": "obstructive apnea", "CA": "central apnea",
    "CAA": "central apnea", "A": "arousal", "MT": "movement", "LA": "leg movement",
    **{"L" * count: "leg movement" for count in range(1, 7)},
}  # fmt: skip
SLPDB_STAGES = {"W": "wake", "1": "n1", "2": "n2", "3": "n3", "4": "n3", "R": "rem"}
ISRUC_CODES = {
    "OA": "obstructive apnea", "CA": "central apnea", "MA": "mixed apnea", "OH": "obstructive hypopnea",
    "CH": "central hypopnea", "MH": "mixed hypopnea", "AR": "arousal", "AWK": "awakening", "AWAKE": "awakening",
    "LM": "leg movement", "PLM": "leg movement", "L OUT": "lights out", "L ON": "lights on",
}  # fmt: skip

# Marks of breathing that are no apnea or hypopnea. They show that breathing was scored.
OTHER_BREATHING = "|".join([
    r"(resp )?rera|uars|mele|(respiratory|resp) (effort related|related)? ?arousal( rera)?",
    r"(inspiratory )?(flow|fluss) ?limit\w*|flattening|limit\w+ (d\w{1,2} )?(debit|flux|flujo|flusso|fluxo)",
    r"(resp breath )?(periodic ?(breathing|respiration)|cheyne ?stokes.*|hypoventilation)|periodische atmung|csr( .*)?",
    r"(respira\w+ (de |di )?|respiro (di )?)(periodi\w+|cheyne stokes|parado\w+)",
    r"(respiratory |breathing |resp movement )?paradox\w*( breathing| atmung)?",
    r"resp (fli|rmi|breath (cresc|decresc|cscycle|fl|hyperpneic))",  # RemLogic
    any_of("呼吸努力相关觉醒 呼吸努力相关微觉醒 气流受限 流量受限 反常呼吸 矛盾呼吸 周期性呼吸 潮式呼吸 陈施呼吸"),
])  # fmt: skip
DESATURATION = r"(s[pa]o2 |o2 |oxygen |relative |absolute )?(desat|dessat|entsattigung|десатур).*|血?氧.*[减降].*"
_AROUSAL = r"(micro ?|mikro ?)?arousals?|micro ?(r?eveils?|despertar\w*|risvegli\w*)|weckreaktion\w*"
AROUSAL = rf"({_AROUSAL})\b.*|\w+( limitation| movement| related)? ({_AROUSAL})|.*(觉醒|覺醒|覚醒反応)\d?"
# These are something else, even where they name the apnea that caused them.
NEVER_AN_EVENT = "|".join([
    rf"({_AROUSAL}|autonomic|lm|plm|sleep stage|stage)\w*\b.*",
    r".*\b(art[ie][fk]+a[ck]?t\w*|bio ?cal\w*|calibration)\b.*",
    r"(normal|single) breath\w*|resp breath (e|i|sigh)|respiration normale|正常呼吸|呼吸(相关)?微?觉醒",
])  # fmt: skip
SURELY_RESPIRATORY = r"pno?e|\bapn|hypop|" + any_of("пноэ 呼吸 通气 호흡 άπνοια bezdech") + r"|^(oa|ca|ma|oh|mh)$"
# What else scorers mark. A name is of such a topic if it starts with one, perhaps after some qualifiers.
_QUALIFIERS = (
    r"s[pa]o2|o2|oxygen|single|periodic|isolated|narrow|wide|complex|sinus|atrial|ventricular|distal|proximal|body|"
    r"blood|heart|sleep|patient|technician|tech|bad|low|high|poor|long|loud|invalid|excluded|missing|lost|no|in|out|"
    r"start|stop|end|of|einzelne[rs]?|periodes?|episodes?|train|debut|fin|donnees|d[eui]?|l|r"
)
_TOPICS = "|".join([
    r"snor\w*|schnarch\w*|ronfl\w*|ronquid\w*|russ\w*|ronco|snurk\w*|snark\w*|храп\w*|cough\w*|swallow\w*|talk\w*",
    r"legs?|limb|p?lms?|plm\w|rrlm|bein\w*|move\w*|moving|bewegung\w*|mouvements?|mpj|movim\w+|beweging|activit\w+",
    r"posi[tcz]\w+|pos|\w*lage|supine|prone|left|right|upright|sitting|standing|lateral|back|body event|links|rechts",
    r"rucken|bauch|aufrecht|dos|dorsale?|ventre|ventrale?|gauche|droite?|debout|supino|prono|izquierd[ao]|derech[ao]",
    r"(ta|bra)(ch|qu|c|d)[yi][ck]ard\w+|asy[sx]?tol\w+|arr?h?ythm\w+|a?fib\w*|e[ck]g|cardiac|heart ?rate|hr|rr|pulse?",
    r"pwa|ptt|pleth|oximet\w+|s[pa]o2|(et|tc)?co2|hypercapnia|ph|temperature|blood pressure|oxygen|roomair",
    r"eeg|emg|eog|neuro|spindles?|k ?complex\w*|alpha|spikes?|seizure|m?cap|brux\w*|rbd|rswa|eyes?|blinks?|photic",
    r"pedsleep|n?rem|sleep (n|rm|sm|tnrem|trem|onset)|(active|quiet|indeterminate) sleep|epoch|awakening|bathroom|bed",
    r"lights?|licht|lumieres?|analys\w+|recording|video|audio|notes?|stickynote|comments?|montage|gain|impedance",
    r"signal (quality|loss|lost|baseline|impedance|not received)|(no|bad|invalid|excluded|missing) (signal|data)",
    r"(lead|probe|sensor|electrode)s? \w+|channel fail|device|equipment|battery|button|leak\w*|mask|[abc]i?pap|epap",
    r"flowgenerator|boundary|segment|response|excluded|bad acq|korperereignis|longrr|odi|sleep$",
])  # fmt: skip
_TOPICS_IN_CHINESE = any_of("鼾 体位 卧 直立 腿动 肢体 体动 运动 心动过 伪迹 伪差 分析 灯")
OTHER_TOPICS = rf"(?!.*\bob?stru)(({_QUALIFIERS}) )*({_TOPICS})( .*)?|.*({_TOPICS_IN_CHINESE}).*"
SHORTEST_EVENT_S = 3
LASTS_LIKE_AN_EVENT_S = (6, 180)  # a child's event may be as short as two breaths
# These count only in a mark that lasts, since technicians' notes are full of them.
PERHAPS_RESPIRATORY = (
    r"\b(obs|obstr\w*|ostr\w*|[cz]entral\w*|mixed|resp|respir\w*|breath\w*|atem\w*|(air)?flow|hyp|hypo|sdb|oa|ca|oh)\b|"
    r"\b[oc]sa\b|^(a|h|ah|ch|[ocm] [ah]|unsure)$"
)

# Sleep stages. A bare number is none, since sites number them differently.
_STAGE = r"(sleep ?stage|stage|sleep|(schlaf)?stadium|stade|estadio|stadio|fase) ?"
_NON_REM = rf"({_STAGE})?(n|s|nrem|non ?rem) ?|{_STAGE}"
STAGES: dict[SleepStage, str] = {
    "wake": rf"({_STAGE})?(w|wk|wake|awake|wakefulness|s0|wach|eveil|veille|vigilia|veglia|wakker|vaken|清醒期?)|"
    rf"{_STAGE}0",
    "n1": rf"({_NON_REM})1( sleep)?",
    "n2": rf"({_NON_REM})2( sleep)?",
    "n3": rf"({_NON_REM})(3|4|3 4)( sleep)?|sws",
    "rem": rf"({_STAGE})?(r|rem)( sleep)?|sommeil paradoxal",
    "unknown": rf"({_STAGE})?(mt|movement time|unscored|not ?scored|no stage)|"
    rf"{_STAGE}(unknown|u|m|mvt|movement|artifact)|(sleep |unknown )?stage",
}
NO_STAGE = r"|a|m|u|l|n a|na|art[ie][fk]a[ck]t\w*|movement|mvt|bewegung|mouvement|unknown|undefined|invalid|lights? on"

# Files in a cohort's folder. Their names are matched as they are, in any case.
EVENT_FILES = [
    r"(?P<night>.*?)(\.edf|[-_.](nsrr|profusion|events))?\.xml",
    r"(?P<night>.*)\.(rml|arousal|st|allscore\.txt)",  # Philips, WFDB and the Wisconsin cohort
    r"(?P<night>.*?)[-_. ]*flow[-_ ]?events[-_. ]*(?P<date>[-\d._ ]*)\.txt",  # Domino
    r"((?P<night>.*?)[-_. ]+)?(events|event export)\.(?!json)\w+",  # also RemLogic and BIDS
]
# Any other file is a scoring only if its content says so. This takes the night from its name, without the suffix.
OTHER_SCORING = (
    r"(?P<night>.*?)(\.edf)?((^|[-_. ]+)(annot(ation)?s?|(sleep)?scor(ing|ed)|scored[-_ ]?events|eve|"
    r"event[-_ ]?(grid|list)?|ereignisse|[eé]v[eéè]nements|eventos|eventi|luna))?"
)
HYPNOGRAM_FILE = (
    r"((?P<night>.*?)[-_. ]+)??((sleep[-_ ]?)?(stages?|staging|profile)|hypno(gramm?e?)?|schlafprofil)"
    r"([-_. ]+\d+[-._]\d+[-._]\d+)?\.(?!json)\w+"
)
BY_SCORER = r"(?P<night>.+?)[-_. ]+(scorer|rater|expert)?[-_ ]?(?P<scorer>[1-9])"  # as in ISRUC's 1_2.xlsx
LUNA_HYPNOGRAM_FILE = r"(?P<night>.*)\.eannot"
NO_RECORDINGS = (
    r"(readme|changes|license|participants|sha256sums)\.\w+|.*_(channels|electrodes|scans|sessions)\.tsv|"
    r"(sub-.*|dataset_description)\.json|"  # of BIDS
    r"str\.edf|\d{8}_\d{6}_(brp|pld|csl|aev)\.edf"  # of a ResMed card
)
DOMINO_SIGNAL_FILE = r"(?P<night>.*?)[-_. ]*s[pa]o2[-_. ]*(?P<date>[-\d._ ]*)\.txt"
PART = r"(?i:\[(\d+)\]|[-_. ]+(?:part|teil|segment)[-_ ]?(\d+))$"  # of a night
RECORDING_ENDS = rf"_(eeg|ieeg|physio)$|{PART}|(?<=\d)_(SAD|SA2)$"  # with BIDS' kind of data and ResMed's oximetry
STAMP_IN_A_NAME = r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)[-_.t]?(\d\d)[-_.h]?(\d\d)[-_.m]?(\d\d)(?!\d)"
RESMED_FOLDER = "DATALOG"

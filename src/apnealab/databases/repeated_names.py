"""Whether the names of recordings suggest that a subject has several nights. This only suggests; the user confirms."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import PurePath
from statistics import median

from apnealab.core.text import simplify

Words = tuple[str, ...]
Paths = Mapping[str, PurePath]  # by night: its recording within the cohort's folder, without the suffix

YEAR = r"(19|20)\d\d"
MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    rf"(?<!\d)(\d\d?[-_. ]?{MONTH}[-_. ]?\d\d(\d\d)?|"
    r"(19|20)\d\d[-_.]?(0\d|1[0-2])[-_.]?[0-3]\d|[0-3]\d[-_.]?[0-3]\d[-_.]?(19|20)\d\d|\d\d([-.]\d\d){2})"
    r"([-_. T]?[0-2]\d([-_.h]?[0-5]\d){1,2})?(?!\d)"
)
# Each of these three is matched with whole words. A visit is named by a word, or by a counted word and its number.
VISIT = (
    r"pre|post|before|after|vor|nach|baseline|base|bl|follow|up|followup|fu|screening|[ac]?pap|diag\w*|titration|split|"
    r"treat\w*|therap\w*|placebo|repeat|rerun|retest|redo|first|second|third|copy|kopie|copie|copia|old|new|home|lab|"
    r"initial|final|ii|iii|bis|(pre|post)op\w*|\d (st|nd|rd|th)|\d\d? (mo|months?|wks?|weeks?|yrs?|years?)"
)
COUNTED = (
    r"night|nacht|nuit|noche|notte|n|visit|visite|besuch|v|ses|sess|session|study|psg|hsat|rec|recording|run|day|d|t|"
    r"tp|wave|year|month|week|part|exam|trial|scan|test|round"
)
PLACE = r"site|batch|cent(er|re)|(sub)?group|cohort|set|fold|ward|room|bed"  # with its number or letter
GROUP = (
    r"control|ctrl|healthy|normal|patient|case|osa|apnea|mild|moderate|severe|train|training|test|val|validation|male|"
    r"female|adult|child"
)
SAYS_NOTHING = (
    rf"({COUNTED}|{PLACE}|{GROUP}|sleep|data|datalog|raw|edf|bdf|csv|sa|sp|spo|sao|sad|oximetry|e[ce]g|rr|export|file|"
    r"signal|record|polysomnography|pat|subject|subj|sub|participant|person|id|clinic|hospital|original|scored|anon\w*)s?"
)
LONGEST_SERIES = 14  # of one subject's nights under a bare name; more are a site's
FEWEST_FOLDERS = 3
MOST_NIGHTS = 6  # in a subject's usual folder


def _words(name: str) -> Words:
    """Return a name's words and numbers, without its dates and what it says of a visit."""
    undated = re.sub(r"\(\d+\)$", "", DATE.sub(" ", name))
    spaced = " ".join(re.findall(r"[^\W\d]+|\d+", simplify(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", undated))))
    visits = rf"\b({VISIT})\b( \d\b(?! \d))?|\b({COUNTED}) (\d\d?|[a-c]|one|two|three)\b"
    return tuple(re.sub(visits, "", spaced).split())


def _telling(words: Iterable[str], common: Collection[str] = ()) -> Words:
    """Return the words that may tell one subject from another."""
    rest = re.sub(rf"\b({PLACE}) (\d+|[a-z]|i+)\b|\b(s[pa] ?o?|o) 2\b", "", " ".join(words)).split()
    return tuple(word for word in rest if word not in common and not re.fullmatch(SAYS_NOTHING, word))


def _is_a_name(words: Words) -> bool:
    """Tell whether words hold a name or a record number, which two subjects would hardly share."""
    return any(len(word) >= (5 if word.isdigit() else 3) or not word.isascii() for word in words)


def _folders(paths: Paths, which: int = 0) -> dict[str, str]:
    """Return each recording's first or last folder that may be a subject's, below those that all recordings share."""
    levels = zip(*(path.parts[:-1] for path in paths.values()), strict=False)
    shared = [len(set(names)) == 1 for names in levels]
    depth = shared.index(False) if False in shared else len(shared)
    telling = {
        night: [one for one in path.parts[depth:-1] if _telling(_words(one)) and not re.fullmatch(YEAR, one)]
        for night, path in paths.items()
    }
    return {night: folders[which] for night, folders in telling.items() if folders}


def subjects_by_folder(paths: Paths, unnamed: Collection[str]) -> dict[str, str]:
    """Return the folder of each `unnamed` night, whose file has a name that others have too, if it is a subject's."""
    folders = _folders(paths)
    sizes = Counter(folders.values())

    def is_a_subjects(night: str) -> bool:
        words, size = _telling(_words(paths[night].name)), sizes[folders[night]]
        is_a_count = all(word.isdigit() and len(word) <= 2 for word in words) and size <= MOST_NIGHTS
        return not words or is_a_count or size < len(sizes)

    return {night: folders[night] for night in unnamed if night in folders and is_a_subjects(night)}


def suggested_groups(paths: Paths) -> list[list[str]]:
    """Return the groups of nights whose names differ only as one subject's nights do."""
    words = {night: _words(path.name) for night, path in paths.items()}
    counts = Counter(word for one in words.values() for word in set(one))
    # Words that nearly all names share tell nobody apart. In a handful of nights, a shared number may be an id.
    common = {word for word, count in counts.items() if count > 0.8 * len(words)}
    common -= {word for word in common if word.isdigit() and len(words) <= MOST_NIGHTS}
    labels = {word for word, count in counts.items() if count >= max(3, len(words) / 4) and word.isalpha()}
    # Only one of these two can be right, as in `first-101` or `101-first`. It is the one that leaves more subjects.
    either = filter(None, [_by_start(words, common), _by_end(paths, words, common)])
    return [
        *_groups(words, lambda night: _whole_name_keys(paths[night], words[night])),
        *_groups(words, lambda night: _identifier_keys(_telling(words[night], common), labels)),
        *min(either, key=lambda groups: sum(len(one) - 1 for one in groups), default=[]),
        *_by_folder(paths, _folders(paths)),
        *_by_folder(paths, _folders(paths, -1)),
    ]


def groups_by_header(keys: Mapping[str, list[str]]) -> list[list[str]]:
    """Group the nights whose headers share a key. One that most nights have is a program's, and no patient's."""
    return [group for group in _groups(keys, keys.__getitem__) if len(group) <= max(len(keys) / 2, 2)]


def _groups(nights: Iterable[str], keys_of: Callable[[str], Iterable[object]]) -> list[list[str]]:
    """Return each group of two or more nights that share a key."""
    groups = defaultdict(list)
    for night in nights:
        for key in keys_of(night):
            groups[key].append(night)
    return [group for group in groups.values() if len(group) > 1]


def _whole_name_keys(path: PurePath, words: Words) -> list[Words]:
    """Key a night by all of its name but the visit. A short id counts only within one site or group."""
    telling = _telling(words)
    if _is_a_name(telling):
        return [(*sorted(word for word in telling if not word.isdigit()), *filter(str.isdigit, telling))]
    folders = [" ".join(_words(folder)) for folder in path.parts[:-1]]
    places = [folder for folder in folders if re.match(rf"({PLACE}|{GROUP})s?\b", folder)]
    return [(*places, *words)] if telling else []


def _identifier_keys(words: Words, labels: Collection[str]) -> set[Words]:
    """Key a night by each record number, by a full name, and by a name without the labels that many nights have."""
    keys: set[Words] = {(word,) for word in words if word.isdigit() and len(word) >= 5}
    spelt = [word for word in words if word.isalpha() and len(word) > 1]
    names = [word for word in spelt if word not in labels]
    # A frequent surname looks like a label, so one of the first two words may be one.
    keys |= {tuple(sorted(two)) for two in (names[:2], spelt[:2]) if len(two) == 2 and set(two) & set(names)}
    if names and _is_a_name(tuple(names)):
        keys.add(tuple(word for word in words if word not in labels))
    return keys


def _by_start(words: Mapping[str, Words], common: Collection[str]) -> list[list[str]]:
    """Group nights by their names without a last number or letter, or without what follows an id."""
    starts = {night: start for night, own in words.items() if (start := _start(own, common))}
    known = set(starts.values())
    groups = _groups(words, lambda night: known & {starts.get(night), words[night]})
    return [one for one in groups if len(one) <= LONGEST_SERIES or any(map(str.isdigit, starts.get(one[-1], ())))]


def _start(words: Words, common: Collection[str]) -> Words:
    """Return a name up to its last number, or without a last number or letter, if that could be a subject's id."""
    numbers = [place for place, word in enumerate(words) if word.isdigit()]
    if not numbers and not (words and len(words[-1]) == 1):
        return ()  # Smith_John and Smith_Mary
    start = words[: numbers[-1] + 1] if numbers and numbers[-1] < len(words) - 1 else words[:-1]
    telling = _telling(start, common)
    is_a_series = all(len(word) <= 2 and word.isalpha() and word.isascii() for word in telling)  # a01, b01 and nd7
    is_a_year = len(telling) == 1 and re.fullmatch(YEAR, telling[0]) and words[-1].isdigit()
    return () if is_a_series or is_a_year else start


def _by_end(paths: Paths, words: Mapping[str, Words], common: Collection[str]) -> list[list[str]]:
    """Group nights by an id that follows a recurring label, such as that of a visit whose word we do not know."""
    labelled = {night: re.split(r"[-_. ]+", path.name, maxsplit=1) for night, path in paths.items()}
    labels = Counter(parts[0] for parts in labelled.values())

    def keys_of(night: str) -> list[Words]:
        label, *rest = labelled[night]
        end = _words("".join(rest))
        is_a_label = labels[label] > 1 and _telling(_words(label))
        return [end] if is_a_label and any(word.isdigit() and len(word) > 2 for word in _telling(end, common)) else []

    return _groups(words, keys_of)


def _by_folder(paths: Paths, folders: Mapping[str, str]) -> list[list[str]]:
    """Group nights by their folders, if those are as many and as small as subjects' are, or hold dated visits."""
    sizes = Counter(folders.values())
    are_subjects = len(sizes) >= FEWEST_FOLDERS and median(sizes.values()) <= MOST_NIGHTS

    def is_a_visit(name: str) -> bool:
        return not _telling(_words(name)) and bool(DATE.search(name) or re.search(rf"\b({VISIT})\b", simplify(name)))

    return _groups(folders, lambda night: [folders[night]] if are_subjects or is_a_visit(paths[night].name) else [])

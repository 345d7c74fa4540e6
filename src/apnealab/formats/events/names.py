"""What a mark's name means, however a vendor spells it."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import cast

from apnealab.core.recording import EventType, Mark, SleepStage
from apnealab.core.text import LONGEST_NAME, simplify
from apnealab.formats.events import vocabulary


@lru_cache(maxsize=1024)
def spellings(name: str) -> tuple[str, ...]:
    """Return the name in plain words, without the `@@channel` of EDF+. An NSRR concept has two, with a bar between."""
    sides = name[:LONGEST_NAME].partition("@@")[0].split("|")
    return tuple(simplify(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", side)) for side in sides)


def without_measurements(mark: Mark) -> Mark:
    """Return a mark whose name no longer holds its length or a reading. That length serves if it has no other."""
    name = mark.name[:LONGEST_NAME]
    if not re.search(r"\d", name):
        return mark
    length = re.search(vocabulary.LENGTH_IN_A_NAME, name)
    rest = re.sub(vocabulary.READING_IN_A_NAME, "", re.sub(vocabulary.LENGTH_IN_A_NAME, "", name))
    if rest == name or not re.search(r"[^\W\d_]", rest):
        return mark
    duration_s = mark.duration_s or (abs(float((length[1] or length[2]).replace(",", "."))) if length else 0)
    tidy = re.sub(r"(\s+-)+\s+", " - ", re.sub(r"[(\[][\s,;]*[)\]]", "", rest)).strip(" -_:,;([")
    return replace(mark, name=tidy.removesuffix(")") if "(" not in tidy else tidy, duration_s=duration_s)


@lru_cache(maxsize=1024)
def without_numbers(name: str) -> str:
    """Return a name without the numbers that stand alone in it."""
    return re.sub(r"[\s_(\[-]+\d+[)\]]?(?![^\W_])", "", name)


@lru_cache(maxsize=1024)
def event_type(name: str) -> str | None:
    """Return `apnea` or `hypopnea`, after its cause if the name gives one, or None unless every word is understood."""
    for spelling in spellings(name):
        if meaning := _event_type(spelling):
            return meaning
    return None


def _event_type(spelling: str) -> str | None:
    words = _words(re.sub(vocabulary.CONSEQUENCES, "", spelling))
    for pattern, meaning in vocabulary.WHOLE_NAMES.items():
        if re.fullmatch(pattern, " ".join(words)):
            return meaning
    if len(words) == 2 and words[0] in vocabulary.INITIALS and len(words[1]) > 1:
        words = [vocabulary.INITIALS[words[0]], words[1]]
    events = _meanings(words, vocabulary.EVENTS)
    causes = _meanings(words, vocabulary.CAUSES)
    understood = len(events) == 1 and len(causes) <= 1 and len(events) + len(causes) == len(words)
    return " ".join(causes + events) if understood else None


def _words(spelling: str) -> list[str]:
    """Return the words that matter, and part those that were run together in one case."""
    parted = re.sub(vocabulary.EVENT_IN_A_WORD, " ", spelling)
    return [word for word in parted.split() if not re.fullmatch(vocabulary.FILLERS, word)]


def _meanings(words: list[str], patterns: dict[str, str]) -> list[str]:
    return [meaning for word in words for meaning, pattern in patterns.items() if re.fullmatch(pattern, word)]


@lru_cache(maxsize=1024)
def type_of_event(name: str) -> EventType:
    """Return the `Event.type` of a mark that counts. A name that is only partly understood may still give it."""
    words = _all_words(name)
    if "hypopnea" in _meanings(words, vocabulary.EVENTS):
        return "hypopnea"
    causes = set(_meanings([word for word in words if len(word) > 1], vocabulary.CAUSES))
    return cast(EventType, causes.pop()) if len(causes) == 1 else "apnea"


def has_a_type(name: str) -> bool:
    """Tell whether a name says if it marks an apnea or a hypopnea."""
    return bool(_meanings(_all_words(name), vocabulary.EVENTS))


def _all_words(name: str) -> list[str]:
    return [word for spelling in spellings(event_type(name) or name) for word in _words(spelling)]


@lru_cache(maxsize=1024)
def sleep_stage(name: str) -> SleepStage | None:
    """Return the stage that a mark among the events stands for, or None if it is no stage."""
    if name == "?":
        return "unknown"
    for spelling in spellings(name):
        for stage, pattern in vocabulary.STAGES.items():
            if re.fullmatch(pattern, spelling):
                return stage
    return None


def stage_in_a_hypnogram(name: str) -> SleepStage | None:
    """Return a stage as `sleep_stage` does, where only stages can stand. There `A` and `Movement` are `unknown`."""
    if re.fullmatch(vocabulary.NO_STAGE, spellings(name)[0]):
        return "unknown"
    return sleep_stage(name)


@lru_cache(maxsize=1024)
def is_named(name: str, pattern: str) -> bool:
    """Tell whether either spelling of the name is wholly this pattern of the vocabulary."""
    return any(re.fullmatch(pattern, spelling) for spelling in spellings(name))


def is_suspect(mark: Mark) -> bool:
    """Tell whether a mark that is no known event may be one all the same: by its name, its file or its length."""
    shortest_s, longest_s = vocabulary.LASTS_LIKE_AN_EVENT_S
    return _is_suspect(
        mark.name,
        mark.respiratory,
        lasts=mark.duration_s >= vocabulary.SHORTEST_EVENT_S,
        lasts_like_an_event=shortest_s <= mark.duration_s <= longest_s,
    )


@lru_cache(maxsize=1024)
def _is_suspect(name: str, said_to_be_respiratory: bool | None, lasts: bool, lasts_like_an_event: bool) -> bool:
    if sleep_stage(name) or is_named(name, vocabulary.OTHER_BREATHING) or is_named(name, vocabulary.NEVER_AN_EVENT):
        return False
    if _mentions(name, vocabulary.SURELY_RESPIRATORY):
        return True
    if is_of_another_topic(name):
        return False
    if said_to_be_respiratory or _mentions(name, vocabulary.PERHAPS_RESPIRATORY):
        return lasts
    return lasts_like_an_event and said_to_be_respiratory is None


def is_of_another_topic(name: str) -> bool:
    """Tell whether the name is of something known beside breathing, such as an arousal or the body's position."""
    patterns = (vocabulary.AROUSAL, vocabulary.DESATURATION, vocabulary.OTHER_TOPICS)
    return any(is_named(name, pattern) for pattern in patterns)


def is_respiratory_family(family: str) -> bool | None:
    """Tell whether a file's own class for a mark is that of breathing, or return None if the class is not known."""
    if family.lower().startswith("respiratory"):
        return True
    return False if is_of_another_topic(family) else None


def _mentions(name: str, pattern: str) -> bool:
    return any(re.search(pattern, spelling) for spelling in spellings(name))

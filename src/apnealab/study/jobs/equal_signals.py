"""Which of a study's prepared nights hold the same recording, within a database or across them."""

from collections.abc import Iterable

from apnealab.signals.copies import find_copies, find_landmarks
from apnealab.signals.night_file import load_signal, read_nights
from apnealab.study.workspace import paths
from apnealab.study.workspace.params import Params

StudyNight = tuple[str, str]  # a database and a night


def equal_signals(params: Params, databases: Iterable[str]) -> list[tuple[StudyNight, StudyNight]]:
    """Return the pairs of nights with an equal signal. The beats stand for an ECG, which is slow to read."""
    rates = params.resample_in_use.rates
    tables = {database: read_nights(paths.signals(database)) for database in databases}
    pairs = []
    for kind in [kind for kind in rates if kind != "ecg" or "rr" not in rates]:
        nights = [(name, night) for name, table in tables.items() for night in table.loc[table[kind] > 0, "night"]]
        signals = (load_signal(paths.signals(name), night, kind, min(rates[kind])) for name, night in nights)
        copies = find_copies([find_landmarks(kind, signal) for signal in signals])
        pairs += [(nights[first], nights[second]) for first, second in copies]
    return list(dict.fromkeys(pairs))

"""A database's labels as one table."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from apnealab.databases.layout import Layout
from apnealab.errors import ApnealabError
from apnealab.recording import MINUTE_S, EventScoring
from apnealab.signals.label import RULES

COLUMNS = {"night": "str", "minute": "int32", "apnea": "bool"}


def label_database(layout: Layout, raw: Path, rule: str) -> tuple[pd.DataFrame, Counter[str]]:
    """A row per minute. `apnea` follows `rule`; so do `first_half` and `second_half`, where the scoring is that fine.

    Each other rule that the scoring allows has a column of its name, for models that bring their own rule.
    With the table comes the number of marks of each type that does not count as an event.
    """
    tables = []
    ignored: Counter[str] = Counter()
    for night in layout.nights(raw):
        if night.excluded:
            continue
        scoring = layout.scoring(raw, night.name)
        ignored.update(scoring.ignored if isinstance(scoring, EventScoring) else {})
        by_rule = {name: labels for name in RULES if (labels := RULES[name](scoring, MINUTE_S)) is not None}
        if rule not in by_rule:
            raise ApnealabError(
                f"params.yaml: label.rules.{raw.name}: {rule} does not suit its scoring; use {' or '.join(by_rule)}"
            )
        apnea = by_rule.pop(rule)
        columns = {"night": night.name, "minute": np.arange(len(apnea)), "apnea": apnea, **by_rule}
        if (halves := RULES[rule](scoring, 30)) is not None:
            columns |= {"first_half": halves[0::2], "second_half": halves[1::2]}
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(COLUMNS))
    return table.astype(COLUMNS), ignored

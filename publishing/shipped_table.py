"""The manual's table of the shipped models, which is written from their cards."""

from apnealab.models.card import HELD_OUT, PooledRecord
from apnealab.scoring.models import SHIPPED, load_model
from apnealab.study.reporting.document import Table
from apnealab.study.reporting.pages import markdown


def shipped_table() -> str:
    """Return each shipped model's results on the people whom it held out, as Markdown."""
    entries = []
    for card in sorted(SHIPPED.glob("*.json"), reverse=True):
        record = load_model(card).training
        assert isinstance(record, PooledRecord)
        entries += [
            {
                "model": card.stem,
                "held-out people of": calls.database,
                "nights": str(calls.nights),
                "minutes right": f"{calls.accuracy:.1%}",
                "kappa": f"{calls.kappa:.3f}",
            }
            for calls in record.results
            if calls.people == HELD_OUT
        ]
    return markdown(Table("", entries))

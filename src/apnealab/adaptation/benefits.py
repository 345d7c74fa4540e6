"""What each group of subjects gains from an adaptation. A gain is above zero, in kappa as in the AHI's error."""

from collections.abc import Iterator

import pandas as pd

from apnealab.evaluation.bootstrap import Bootstrap, differences, mean_over_people
from apnealab.evaluation.clinical import ALL, GAIN, Figure, Judged, by_group, error_in
from apnealab.evaluation.metrics import COUNTS, counts_by
from apnealab.signals.references import References


def benefits(after: Judged, before: Judged, references: References, settings: Bootstrap) -> Iterator[Figure]:
    """Yield the rise of kappa and the fall of the AHI's error, paired over subjects: for all, and for each group."""
    old = counts_by(before.minutes, "night")
    counts = counts_by(after.minutes, "night").join(references.nights["subject"]).reset_index()
    for topic, part, new in [(GAIN, ALL, counts), *by_group(counts, references)]:
        ours = new.groupby("subject")[COUNTS].sum()
        theirs = old.loc[new["night"]].groupby(new["subject"].to_numpy()).sum()
        kappa = differences(ours, theirs, settings)["kappa"]
        yield Figure(topic, part, "kappa", *kappa, int(ours.to_numpy().sum()), len(ours))
    for hours in after.nights["hours"].unique():
        if len(nights := nearer_by(after, before, hours)):
            for topic, part, some in [(GAIN, ALL, nights), *by_group(nights, references)]:
                gain = mean_over_people(some["gain"], some["subject"], settings)
                yield Figure(topic, part, error_in(hours), *gain, len(some), some["subject"].nunique())


def nearer_by(after: Judged, before: Judged, hours: str) -> pd.DataFrame:
    """Return the nights that have a true AHI and both estimates, with the `gain` by which the new one is nearer."""
    both = after.with_ahi(hours).merge(before.with_ahi(hours)[["night", "estimate"]], on="night", suffixes=("", "_old"))
    gain = (both["estimate_old"] - both["known"]).abs() - (both["estimate"] - both["known"]).abs()
    return both.assign(gain=gain.round(6))

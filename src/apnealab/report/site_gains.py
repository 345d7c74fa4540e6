"""Whether an adapted model is better than its parent, in plain words: the first screen of the page of `adapt`."""

from collections.abc import Iterator

import pandas as pd

from apnealab.evaluation.ahi_agreement import are_children
from apnealab.evaluation.clinical import (
    AHI,
    ALL,
    BY,
    CALLED_NEGATIVE,
    ERROR,
    GAIN,
    MINUTES,
    Figure,
    error_in,
    nearer_by,
)
from apnealab.evaluation.tallies import RECORDED, SLEEP
from apnealab.models.ahi import AhiScale
from apnealab.report.site_findings import Adapted, SiteFindings
from apnealab.report.site_verdict import Summary, nights_counted, of_children
from apnealab.report.wording import bracketed, counted, hundredths, listed, people, tenths
from apnealab.scoring.verdict import LEAST_KAPPA
from apnealab.training.ahi_scale import with_estimates

MEASURES = {"kappa": "kappa", error_in(RECORDED): "the AHI", error_in(SLEEP): "the AHI with sleep stages"}
MOVES = {  # each measure's own figure, and its words
    "kappa": ((MINUTES, ALL, "kappa"), "Kappa"),
    error_in(RECORDED): ((AHI, RECORDED, ERROR), "The AHI's error"),
    error_in(SLEEP): ((AHI, SLEEP, ERROR), "With stages, the error"),
}
LEAST_LOSS = {"kappa": 0.01, error_in(RECORDED): 0.5, error_in(SLEEP): 0.5}  # of a group that is named
INSIDE = "inside the interval"
MOST_GROUPS_NAMED = 2  # for each measure


def comparison(findings: SiteFindings, adapted: Adapted) -> Summary:
    """Say whether the new model is better, what its file changes, who is served worse and what to do."""
    answer, advice = _verdict(findings, adapted)
    model = adapted.adaptation.model
    parts = {"Take care": _warnings(findings), "Children": _of_children(findings, adapted)}
    if adapted.adaptation.kept:
        parts |= {
            "What changes": _changes(findings, adapted),
            "The gain, where plus is better": _gains(findings, adapted),
            "Who is served worse": _served_worse(findings, adapted),
        }
    else:
        parts[f"{model.name} and its parent alike"] = _as_before(findings)
    return Summary.of(answer, parts | {"What to do next": iter([advice])})


def _overall(adapted: Adapted) -> dict[str, Figure]:
    """Return everyone's gain in each measure that moved."""
    found = {measure: adapted.gains.find(GAIN, ALL, measure) for measure in MEASURES}
    return {measure: gain for measure, gain in found.items() if gain and any(abs(end) > 0 for end in gain.estimate)}


def _more_negatives(findings: SiteFindings, adapted: Adapted) -> int:
    """Count the patients' nights that are negative now and were not."""
    counts = [0]
    for hours in (RECORDED, SLEEP):
        old, new = (one.figures.find(AHI, hours, CALLED_NEGATIVE) for one in (findings.before, adapted.after))
        counts.append(nights_counted(new) - nights_counted(old) if old and new else 0)
    return max(counts)


def _verdict(findings: SiteFindings, adapted: Adapted) -> tuple[str, str]:
    """Return the answer and the advice. A gain or a loss is clear if its interval leaves out zero."""
    parent, model = findings.site.model, adapted.adaptation.model
    keep = f"Keep {parent.name}, and adapt it again when you have scored more people."
    use = f"Score new nights with {model.name}, and assess it on people whom it has not met."
    if not adapted.adaptation.kept:
        return f"No step is kept, so {model.name} scores every night exactly as {parent.name} does.", keep
    if (kappa := model.training.tested_kappa) is not None and kappa < LEAST_KAPPA:
        return (
            f"{model.name} is of no use: with a kappa under {LEAST_KAPPA} here, it gives no verdict and no AHI.",
            "Use neither model on your nights. Check that the events line up with the signal.",
        )
    if more := _more_negatives(findings, adapted):
        return f"{model.name} is worse than {parent.name}: it calls {more} more of the patients' nights negative.", keep
    gains = _overall(adapted)
    better = [MEASURES[measure] for measure, gain in gains.items() if gain.low > 0]
    worse = [MEASURES[measure] for measure, gain in gains.items() if gain.high < 0]
    was, now = (one.figures.find(AHI, findings.usual_hours, INSIDE) for one in (findings.before, adapted.after))
    if model.training.ahi and was and now and now.value < was.value and now.high < model.training.ahi.confidence:
        worse.append("how often its interval holds")
    if better and worse:
        return f"{model.name} is better than {parent.name} in {listed(better)}, and worse in {listed(worse)}.", keep
    if worse:
        return f"{model.name} is worse than {parent.name}, in {listed(worse)}.", keep
    if better:
        return f"{model.name} is better than {parent.name}, in {listed(better)}.", use
    unclear = f"{model.name} is not clearly better or worse than {parent.name}"
    if model.training.ahi and not parent.training.ahi:
        return f"{unclear}, but it gives an AHI, which that does not.", use
    if adapted.adaptation.kept == ["AHI interval"]:
        return (
            f"{unclear}: only the interval of its AHI differs.",
            f"Prefer {model.name}, whose interval rests on your nights.",
        )
    return f"{unclear}.", keep


def _warnings(findings: SiteFindings) -> Iterator[str]:
    if findings.overlaps_training:
        yield f"{findings.site.model.name} has learned from some of these nights, so expect less of both models."
    if findings.site.references.per_recorded_hour:
        yield "For lack of true AHIs, the AHI is judged against events per recorded hour, which run lower."


def _of_children(findings: SiteFindings, adapted: Adapted) -> Iterator[str]:
    model, parent = adapted.adaptation.model, findings.site.model
    if model.training.learned_from_children and not parent.training.learned_from_children:
        yield "Its AHI is now fitted on children, so it gives a child a class."
    elif are_children(findings.nights_in(RECORDED)).any():
        yield from of_children(findings, model.name, model.training)
    elif parent.training.learned_from_children and not model.training.learned_from_children:
        yield "Its AHI is now fitted on adults, so it gives a child no negative and no class."


def _changes(findings: SiteFindings, adapted: Adapted) -> Iterator[str]:
    """Yield what the saved model does with the site's nights, against its parent."""
    adaptation = adapted.adaptation
    old_scale, new_scale = findings.site.model.training.ahi, adaptation.model.training.ahi
    yield f"Kept: {listed(adaptation.kept)}."
    was, now = (
        one.loc[one["hours"] == RECORDED, "per_hour"].mean()
        for one in (findings.predictions.nights, adaptation.tallies)
    )
    if abs(now - was) > 0:
        yield f"It finds {tenths(now)} apnea minutes an hour in your nights, against {tenths(was)} before."
    if old_scale is None or new_scale is None:
        return
    moves, widths = {}, {}
    for hours, words in ((RECORDED, "without stages"), (SLEEP, "with stages")):
        old, new = (
            _estimates(findings.predictions.nights, old_scale, hours),
            _estimates(adaptation.tallies, new_scale, hours),
        )
        if not new["estimate"].equals(old["estimate"]):
            moves[words] = f"from {tenths(old['estimate'].mean())} to {tenths(new['estimate'].mean())}"
        width, earlier = (float((one["high"] - one["low"]).sum()) for one in (new, old))
        if earlier and width != earlier:
            change = f"{abs(width / earlier - 1):.0%}" if abs(width / earlier - 1) >= 0.01 else "a little"
            widths[words] = f"gets {change} {'wider' if width > earlier else 'narrower'}"
    if moves:
        yield f"It takes your mean AHI {_with_stages(moves)}."
    if widths:
        yield f"Its interval {_with_stages(widths)}."
    if new_scale.per_recorded_hour and not old_scale.per_recorded_hour:
        yield "It gives no negative, since it was fitted to events per recorded hour."


def _estimates(tallies: pd.DataFrame, scale: AhiScale, hours: str) -> pd.DataFrame:
    nights = tallies[tallies["hours"] == hours]
    nights = nights if len(nights) else tallies.assign(hours=hours)  # a new night may have stages all the same
    return with_estimates(nights.dropna(subset="per_hour"), scale)


def _with_stages(clauses: dict[str, str]) -> str:
    """Join what holds for nights without sleep stages and with them. What holds for both is said once."""
    if len(set(clauses.values())) < len(clauses):
        return next(iter(clauses.values()))
    return ", and ".join(f"{clause} {words}" for words, clause in clauses.items())


def _gains(findings: SiteFindings, adapted: Adapted) -> Iterator[str]:
    gains = _overall(adapted)
    for measure, gain in gains.items():
        name, words = MOVES[measure]
        show = hundredths if measure == "kappa" else tenths
        old, new = (show(one.figures.value(*name) or 0, "") for one in (findings.before, adapted.after))
        yield f"{words} goes from {old} to {new}, a gain of {bracketed(gain.estimate, show, '+')}."
    was, now = (one.figures.find(AHI, findings.usual_hours, INSIDE) for one in (findings.before, adapted.after))
    if was and now and was.total and now.total and was.value != now.value:
        held = f"{nights_counted(now)} of {counted(now.total, 'night')}"
        yield f"The interval holds your AHI in {held}, against {nights_counted(was)} before."
    elif not gains:
        error = adapted.after.figures.value(AHI, RECORDED, ERROR)
        is_new = error is not None and findings.before.figures.find(AHI, RECORDED, ERROR) is None
        yield f"The new AHI is off by {tenths(error or 0)} on average." if is_new else "Held-out people show none."


def _served_worse(findings: SiteFindings, adapted: Adapted) -> Iterator[str]:
    table, is_anyone = adapted.gains.table, False
    for measure, words in MEASURES.items():
        losers = table[table["topic"].str.startswith(BY) & (table["figure"] == measure)]
        losers = losers[losers["value"] <= -LEAST_LOSS[measure]].sort_values("value", kind="stable")
        show = hundredths if measure == "kappa" else tenths
        named = [
            f"{one.topic.removeprefix(BY)} {one.part} ({show(one.value, '+')}, {people(one.people)})"
            for one in losers[:MOST_GROUPS_NAMED].itertuples()
        ]
        if more := len(losers) - len(named):
            named.append(counted(more, "more group"))
        if named:
            is_anyone = True
            yield f"In {words}: {listed(named)}."
    if not is_anyone:
        yield "No group is."
    gains = nearer_by(adapted.adaptation.after, findings.predictions, findings.usual_hours)["gain"]
    if further := int((gains < 0).sum()):
        yield f"The AHI is further off than before in {further} of {counted(len(gains), 'night')}."


def _as_before(findings: SiteFindings) -> Iterator[str]:
    figures = findings.before.figures
    if kappa := figures.find(MINUTES, ALL, "kappa"):
        yield f"Both have a kappa of {bracketed(kappa.estimate, hundredths)} on your {people(kappa.people)}."
        if kappa.value < LEAST_KAPPA:
            yield "That is little better than chance, so rely on neither."
    if error := figures.find(AHI, findings.usual_hours, ERROR):
        yield f"Their AHI is off by {bracketed(error.estimate, tenths)} on average."

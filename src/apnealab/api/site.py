"""Measuring a model on a site's scored nights, and adapting it to them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from apnealab.api.windows import facts_of, read_database, require_database
from apnealab.core.log import log
from apnealab.databases.database import Database
from apnealab.errors import ApnealabError
from apnealab.models.model import Model
from apnealab.pipeline.published import published_params
from apnealab.report.site_findings import SiteFindings
from apnealab.report.site_page import write_site_page
from apnealab.report.wording import counted
from apnealab.report.worst_nights import folder_beside, require_own_folder
from apnealab.scoring.adaptation.adapted_model import adapt
from apnealab.scoring.adaptation.as_scored import examine_nights
from apnealab.scoring.adaptation.overlap import nights_learned_from
from apnealab.scoring.adaptation.site import SiteAdaptation
from apnealab.scoring.models import load_model
from apnealab.signals.references import KEPT_FACTS, fact_keys
from apnealab.signals.window import labelled_index
from apnealab.training.cohort import Cohort

ModelSource = str | os.PathLike[str] | Model
MOST_NAMED = 10  # nights in one warning


def assess_model(
    model: ModelSource, database: Database, *, group_by: Sequence[str] = (), page: str | os.PathLike[str] | None = None
) -> pd.DataFrame:
    """Measure a trained model on a database in a clinician's terms.

    Parameters
    ----------
    model
        A Model, or what `load_model` takes.
    database
        What `open_database` returns.
    group_by
        Columns of people.csv to group the subjects by, besides sex, age, BMI and severity.
    page
        An HTML file to write the figures into. It names nobody, and the pages of the worst nights go into the folder
        NAME-nights beside it.

    Returns
    -------
    pandas.DataFrame
        A row for each figure of docs/own-cohort.md: its `topic`, `part` and `figure`, the `value` with a 95% interval
        from `low` to `high`, and the `total` and the `people` behind it.

    Examples
    --------
    >>> figures = apnealab.assess_model("apnealab-spo2", apnealab.open_database("cohort"))
    >>> figures.query("topic == 'minutes'")["figure"].tolist()
    ['kappa', 'sensitivity', 'specificity']
    """
    if page is not None:
        require_own_folder(folder_beside(Path(page)))
    findings = assessed(model, database, group_by)
    if page is not None:
        write_site_page(findings, Path(page))
    return findings.before.figures.table


def adapt_model(
    model: ModelSource,
    database: Database,
    *,
    name: str | None = None,
    group_by: Sequence[str] = (),
    page: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> Model:
    """Adapt a model to a database of five or more scored subjects.

    A recalibration, fine-tuning and a new AHI scale are each kept only if held-out subjects gain from them.

    Parameters
    ----------
    model
        A Model, or what `load_model` takes.
    database
        What `open_database` returns.
    name
        The new model's name; by default its parent's with `-adapted`.
    group_by
        As for `assess_model`.
    page
        An HTML file that shows the figures of `assess_model` before and after.
    seed
        The seed of fine-tuning.

    Returns
    -------
    Model
        The adapted model, whose card says which steps were kept.

    Examples
    --------
    >>> database = apnealab.open_database("cohort")
    >>> apnealab.adapt_model(apnealab.fit_model("desaturation-3", database, ["night0"]), database, name="ours")
    <Model 'ours', reads spo2>
    """
    adapted, findings = adapted_with_findings(model, database, name, group_by, seed)
    if page is not None:
        write_site_page(findings, Path(page))
    return adapted


def assessed(model: ModelSource, database: Database, group_by: Sequence[str]) -> SiteFindings:
    """Return what a model's page says of it at a site."""
    site, notes, overlaps_training = _site_of(model, database, group_by, seed=0, keep_known=False)
    return SiteFindings.of(site, notes, published_params().report, None, overlaps_training)


def adapted_with_findings(
    model: ModelSource, database: Database, name: str | None, group_by: Sequence[str], seed: int
) -> tuple[Model, SiteFindings]:
    """Return the adapted model, and what its page says of it."""
    site, notes, overlaps_training = _site_of(model, database, group_by, seed, keep_known=True)
    adaptation = adapt(site, name or f"{site.model.name}-adapted")
    return adaptation.model, SiteFindings.of(site, notes, published_params().report, adaptation, overlaps_training)


def _site_of(
    source: ModelSource, database: Database, group_by: Sequence[str], seed: int, keep_known: bool
) -> tuple[SiteAdaptation, list[str], bool]:
    """Return the site, the notes from reading it, and whether the model has learned from any of its nights.

    Without `keep_known`, the subjects of those nights are left out, unless nobody else is there.
    """
    model = source if isinstance(source, Model) else load_model(source)
    inputs = model.spec.inputs
    columns = _columns(database, [group_by] if isinstance(group_by, str) else list(map(str, group_by)))
    labels, prepared = read_database(database, inputs, model.preprocessing)
    nights = labels.references.nights
    roles = nights.loc[nights.index.isin(prepared), ["subject"]].reset_index()
    index = labelled_index(labels.minutes, inputs.window)
    cohort = Cohort.cut(database.name, database.simulated, roles, index, prepared.__getitem__, inputs)
    if cohort.windows.index.empty:
        raise ApnealabError(f"{model.name} reads {inputs.signal_name}, which no scored night of {database.name} has")

    usable = set(cohort.windows.index["night"])
    lacking = [night for night in database if night not in usable]
    notes = list(labels.references.notes)
    notes += _warned(f"left out, with no labelled minute of {inputs.signal_name}", lacking)
    if database.excluded:
        notes.append(f"Left out, as not scored or as excluded: {counted(len(database.excluded), 'night')}.")
    surely, by_name = nights_learned_from(model, replace(cohort, pseudonyms=database.pseudonyms))
    is_met = roles["subject"].isin(nights.loc[surely, "subject"])
    if surely and not keep_known and usable & set(roles.loc[~is_met, "night"]):
        notes += _warned(f"left out, since {model.name} has learned from these people", list(roles["night"][is_met]))
        cohort = Cohort.cut(database.name, database.simulated, roles[~is_met], index, prepared.__getitem__, inputs)
        surely = []
    notes += _warned(f"known to {model.name} from its training, which flatters every figure", surely)
    notes += _warned(f"perhaps known to {model.name}, whose training had nights of these names", by_name)

    references = replace(labels.references, people=labels.references.people[columns])
    examined = examine_nights(model, database, cohort.windows.index, references)
    site = SiteAdaptation(model, replace(cohort, pseudonyms=database.pseudonyms), references, seed, examined)
    return site, notes, bool(surely)


def _columns(database: Database, group_by: list[str]) -> list[str]:
    """Return the facts to group subjects by. A column that is not there is refused before any night is read."""
    require_database(database)
    for column in group_by:
        if not fact_keys(database.listed, [column]) and column != "severity":
            known = ", ".join(facts_of(database)) or "none but night and person"
            raise ApnealabError(f"{database.name}: its people have no column {column!r}; they have {known}")
    return fact_keys(database.listed, [*KEPT_FACTS, *group_by])


def _warned(what: str, nights: list[str]) -> list[str]:
    """Log which nights something holds for, if any, and return that as a sentence without their names."""
    if not nights:
        return []
    more = f" and {len(nights) - MOST_NAMED} more" if len(nights) > MOST_NAMED else ""
    log.warning(f"{what}: {', '.join(nights[:MOST_NAMED])}{more}")
    return [f"{what[0].upper()}{what[1:]}: {counted(len(nights), 'night')}."]

"""All that was measured of a model at one site, as it is and after adapting."""

from dataclasses import dataclass

import pandas as pd

from apnealab.evaluation.ahi_agreement import with_ages
from apnealab.evaluation.bootstrap import Bootstrap
from apnealab.evaluation.clinical import Figures, Predictions, as_table, benefits, clinical_figures, errors_by_group
from apnealab.evaluation.tallies import RECORDED, SLEEP
from apnealab.report.clinical_sections import ClinicalResult
from apnealab.scoring.adaptation.adapted_model import Adaptation
from apnealab.scoring.adaptation.site import SiteAdaptation


@dataclass(frozen=True)
class Adapted:
    """An adaptation with its figures, and with the `gains` of everyone and of each group."""

    adaptation: Adaptation
    after: ClinicalResult
    gains: Figures


@dataclass(frozen=True)
class SiteFindings:
    """All that a site's page and the command rest on. No note names a night or a subject."""

    site: SiteAdaptation
    notes: list[str]
    predictions: Predictions  # by the model as it is
    before: ClinicalResult
    adapted: Adapted | None = None
    overlaps_training: bool = False  # whether these nights are among the model's training nights

    @classmethod
    def of(
        cls,
        site: SiteAdaptation,
        notes: list[str],
        settings: Bootstrap,
        adaptation: Adaptation | None = None,
        overlaps_training: bool = False,
    ) -> "SiteFindings":
        """Work out the figures of a site's model, and of its adaptation if there is one."""

        def shown(label: str, predictions: Predictions) -> ClinicalResult:
            figures = clinical_figures(predictions, site.references, settings)
            figures += errors_by_group(predictions, site.references, settings)
            return ClinicalResult(label, Figures(as_table(figures)), predictions.with_ahi())

        if adaptation is None:
            predictions = site.as_it_is()
            return cls(site, notes, predictions, shown(site.model.name, predictions), None, overlaps_training)
        before, after = adaptation.before, adaptation.after
        gains = Figures(as_table(benefits(after, before, site.references, settings)))
        adapted = Adapted(adaptation, shown("after", after), gains)
        return cls(site, notes, before, shown("before", before), adapted, overlaps_training)

    @property
    def is_simulated(self) -> bool:
        return self.site.cohort.simulated or self.site.model.training.data == "simulated"

    @property
    def usual_hours(self) -> str:
        """The kind of hours that `score` takes unasked for most of these recordings."""
        examined = (self.site.examined or {}).values()
        staged = sum(night.has_own_stages and night.sleep is not None for night in examined)
        return SLEEP if 2 * staged > len(examined) else RECORDED

    def nights_in(self, hours: str) -> pd.DataFrame:
        """Return the nights as the model scores them before any adapting, each with its `age`."""
        return with_ages(self.predictions.nights[self.predictions.nights["hours"] == hours], self.site.references)

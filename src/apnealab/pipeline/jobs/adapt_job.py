"""The adapt stage: site adaptation of each pooled model to the database that it was made without."""

from apnealab.core.files import atomic_folder, write_text
from apnealab.models.model import read_model
from apnealab.pipeline.jobs.cohorts import cohort_hashes, load_cohort, parts_of
from apnealab.pipeline.jobs.job_keys import Job, data_jobs, hashes_of, reference_hashes, with_cache_record
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.specs import pooled_spec
from apnealab.scoring.adaptation.selection import nested_cross_validate, site_folds, why_not
from apnealab.scoring.adaptation.site import SiteAdaptation
from apnealab.signals.references import References


def jobs(params: Params) -> list[Job]:
    return [describe(params, name, database) for name, database in params.adaptations]


def describe(params: Params, name: str, database: str) -> Job:
    """Return what decides the adaptation of a pooled model to the database that it was made without."""
    spec = pooled_spec(params, name)
    return Job(
        "adapt",
        f"{name}/{database}",
        outputs=[paths.adapted(name, database)],
        settings=[params.transfer.adapt, params.train.seed],
        data=lambda: [
            hashes_of(paths.pooled_model(name)),
            cohort_hashes(params, database, spec.inputs),
            reference_hashes([database]),
        ],
        uses=parts_of(params, name),
        computes_with_jax=True,
        needs=[f"pool/{name}", *data_jobs([database])],
    )


def run(params: Params, name: str, database: str) -> None:
    """Write the nested cross-validation with all training subjects, and with each smaller number that is asked for.

    Where there is no model, or too little to adapt it to, a note takes their place.
    """
    card = paths.pooled_model(name) / paths.WITHOUT / f"{database}.json"
    with with_cache_record(describe(params, name, database)), atomic_folder(paths.adapted(name, database)) as folder:
        if not card.exists():
            write_text(folder / "not-run.txt", f"no {name} was made without {database}\n")
            return
        model = read_model(card)
        cohort = load_cohort(params, database, model.spec.inputs)
        site = SiteAdaptation(model, cohort, References.load(paths.references(database)), params.train.seed)
        if reason := why_not(site):
            write_text(folder / "not-run.txt", f"{reason}\n")
            return
        title = f"adapt {name} to {database}"
        nested_cross_validate(site, title).save(folder / paths.ALL_PEOPLE)
        fewest = min(site.nights.loc[fold.train, "subject"].nunique() for fold in site_folds(site))
        for subjects in params.transfer.adapt.people if params.transfer.adapt else []:
            if subjects <= fewest:
                nested_cross_validate(site, f"{title}, {subjects} people", subjects).save(folder / str(subjects))

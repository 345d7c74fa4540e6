"""The plan stage: for each later stage, a file that changes when the settings or the code behind one of its jobs do."""

from apnealab.core.files import write_json
from apnealab.core.log import log
from apnealab.databases.pseudonyms import PSEUDONYM
from apnealab.pipeline.jobs.fingerprint import outside_fingerprints
from apnealab.pipeline.jobs.listing import list_own
from apnealab.pipeline.jobs.stale import jobs_of, keyed_stages
from apnealab.pipeline.jobs.study_databases import layout_of
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.dvc_stages import read_pipeline, run_always
from apnealab.pipeline.workspace.hiding import record_names, rename_in_settings
from apnealab.pipeline.workspace.loading import load_params
from apnealab.pipeline.workspace.name_table import NameTable
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.recordings import cohorts_without_recordings


def run(params: Params) -> None:
    hide_names(params)
    params, pipeline = load_params(), read_pipeline()
    for stage in keyed_stages():
        described = jobs_of(params, stage)
        if any(outside_fingerprints(job.modules) for job in described):
            run_always("plan", "DVC does not see installed extensions")
        jobs = {job.name: job.planned_key() for job in described}
        write_json(paths.plan(stage), {"jobs": jobs, "outs": [out.as_posix() for out in pipeline[stage].outs]})


def hide_names(params: Params) -> None:
    """Replace each name in the own cohorts' settings. One that is no night's has no effect, and goes."""
    for database, entry in params.databases.items():
        settings, layout = entry.folder, layout_of(params, database)
        named = {night for nights in settings.named_nights().values() for night in nights}
        named = {night for night in named if not (PSEUDONYM.fullmatch(night) and night.startswith("night"))}
        if not named or layout.release.url or database in cohorts_without_recordings(params):
            continue
        nights, former = list_own(params, database, layout), NameTable.read(database).night_names
        record_names(database, nights)
        pseudonyms = {night.name: night.pseudonym for night in nights}
        new_names = {night: pseudonyms.get(former.get(night, night)) for night in named}
        for night in rename_in_settings(paths.PARAMS, database, new_names):
            change = f"is now called {new_names[night]}" if new_names[night] else "is no night, and was taken out"
            log.info(f"{paths.PARAMS}: {former.get(night, night)} {change}, since git holds this file")

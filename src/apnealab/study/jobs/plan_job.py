"""The plan stage: for each later stage, a file that changes when the settings or the code behind one of its jobs do."""

from apnealab.core.files import write_json
from apnealab.study.jobs.due import jobs_of, keyed_stages
from apnealab.study.jobs.own_settings import hide_names
from apnealab.study.workspace import paths
from apnealab.study.workspace.loading import load_params
from apnealab.study.workspace.params import Params
from apnealab.study.workspace.pipeline import read_pipeline


def run(params: Params) -> None:
    hide_names(params)
    params = load_params()
    for stage in keyed_stages():
        jobs = {job.name: job.planned_key() for job in jobs_of(params, stage)}
        write_json(paths.plan(stage), {"jobs": jobs, "outs": [out.as_posix() for out in read_pipeline()[stage].outs]})

"""The report stage: the results, tables, figures and pages."""

from apnealab.core.files import remove, write_json
from apnealab.pipeline.jobs.job_keys import processors_used
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.dvc_stages import read_pipeline, stage_inputs
from apnealab.pipeline.workspace.params import Params
from apnealab.report.lineage_file import FORMAT, REPORT, git_held_files, lineage_of
from apnealab.report.report import write_report
from apnealab.report.study import Study
from apnealab.report.versions import write_versions


def run(params: Params) -> None:
    for half_written in paths.REPORTS.glob(".[0-9]*.*"):  # by a run that was killed
        remove(half_written)
    study, processor, pipeline = Study(params), processors_used(), read_pipeline()
    lineage = lineage_of(study)
    write_report(study, lineage, stage_inputs(pipeline), processor, paths.REPORTS)
    write_versions(processor)
    lineage.files = git_held_files(pipeline[REPORT].outs)
    write_json(paths.LINEAGE, {"format": FORMAT} | lineage.model_dump(exclude_defaults=True))

"""The report stage: the results, tables, figures and pages."""

from apnealab.pipeline.jobs.job_keys import processors_used
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.dvc_stages import read_pipeline, stage_inputs
from apnealab.pipeline.workspace.params import Params
from apnealab.report.report import write_report
from apnealab.report.study import Study
from apnealab.report.versions import write_versions


def run(params: Params) -> None:
    processor = processors_used()
    write_report(Study(params), stage_inputs(read_pipeline()), processor, paths.REPORTS)
    write_versions(processor)

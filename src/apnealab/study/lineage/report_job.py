"""The report stage: the results, tables, figures and pages."""

from apnealab.study.jobs.job_keys import processors_used
from apnealab.study.lineage.versions import write_versions
from apnealab.study.reporting.report import write_report
from apnealab.study.reporting.study import Study
from apnealab.study.workspace import paths
from apnealab.study.workspace.params import Params
from apnealab.study.workspace.pipeline import read_pipeline, stage_inputs


def run(params: Params) -> None:
    processor = processors_used()
    write_report(Study(params), stage_inputs(read_pipeline()), processor, paths.REPORTS)
    write_versions(processor)

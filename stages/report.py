"""Write the results, tables, figures and pages."""

from apnealab.core import command
from apnealab.study.jobs.job_keys import processors_used
from apnealab.study.lineage.versions import write_versions
from apnealab.study.reporting.report import write_report
from apnealab.study.reporting.study import Study
from apnealab.study.workspace import paths
from apnealab.study.workspace.loading import open_workspace
from apnealab.study.workspace.pipeline import read_pipeline, stage_inputs


def main() -> None:
    processor = processors_used()
    write_report(Study(open_workspace()), stage_inputs(read_pipeline()), processor, paths.REPORTS)
    write_versions(processor)


if __name__ == "__main__":
    command.run(main)

"""Write the results, tables, figures and pages."""

from apnealab.core import command
from apnealab.study.lineage.versions import write_versions
from apnealab.study.reporting.report import write_report
from apnealab.study.reporting.study import Study
from apnealab.study.workspace import paths
from apnealab.study.workspace.loading import open_workspace
from apnealab.study.workspace.pipeline import read_pipeline, stage_inputs


def main() -> None:
    write_report(Study(open_workspace()), stage_inputs(read_pipeline()), paths.REPORTS)
    write_versions()


if __name__ == "__main__":
    command.run(main)

"""Write the results, tables, figures and pages."""

from apnealab import command, paths
from apnealab.lineage.pipeline import read_pipeline, stage_inputs
from apnealab.lineage.versions import write_versions
from apnealab.params import load_params
from apnealab.reporting.report import write_report
from apnealab.reporting.study import Study


def main() -> None:
    write_report(Study(load_params()), stage_inputs(read_pipeline()), paths.REPORTS)
    write_versions()


if __name__ == "__main__":
    command.run(main)

"""Write down what the study's models need."""

from apnealab.core import command
from apnealab.study.jobs.plan_job import write_plan
from apnealab.study.workspace.loading import load_params


def main() -> None:
    write_plan(load_params())


if __name__ == "__main__":
    command.run(main)

"""Run one search."""

from apnealab.core import command
from apnealab.core.files import atomic_folder
from apnealab.search.outcome import save_outcome
from apnealab.study.jobs.job_keys import with_receipt
from apnealab.study.jobs.search_job import run_named_search, search_job
from apnealab.study.workspace import paths
from apnealab.study.workspace.loading import open_workspace


def main(name: str, cores: int) -> None:
    params = open_workspace()
    with with_receipt(search_job(params, name)):
        outcome = run_named_search(params, name, cores)
        with atomic_folder(paths.search(name)) as folder:
            save_outcome(folder, outcome)


if __name__ == "__main__":
    command.run(main)

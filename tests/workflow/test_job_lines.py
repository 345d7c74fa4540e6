import logging

from snakemake_interface_logger_plugins.common import LogEvent

from apnealab.pipeline.jobs.job_lines import JobLines


def test_the_lines_name_each_job_and_allow_for_those_that_run_side_by_side(capsys):
    lines = JobLines(lambda: 5)

    def tell(at_s, event, **facts):
        lines.emit(logging.makeLogRecord({"created": at_s, "event": event} | facts))

    for number, model in enumerate(["lda", "svm"]):
        wildcards = {"model": model, "database": "mine"}
        tell(0, LogEvent.JOB_INFO, jobid=number, rule_name="train_model", wildcards=wildcards, log=[f"{model}.log"])
    tell(60, LogEvent.JOB_FINISHED, job_id=0)
    tell(70, LogEvent.JOB_ERROR, jobid=1, rule_msg="Slurm says TIMEOUT.")
    assert capsys.readouterr().err.splitlines() == [
        "[1/5] train lda on mine: done in 01:00, about 01:45 left in this stage",  # (30 + 3 * 60) s on two cores
        "train svm on mine failed; its log is svm.log. Slurm says TIMEOUT.",
    ]

"""The two stages that see the whole study: the plan before all others, and the report after them."""

from apnealab.pipeline.workspace.dvc_stages import read_pipeline


def whole_study(_job):
    return study_fingerprint(PARAMS)


use rule job as plan with:
    output: [paths.plan(stage) for stage in STAGES]
    params: key=whole_study, stage="plan"
    log: paths.log("plan")
    resources: mem_mb=memory.TABLES_MB


use rule job as report with:
    input: [] if STAGE else [targets_of(stage) for stage in STAGES]
    output: [path if path.suffix else directory(path) for path in read_pipeline()["report"].outs]
    params: key=whole_study, stage="report"
    log: paths.log("report")
    resources: mem_mb=lambda job: memory.report_mb()

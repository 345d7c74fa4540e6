"""Searching for designs, cross-validating each model, and taking it to the other databases."""

MEMORY = workflow.global_resources.get("mem_mb")  # the profile's cap, if it has one


def search_of(job):
    search = PARAMS.train.models[job.model].searched_by
    return [paths.search(search)] if search else []


def trained(job):
    from apnealab.pipeline.workspace.specs import protocols_by_seed  # slow to import

    seeds = range(len(protocols_by_seed(PARAMS, job.model, job.database)))
    return [path for seed in seeds for path in paths.findings("train", job.model, job.database, seed)]


use rule job as search_window with:
    input: lambda job: cohort_files(PARAMS.searched_databases(job.search))
    output: directory(paths.search("{search}"))
    params: **key_of("search")
    log: paths.log("search", "{search}")
    threads: lambda job: memory.search_threads(PARAMS, job.search, MEMORY and MEMORY.value)
    resources: gpu=gpus, mem_mb=lambda job, threads: memory.search_mb(PARAMS, job.search, threads)


use rule job as train_model with:
    input: lambda job: cohort_files([job.database]), paths.references("{database}"), search_of
    output: directory(paths.findings("train", "{model}", "{database}"))
    params: **key_of("train")
    log: paths.log("train", "{model}/{database}")
    resources: gpu=gpus, mem_mb=lambda job: memory.model_mb(PARAMS, job.model, [job.database])
    priority: 1


use rule train_model as train_seed with:
    output: directory(paths.findings("train", "{model}", "{database}", "{seed}"))
    log: paths.log("train", "{model}/{database}.seed-{seed}")
    priority: 0  # these jobs are shorter, so they fill the end of the stage


use rule job as transfer_model with:
    input: trained, cohort_files(DATABASES), [paths.references(name) for name in DATABASES]
    output: directory(paths.findings("transfer", "{model}", "{database}"))
    params: **key_of("transfer")
    log: paths.log("transfer", "{model}/{database}")
    resources: gpu=gpus, mem_mb=lambda job: memory.model_mb(PARAMS, job.model, DATABASES)

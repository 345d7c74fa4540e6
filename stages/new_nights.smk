"""The models for new nights: training on all databases, site adaptation, the stress test, and the int8 form."""


def pooled_from(job):
    return PARAMS.transfer.pooled[job.model].databases


def pooled_windows(job):
    return cohort_files(pooled_from(job))


def pooled_recordings(job):
    return [place(database) for database in pooled_from(job) for place in (paths.raw, paths.references)]


use rule job as pool_model with:
    input: pooled_windows, pooled_recordings
    output: directory([paths.pooled_model("{model}"), paths.pooled_predictions("{model}")])
    params: **key_of("pool")
    log: paths.log("pool", "{model}")
    resources: gpu=gpus, mem_mb=lambda job: memory.pool_mb(PARAMS, job.model)


use rule pool_model as pool_seed with:
    output: directory([paths.pooled_model("{model}", "{seed}"), paths.pooled_predictions("{model}", "{seed}")])
    log: paths.log("pool", "{model}.seed-{seed}")


use rule job as adapt_model with:
    input: paths.pooled_model("{model}"), paths.references("{database}"), lambda job: cohort_files([job.database])
    output: directory(paths.adapted("{model}", "{database}"))
    params: **key_of("adapt")
    log: paths.log("adapt", "{model}/{database}")
    resources: gpu=gpus, mem_mb=lambda job: memory.model_mb(PARAMS, job.model, 4 * [job.database])


use rule job as stress_model with:
    input: paths.pooled_model("{model}"), pooled_recordings
    output: paths.stress("{model}")
    params: **key_of("stress")
    log: paths.log("stress", "{model}")
    resources: gpu=gpus, mem_mb=memory.NIGHT_MB


use rule job as quantise_model with:
    input: paths.pooled_model("{model}"), pooled_windows
    output: directory(paths.device("{model}"))
    params: **key_of("quantise")
    log: paths.log("quantise", "{model}")
    resources: gpu=gpus, mem_mb=lambda job: memory.model_mb(PARAMS, job.model, pooled_from(job))

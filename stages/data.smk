"""From each database's raw files to its signals, labels, windows and splits."""


def batches_before(stage):
    """Have batches do a large database's nights first, one on each core or node. Its own job does any that are left."""

    @cache
    def batches(database):
        if workflow.remote_exec or not STAGE:  # only under DVC is the manifest sure to be up to date
            return []
        from apnealab.pipeline.jobs.night_store import batches_of  # slow to import

        most = workflow.cores if workflow.local_exec else workflow.nodes
        names = batches_of(PARAMS, describe_job(PARAMS, stage, database), most)
        return [paths.batch_done(stage, database, name) for name in names]

    return lambda job: batches(job.database)


onstart:
    # Before any job, so that a host's refusal comes in the first seconds, while the user still watches.
    stale = {job.wildcards.database for job in workflow.dag.needrun_jobs() if job.name == "download_database"}
    if to_fetch := [name for name in DATABASES if name in stale and PARAMS.databases[name].source == "official"]:
        from apnealab.pipeline.jobs.download_job import check_hosts  # slow to import

        try:
            check_hosts(PARAMS, to_fetch)
        except (ApnealabError, OSError) as error:
            sys.exit(f"error: {error}")


onerror:
    for failure in failed_downloads(DATABASES):
        print(failure, file=sys.stderr)


use rule job as download_database with:
    output: directory(paths.raw("{database}"))
    params: **key_of("download"), own_files=lambda job: own_stamps(PARAMS, job.database)
    log: paths.log("download", "{database}")
    resources: mem_mb=memory.TABLES_MB


use rule job as resample_database with:
    input: paths.raw("{database}"), batches_before("resample")
    output: directory(paths.signals("{database}"))
    params: **key_of("resample")
    log: paths.log("resample", "{database}")
    resources: mem_mb=memory.NIGHT_MB


use rule resample_database as resample_batch with:
    input: paths.raw("{database}")
    output: temp(touch(paths.batch_done("resample", "{database}", "{batch}")))
    log: paths.log("resample", "{database}/{batch}")


use rule job as label_database with:
    input: paths.raw("{database}"), batches_before("label")
    output: paths.labels("{database}"), directory(paths.references("{database}"))
    params: **key_of("label")
    log: paths.log("label", "{database}")
    resources: mem_mb=lambda job: memory.label_mb(job.database)


use rule label_database as label_batch with:
    input: paths.raw("{database}")
    output: temp(touch(paths.batch_done("label", "{database}", "{batch}")))
    log: paths.log("label", "{database}/{batch}")
    resources: mem_mb=memory.NIGHT_MB


# The job also adds to the database's split registry. That is no output here, since Snakemake would delete it first.
use rule job as window_database with:
    input: [paths.signals(name) for name in DATABASES], paths.labels("{database}")
    output: paths.splits("{database}"), [paths.windows("{database}", window) for window in PARAMS.windows_in_use]
    params: **key_of("window")
    log: paths.log("window", "{database}")
    resources: mem_mb=lambda job: memory.window_mb(PARAMS, job.database)

"""The study's jobs. `snakemake -c2` runs them all; `dvc repro` runs one stage's at a time (see dvc.yaml)."""

import os
import shlex
import sys
from functools import cache
from pathlib import Path

# The library that dvc.yaml watches, whichever copy may be installed.
sys.path.insert(0, str(Path("src").resolve()))

from apnealab.core import garbage

garbage.collect_rarely()  # before the slow imports

from snakemake.logging import logger

from apnealab.errors import ApnealabError
from apnealab.study.jobs import memory
from apnealab.study.jobs.due import describe_job, start_stage
from apnealab.study.jobs.job_lines import JobLines
from apnealab.study.jobs.plan_job import plan_of
from apnealab.study.jobs.planning import checked_params, failed_downloads, own_stamps, study_fingerprint
from apnealab.study.workspace import paths
from apnealab.study.workspace.ledgers import adopt_splits
from apnealab.study.workspace.recordings import guard_recordings


def stop(error):
    print(f"error: {error}", file=sys.stderr, flush=True)
    os._exit(1)  # Snakemake would wrap any exception in a traceback


try:
    PARAMS = checked_params()
    if config.get("stage") in (None, "plan", "download"):
        guard_recordings(PARAMS)
    adopt_splits(PARAMS)  # before the window stage deletes an older release's only record of who is locked
except ApnealabError as error:
    stop(error)

STAGE = config.get("stage")  # which stages/run.py names
if STAGE:
    JobLines(lambda: sum(bool(job.log) for job in workflow.dag.needrun_jobs())).take_over(logger)

DATABASES = list(PARAMS.databases)
REFERENCES = [paths.references(database) for database in DATABASES]
SEARCHES = [paths.search(name) for name in PARAMS.searches_in_use]
TRAININGS = [(model, database) for model in PARAMS.train.models for database in PARAMS.protocols(model)]
POOLINGS = [(model, seed) for model in PARAMS.transfer.pooled for seed in PARAMS.pooled_seeds(model)]
POOLED = [place(*pooling) for pooling in POOLINGS for place in (paths.pooled_model, paths.pooled_predictions)]
ADAPTED = [paths.adapted(*adaptation) for adaptation in PARAMS.adaptations]
STRESSED = [paths.stress(model) for model in PARAMS.transfer.pooled]
QUANTISED = [paths.device(model) for model in PARAMS.transfer.pooled]
JOB = f"{shlex.quote(sys.executable)} -P stages/job.py"
MEMORY = workflow.global_resources.get("mem_mb")  # the profile's cap, if it has one


def windows_of(database, windows):
    return [paths.signals(database), paths.splits(database), *(paths.windows(database, w) for w in windows)]


def seeds_of(model, database):
    from apnealab.study.workspace.specs import protocols_by_seed  # slow to import

    return range(len(protocols_by_seed(PARAMS, model, database)))


def seeded(trainings):
    return [(*training, seed) for training in trainings for seed in seeds_of(*training)]


def outputs_of(trainings):
    return [place("train", *job) for job in seeded(trainings) for place in (paths.models, paths.predictions)]


def window_of(job):
    return PARAMS.train.models[job.model].window


def search_of(job):
    search = PARAMS.train.models[job.model].searched_by
    return [paths.search(search)] if search else []


def pooled_from(job):
    return PARAMS.transfer.pooled[job.model].databases


def inputs_of_pooling(job):
    return [
        path
        for database in pooled_from(job)
        for path in (paths.raw(database), paths.references(database), *windows_of(database, [window_of(job)]))
    ]


def key_of(stage):
    """Give a rule its jobs' keys as a param, so that Snakemake alone notices changed settings and code."""

    def key(job):
        names = [job[wildcard] for wildcard in ("search", "model", "database") if wildcard in job.keys()]
        seed = [int(job.seed)] if "seed" in job.keys() else []
        return describe_job(PARAMS, stage, *names, *seed).key_before_data()

    return key


def targets_of(stage, names):
    """Give a stage the outputs of its jobs. Under DVC these are only the jobs that are due, and all of them run."""

    @cache
    def targets():
        try:
            named = seeded(names) if stage == "train" else names
            jobs = [describe_job(PARAMS, stage, *([name] if isinstance(name, str) else name)) for name in named]
            if config.get("only_due"):
                jobs = start_stage(PARAMS, stage, jobs)
        except (ApnealabError, OSError) as error:
            stop(error)
        return [output for job in jobs for output in job.outputs]

    return lambda _: targets()


def batches_before(stage):
    """Have batches do a large database's nights first, one on each core or node. Its own job does any that are left."""

    @cache
    def batches(database):
        if workflow.remote_exec or not config.get("only_due"):  # only under DVC is the manifest sure to be up to date
            return []
        from apnealab.study.jobs.night_store import batches_of  # slow to import

        most = workflow.cores if workflow.local_exec else workflow.nodes
        names = batches_of(PARAMS, describe_job(PARAMS, stage, database), most)
        return [paths.batch_done(stage, database, name) for name in names]

    return lambda job: batches(job.database)


onstart:
    # Before any job, so that a host's refusal comes in the first seconds, while the user still watches.
    due = {job.wildcards.database for job in workflow.dag.needrun_jobs() if job.name == "download_database"}
    to_fetch = [name for name in DATABASES if name in due and PARAMS.databases[name].source == "official"]
    if to_fetch:
        from apnealab.study.jobs.download_job import check_hosts  # slow to import

        try:
            check_hosts(PARAMS, to_fetch)
        except (ApnealabError, OSError) as error:
            sys.exit(f"error: {error}")


onerror:
    for failure in failed_downloads(DATABASES):
        print(failure, file=sys.stderr)


wildcard_constraints:
    database="[^/.]+",
    model="[^/.]+",
    search="[^/.]+",
    seed=r"\d+",


rule all:
    input:
        paths.PLANNED_SOURCE,
        paths.REPORTS / "results.csv",


rule report:
    input:
        [paths.raw(database) for database in DATABASES],
        [paths.signals(database) for database in DATABASES],
        [paths.splits(database) for database in DATABASES],
        REFERENCES,
        SEARCHES,
        lambda job: outputs_of(TRAININGS),
        [paths.predictions("transfer", *training) for training in TRAININGS],
        POOLED,
        ADAPTED,
        STRESSED,
        QUANTISED,
    output:
        [paths.REPORTS / table for table in ("results.csv", "nights.csv", "clinical.csv", "estimates.csv")],
        [paths.REPORTS / record for record in ("metrics.json", "versions.json")],
        [paths.REPORTS / page for page in ("README.md", "index.html")],
        directory(paths.REPORTS / "tables"),
        directory(paths.REPORTS / "figures"),
    params:
        study_fingerprint(PARAMS),
    log:
        "logs/report.log",
    threads: 1
    resources:
        mem_mb=lambda job: memory.report_mb(),
    shell:
        "{JOB} {log} stages/report.py"


# Only DVC reads these files. The jobs take the same values from params.yaml.
rule plan:
    output:
        list(plan_of(PARAMS)),
    params:
        study_fingerprint(PARAMS),
    log:
        "logs/plan.log",
    threads: 1
    resources:
        mem_mb=500,
    shell:
        "{JOB} {log} stages/plan.py"


rule download_database:
    output:
        directory(paths.raw("{database}")),
    params:
        key_of("download"),
        lambda job: own_stamps(PARAMS, job.database),
    log:
        paths.download_log("{database}"),
    threads: 1
    resources:
        mem_mb=1000,
    shell:
        "{JOB} {log} stages/download.py {wildcards.database}"


rule resample_batch:
    input:
        paths.raw("{database}"),
    output:
        temp(touch(paths.batch_done("resample", "{database}", "{batch}"))),
    log:
        "logs/resample/{database}/{batch}.log",
    threads: 1
    resources:
        mem_mb=memory.NIGHT_MB,
    shell:
        "{JOB} {log} stages/resample.py {wildcards.database} --batch {wildcards.batch}"


rule resample_database:
    input:
        paths.raw("{database}"),
        batches_before("resample"),
    output:
        directory(paths.signals("{database}")),
    params:
        key_of("resample"),
    log:
        "logs/resample/{database}.log",
    threads: 1
    resources:
        mem_mb=memory.NIGHT_MB,
    shell:
        "{JOB} {log} stages/resample.py {wildcards.database}"


rule label_batch:
    input:
        paths.raw("{database}"),
    output:
        temp(touch(paths.batch_done("label", "{database}", "{batch}"))),
    log:
        "logs/label/{database}/{batch}.log",
    threads: 1
    resources:
        mem_mb=memory.NIGHT_MB,
    shell:
        "{JOB} {log} stages/label.py {wildcards.database} --batch {wildcards.batch}"


rule label_database:
    input:
        paths.raw("{database}"),
        batches_before("label"),
    output:
        paths.labels("{database}"),
        directory(paths.references("{database}")),
    params:
        key_of("label"),
    log:
        "logs/label/{database}.log",
    threads: 1
    resources:
        mem_mb=lambda job: memory.label_mb(job.database),
    shell:
        "{JOB} {log} stages/label.py {wildcards.database}"


# The job also adds to the database's ledger. That is no output here, since Snakemake would delete it first.
rule window_database:
    input:
        [paths.signals(database) for database in DATABASES],
        paths.labels("{database}"),
    output:
        paths.splits("{database}"),
        [paths.windows("{database}", window) for window in PARAMS.windows_in_use],
    params:
        key_of("window"),
    log:
        "logs/window/{database}.log",
    threads: 1
    resources:
        mem_mb=lambda job: memory.window_mb(PARAMS, job.database),
    shell:
        "{JOB} {log} stages/window.py {wildcards.database}"


rule search_window:
    input:
        lambda job: windows_of(PARAMS.searched_database(job.search), [PARAMS.search.window_of(job.search)]),
    output:
        directory(paths.search("{search}")),
    params:
        key_of("search"),
    log:
        "logs/search/{search}.log",
    threads: lambda job: memory.search_threads(PARAMS, job.search, MEMORY and MEMORY.value)
    resources:
        mem_mb=lambda job, threads: memory.search_mb(PARAMS, job.search, threads),
    shell:
        "{JOB} {log} stages/search.py {wildcards.search} {threads}"


rule train_model:
    input:
        lambda job: windows_of(job.database, [window_of(job)]),
        paths.references("{database}"),
        search_of,
    output:
        directory(paths.models("train", "{model}", "{database}")),
        directory(paths.predictions("train", "{model}", "{database}")),
    params:
        key_of("train"),
    log:
        "logs/train/{model}/{database}.log",
    priority: 1  # the further seeds' jobs are shorter, so they fill the end of the stage
    threads: 1
    resources:
        mem_mb=lambda job: memory.model_mb(PARAMS, job.model, [job.database]),
    shell:
        "{JOB} {log} stages/train.py {wildcards.model} {wildcards.database}"


rule train_seed:
    input:
        lambda job: windows_of(job.database, [window_of(job)]),
        paths.references("{database}"),
        search_of,
    output:
        directory(paths.models("train", "{model}", "{database}", "{seed}")),
        directory(paths.predictions("train", "{model}", "{database}", "{seed}")),
    params:
        key_of("train"),
    log:
        "logs/train/{model}/{database}.seed-{seed}.log",
    threads: 1
    resources:
        mem_mb=lambda job: memory.model_mb(PARAMS, job.model, [job.database]),
    shell:
        "{JOB} {log} stages/train.py {wildcards.model} {wildcards.database} --seed {wildcards.seed}"


rule transfer_model:
    input:
        lambda job: outputs_of([(job.model, job.database)]),
        lambda job: [path for other in DATABASES for path in windows_of(other, [window_of(job)])],
        REFERENCES,
    output:
        directory(paths.models("transfer", "{model}", "{database}")),
        directory(paths.predictions("transfer", "{model}", "{database}")),
    params:
        key_of("transfer"),
    log:
        "logs/transfer/{model}/{database}.log",
    threads: 1
    resources:
        mem_mb=lambda job: memory.model_mb(PARAMS, job.model, DATABASES),
    shell:
        "{JOB} {log} stages/transfer.py {wildcards.model} {wildcards.database}"


rule pool_model:
    input:
        inputs_of_pooling,
    output:
        directory(paths.pooled_model("{model}")),
        directory(paths.pooled_predictions("{model}")),
    params:
        key_of("pool"),
    log:
        "logs/pool/{model}.log",
    threads: 1
    resources:
        mem_mb=lambda job: memory.pool_mb(PARAMS, job.model),
    shell:
        "{JOB} {log} stages/pool.py {wildcards.model}"


rule pool_seed:
    input:
        inputs_of_pooling,
    output:
        directory(paths.pooled_model("{model}", "{seed}")),
        directory(paths.pooled_predictions("{model}", "{seed}")),
    params:
        key_of("pool"),
    log:
        "logs/pool/{model}.seed-{seed}.log",
    threads: 1
    resources:
        mem_mb=lambda job: memory.pool_mb(PARAMS, job.model),
    shell:
        "{JOB} {log} stages/pool.py {wildcards.model} --seed {wildcards.seed}"


rule adapt_model:
    input:
        paths.pooled_model("{model}"),
        paths.references("{database}"),
        lambda job: windows_of(job.database, [window_of(job)]),
    output:
        directory(paths.adapted("{model}", "{database}")),
    params:
        key_of("adapt"),
    log:
        "logs/adapt/{model}/{database}.log",
    threads: 1
    resources:
        mem_mb=lambda job: memory.model_mb(PARAMS, job.model, 4 * [job.database]),
    shell:
        "{JOB} {log} stages/adapt.py {wildcards.model} {wildcards.database}"


rule stress_model:
    input:
        paths.pooled_model("{model}"),
        lambda job: [place(database) for database in pooled_from(job) for place in (paths.raw, paths.references)],
    output:
        paths.stress("{model}"),
    params:
        key_of("stress"),
    log:
        "logs/stress/{model}.log",
    threads: 1
    resources:
        mem_mb=memory.NIGHT_MB,
    shell:
        "{JOB} {log} stages/stress.py {wildcards.model}"


rule quantise_model:
    input:
        paths.pooled_model("{model}"),
        lambda job: [path for database in pooled_from(job) for path in windows_of(database, [window_of(job)])],
    output:
        directory(paths.device("{model}")),
    params:
        key_of("quantise"),
    log:
        "logs/quantise/{model}.log",
    threads: 1
    resources:
        mem_mb=lambda job: memory.model_mb(PARAMS, job.model, pooled_from(job)),
    shell:
        "{JOB} {log} stages/quantise.py {wildcards.model}"


# One target for each of DVC's stages; `plan` and `report` are their own.
for stage, names in {
    "download": DATABASES,
    "resample": DATABASES,
    "label": DATABASES,
    "search": PARAMS.searches_in_use,
    "train": TRAININGS,
    "transfer": TRAININGS,
    "pool": POOLINGS,
    "adapt": PARAMS.adaptations,
    "stress": PARAMS.transfer.pooled,
    "quantise": PARAMS.transfer.pooled,
}.items():

    rule:
        name: stage
        input: targets_of(stage, names)


rule window:
    input:
        [paths.splits(database) for database in DATABASES],

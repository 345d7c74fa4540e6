"""lineage.json: what each result was made from. Git holds it, so it serves a fresh clone and any earlier revision."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from apnealab.core.files import read_json, sha256, visible_files
from apnealab.errors import ApnealabError, reading
from apnealab.evaluation.experiments import Experiment
from apnealab.evaluation.protocols import Protocol
from apnealab.pipeline.jobs import job_keys
from apnealab.pipeline.jobs.fingerprint import fingerprint, meaning_of
from apnealab.pipeline.jobs.imports import is_data_file, reachable_code
from apnealab.pipeline.jobs.job_keys import module_name
from apnealab.pipeline.jobs.stale import BEARABLE, jobs_of, keyed_stages
from apnealab.pipeline.jobs.study_databases import raw_hashes
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.create import LIBRARY, PACKAGE
from apnealab.pipeline.workspace.effective import effective_settings
from apnealab.report.study import Study

FORMAT = 1
REPORT = "report"  # the stage, and its one job
REMEDY = "`dvc repro --force` runs the jobs that this touches, and no others"


class JobRecord(BaseModel):
    key: dict[str, str]  # by part: settings, rates, code, machine and data
    needs: list[str]  # the jobs whose outputs it reads
    outputs: dict[str, str]
    files: list[str] = []  # of its code, besides those of its whole stage
    processor: str = ""
    raw_sha256: str = ""  # of a database: its files' contents
    names_sha256: str = ""  # of an own cohort: which file has which content


class Lineage(BaseModel):
    format: int = FORMAT
    settings: dict[str, Any]  # by dotted key
    results: dict[str, list[str]]  # the jobs that made each, by MODEL:TRAINED_ON:TESTED_ON:PROTOCOL
    jobs: dict[str, JobRecord]  # by STAGE/NAME
    libraries: dict[str, dict[str, str]]  # their versions, by the `machine` of a job's key
    code: dict[str, str]  # each file's hash, in which comments and layout do not count
    stages: dict[str, str]  # for each file that all jobs of some stages reach: those stages
    files: dict[str, str] = {}  # the SHA-256 of the reports and the split registries

    @property
    def code_sha256(self) -> str:
        return fingerprint(self.code)

    def code_of(self, job: str) -> list[str]:
        """Return the files behind a job."""
        stage, own = job.partition("/")[0], self.jobs[job].files if job in self.jobs else []
        return [file for file, stages in self.stages.items() if stage in stages.split()] + own

    def behind(self, jobs: list[str]) -> list[str]:
        """Return these jobs after all that they need."""
        return list(dict.fromkeys(one for job in jobs for one in (*self.behind(self.jobs[job].needs), job)))


def result_name(names: tuple[str, ...]) -> str:
    """Return the name of a result from its model, its two databases and its protocol. Its views share it."""
    model, *others = names
    return ":".join([model.partition("/")[0], *others])


def parse_lineage(text: str, name: str) -> Lineage:
    with reading(Path(name), "a study's lineage"):
        content = json.loads(text)
        if content["format"] > FORMAT:
            raise ApnealabError(f"{name}: has format {content['format']}, which needs a newer apnealab")
        return Lineage.model_validate(content)


def lineage_of(study: Study) -> Lineage:
    """Gather the jobs' cache records. If one is not of the present study, as after `dvc commit`, this is refused."""
    jobs, libraries = {}, {}
    reached = {REPORT: {REPORT: _in_study(reachable_code(module_name(REPORT)).files) | _workflow_files()}}
    for job in (job for stage in keyed_stages() for job in jobs_of(study.params, stage)):
        uncertain = {"code": "uncertain"} if job.code.is_uncertain else {}  # its key is drawn at random
        if changes := job.changes(with_outputs=job.stage != "download") - BEARABLE - uncertain.keys():
            raise ApnealabError(
                f"the job `{job.id}` is stale, since its {' and '.join(sorted(changes))} changed; {REMEDY}"
            )
        record = read_json(job.cache_record, job_keys.FORMAT)
        outputs = raw_hashes([job.name]) if job.stage == "download" else record["outputs"]  # which stands for its files
        facts = {"key": record["key"] | uncertain, "needs": list(job.needs), "outputs": outputs}
        jobs[job.id] = JobRecord.model_validate(record | facts)
        if job.stage == "download" and not study.simulated(job.name):
            jobs[job.id].raw_sha256 = fingerprint(
                sorted(one.sha256 for one in study.manifests[job.name].files.values())
            )
        libraries[record["key"]["machine"]] = record.get("libraries", {})
        reached.setdefault(job.stage, {})[job.id] = _in_study(job.code.files)
    code, stages = dict[str, str](), dict[str, str]()
    for stage, by_job in reached.items():
        shared = set.intersection(*map(set, by_job.values()))
        stages |= {file: f"{stages.get(file, '')} {stage}".strip() for file in shared}
        for name, files in by_job.items():
            code |= {file: meaning_of(path) for file, path in files.items() if file not in code}
            if name in jobs:
                jobs[name].files = sorted(files.keys() - shared)
    results: dict[str, list[str]] = {}
    for experiment in study.experiments:
        made_by = results.setdefault(result_name(experiment.name), [])
        made_by += {job_of(experiment)} - set(made_by)
    return Lineage(
        settings=effective_settings(study.params),
        results=results,
        jobs=jobs,
        libraries=libraries,
        code=dict(sorted(code.items())),
        stages=dict(sorted(stages.items())),
    )


def job_of(experiment: Experiment) -> str:
    if experiment.protocol is Protocol.DATABASE_LEFT_OUT:
        return paths.with_seed(f"pool/{experiment.model}", experiment.seed)
    at_home = f"{experiment.model}/{experiment.trained_on}"
    return (
        f"transfer/{at_home}"
        if experiment.protocol.crosses_databases
        else paths.with_seed(f"train/{at_home}", experiment.seed)
    )


def _in_study(files: dict[str, Path]) -> dict[str, Path]:
    """Return files of code by their paths in the study. One from outside keeps the name of its module.

    The data files beside an extension count as their folder, since their names may be a patient's.
    """
    named, extensions = {}, paths.EXTENSIONS.resolve()
    for module, path in files.items():
        if path.is_relative_to(extensions):
            named[f"{paths.EXTENSIONS}/"] = extensions
            if path.suffix == ".py":
                named[(paths.EXTENSIONS / path.relative_to(extensions)).as_posix()] = path
        else:
            named[(LIBRARY / path.relative_to(PACKAGE)).as_posix() if path.is_relative_to(PACKAGE) else module] = path
    return named


def _workflow_files() -> dict[str, Path]:
    """Return what the report rests on, and no import names."""
    ours = list(filter(is_data_file, visible_files(PACKAGE / "report")))
    workflow = [Path("Snakefile"), *Path("stages").glob("[!.]*.smk"), *Path("stages").glob("[!.]*.py")]
    return _in_study({str(path): path for path in ours}) | {path.as_posix(): path for path in workflow}


def git_held_files(outputs: list[Path]) -> dict[str, str]:
    """Return the hashes of the report's other outputs and of the split registries."""
    places = [*outputs, paths.SPLIT_REGISTRIES]
    files = sorted(file for place in places for file in ([place] if place.is_file() else visible_files(place)))
    return {file.as_posix(): sha256(file) for file in files if file != paths.LINEAGE}

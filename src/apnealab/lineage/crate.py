"""The lineage as a Workflow Run RO-Crate. It holds the code and the tables, and knows all data only by hashes."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from apnealab.core.files import atomic, sha256, visible_files
from apnealab.errors import ApnealabError
from apnealab.lineage import git
from apnealab.lineage.drift import is_in_study
from apnealab.pipeline.workspace import paths
from apnealab.report.lineage_file import Lineage
from apnealab.report.study import Study

PROFILES = {
    "https://w3id.org/ro/wfrun/process/0.5": ("Process Run Crate", "0.5"),
    "https://w3id.org/ro/wfrun/workflow/0.5": ("Workflow Run Crate", "0.5"),
    "https://w3id.org/workflowhub/workflow-ro-crate/1.0": ("Workflow RO-Crate", "1.0"),
}
TERMS = "https://w3id.org/ro/terms/workflow-run/context"  # which has `sha256`
NO_LICENCE = "The study states no licence."
TABLES = [paths.RESULTS, paths.METRICS, paths.LINEAGE]


def write_crate(study: Study, lineage: Lineage, path: Path) -> None:
    """Write the crate as a zip file. The study records no authors and no times, so the crate has none."""
    if path.suffix != ".zip":
        raise ApnealabError(f"{path}: --crate writes a .zip file")
    crate = _Crate(version="1.1")
    crate.metadata.extra_contexts.append(TERMS)
    crate.name = "An apnealab study"
    crate.description = f"A study of sleep-apnea detection on {', '.join(study.params.databases)}, with its lineage."
    crate.license = crate.include(Path("LICENSE")) if Path("LICENSE").is_file() else NO_LICENCE
    crate.root_dataset["conformsTo"] = [
        crate.entity(address, "CreativeWork", name=name, version=version)
        for address, (name, version) in PROFILES.items()
    ]
    workflow = crate.add_workflow(
        "Snakefile", "Snakefile", main=True, lang="snakemake", properties={"name": "Snakefile"}
    )
    workflow["sha256"] = sha256(Path("Snakefile"))
    if (commit := git.commit_of()) and not git.tree_differs():
        workflow["version"] = commit
    code = [
        crate.include(file)
        for file in [paths.PIPELINE, *map(Path, filter(is_in_study, lineage.code))]
        if file.is_file() and file.name != "Snakefile"
    ]
    workflow["hasPart"] = code

    outputs = {name: crate.outputs_of(study, name, job.outputs) for name, job in lineage.jobs.items()}
    actions = []
    for name, job in lineage.jobs.items():
        versions = lineage.libraries[job.key["machine"]].items()
        libraries = [
            crate.entity(f"#{one}-{version}", "SoftwareApplication", name=one, version=version)
            for one, version in versions
        ]
        stage = name.partition("/")[0]
        program = crate.entity(
            f"#code-{job.key['code'][:12]}-{job.key['machine'][:12]}", "SoftwareApplication",
            name=f"apnealab's {stage} stage", version=job.key["code"], softwareRequirements=libraries,
        )  # fmt: skip
        read = [one for need in job.needs for one in outputs[need]]
        made = {"object": read, "result": outputs[name]}
        actions.append(crate.entity(f"#{name}", "CreateAction", name=name, instrument=program, **made))
    settings = [
        crate.entity(
            f"#setting/{key}", "PropertyValue", name=key, value=value if isinstance(value, str) else json.dumps(value)
        )
        for key, value in lineage.settings.items()
    ]
    raw = [one for name, made in outputs.items() if name.startswith("download/") for one in made]
    whole = {"object": [*raw, *settings], "result": [crate.include(table) for table in TABLES]}
    run = crate.entity("#run", "CreateAction", name="dvc repro", instrument=workflow, **whole)
    crate.root_dataset["mentions"] = [run, *actions]
    with atomic(path) as temporary:
        crate.write_zip(temporary)


class _Crate(ROCrate):
    def entity(self, identifier: str, kind: str, **properties: Any) -> Any:
        identifier = quote(identifier, safe="#/:")
        entity = self.get(identifier) or self.add(ContextEntity(self, identifier, {"@type": kind}))
        for key, value in properties.items():
            if value not in ("", []):
                entity[key] = value
        return entity

    def include(self, file: Path) -> Any:
        facts = {"name": file.as_posix(), "sha256": sha256(file), "contentSize": str(file.stat().st_size)}
        return self.add_file(file, file.as_posix(), properties=facts)

    def described(self, name: str, digest: str, size: int) -> Any:
        """Return a file that the crate does not hold."""
        return self.entity(f"#{name}", "File", name=name, sha256=digest, contentSize=str(size))

    def outputs_of(self, study: Study, job: str, places: Iterable[str]) -> list[Any]:
        """Return a job's outputs, each with its files if they are here. A database's come from its manifest."""
        stage, _, database = job.partition("/")
        if stage == "download" and paths.raw(database).exists():
            manifest, folder = study.manifests[database], paths.raw(database).as_posix()
            files = [self.described(f"{folder}/{name}", one.sha256, one.bytes) for name, one in manifest.files.items()]
            about = {"name": manifest.title, "license": manifest.licence, "creditText": manifest.credit}
            return [
                self.entity(f"#{folder}", "Collection", description=f"{manifest.data} data", hasPart=files, **about)
            ]
        found = []
        for place in map(Path, places):
            here = [place] if place.is_file() else visible_files(place)
            files = [self.described(file.as_posix(), sha256(file), file.stat().st_size) for file in here]
            found += (
                files
                if place.is_file()
                else [self.entity(f"#{place.as_posix()}", "Collection", name=place.as_posix(), hasPart=files)]
            )
        return found

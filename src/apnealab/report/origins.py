"""From each result to its data, split, settings, code and versions, and a picture of the stages."""

from graphlib import TopologicalSorter

from matplotlib.figure import Figure

from apnealab.core.files import sha256
from apnealab.databases.manifest import NAME
from apnealab.evaluation.experiments import Experiment
from apnealab.pipeline.workspace import paths
from apnealab.report.drawing import BLUE, GREY, panels
from apnealab.report.lineage_file import Lineage, result_name
from apnealab.report.pages import Link, Picture, Section, Table
from apnealab.report.study import Study
from apnealab.report.wording import origin_anchor

SHORT = 8  # digits of a hash
TEXT = (
    "This is the lineage of each result. In the single page, a model's name in any table leads to its row here. The "
    "hashes are the first digits of those in lineage.json, which also names each file of code. Two results with the "
    "same hash had the same input.\n\n"
    "In the study's folder, the command of a row traces it to the raw files, with each seed's own figure and the "
    "commit, and fails if any link is broken. The command apnealab audit alone checks all results."
)


def lineage_section(study: Study, lineage: Lineage) -> Section:
    """Return the section with a row for each result, and the settings and versions that the rows name."""
    first = {experiment.name: experiment for experiment in reversed(study.experiments)}
    machines = {machine[:SHORT]: versions for machine, versions in lineage.libraries.items()}
    rows = [_origin(study, lineage, experiment) for _, experiment in sorted(first.items())]
    versions = [
        {"libraries": name, "versions": ", ".join(map(" ".join, machines[name].items()))}
        for name in sorted({row["libraries"] for row in rows})
    ]
    tables = [Table("Results", rows), Table("Settings", _settings(study, lineage)), Table("Versions", versions)]
    return Section("lineage", "Where each result comes from, and how to audit it", TEXT, tables)


def _origin(study: Study, lineage: Lineage, experiment: Experiment) -> dict[str, str]:
    key = lineage.jobs[lineage.results[result_name(experiment.name)][0]].key
    data = ", ".join(f"{name} {sha256(paths.raw(name) / NAME)[:SHORT]}" for name in experiment.databases)
    split = f"{experiment.protocol} {sha256(paths.splits(experiment.tested_on))[:SHORT]}"
    return {
        "model": Link(experiment.model, f"#settings-of-{experiment.model}", origin_anchor(experiment.name)),
        "data": Link(data, "#data"),
        "split": split,
        "settings": Link(key["settings"][:SHORT], f"#settings-of-{experiment.model}"),
        "code": key["code"][:SHORT],
        "libraries": key["machine"][:SHORT],
        "command": f"apnealab audit {experiment.model}:{experiment.tested_on}:{experiment.protocol}",
    }


def _settings(study: Study, lineage: Lineage) -> list[dict[str, str]]:
    """Return each model's settings in a row, and then those of each other section."""
    rows: dict[str, list[str]] = {}
    sections = [f"train.models.{model}" for model in study.params.train.models]
    for key, value in lineage.settings.items():
        section = next((one for one in sections if key.startswith(f"{one}.")), key.partition(".")[0])
        if section != "databases":  # whose keys may name her folders
            rows.setdefault(section, []).append(f"{key.removeprefix(f'{section}.')}: {value}")
    return [
        {
            "key": Link(section, "#lineage", f"settings-of-{section.removeprefix('train.models.')}"),
            "values": "; ".join(rows[section]),
        }
        for section in sorted(rows, key=lambda section: section not in sections)
    ]


def workflow_section(stage_inputs: dict[str, list[str]]) -> Section:
    """Return the section that draws the stages. `stage_inputs` has them in order, each with those that it reads."""
    picture = Picture("workflow", "The stages. Each may read all that leads to it.", _workflow(stage_inputs))
    text = (
        "DVC reruns the stages whose data, settings or code changed, and within them only the jobs that this touches."
    )
    return Section("workflow", "The stages of the workflow", text, [], [picture], see=["lineage"])


def _workflow(reads: dict[str, list[str]]) -> Figure:
    """Draw the stages from the top down, with no arrow that a chain of others implies."""
    earlier: dict[str, set[str]] = {}
    depth: dict[str, int] = {}
    for stage in TopologicalSorter(reads).static_order():
        earlier[stage] = set(reads[stage]).union(*(earlier[source] for source in reads[stage]))
        depth[stage] = max((depth[source] + 1 for source in reads[stage]), default=0)
    nearest = {
        stage: [one for one in own if not any(one in earlier[other] for other in own)] for stage, own in reads.items()
    }
    for stage in reversed(reads):  # a stage moves down to just above the first that reads it
        depth[stage] = min((depth[one] - 1 for one in reads if stage in nearest[one]), default=depth[stage])
    x: dict[str, float] = {}
    for level in sorted(set(depth.values())):
        row = [stage for stage in reads if depth[stage] == level]
        x |= {stage: at - (len(row) - 1) / 2 for at, stage in enumerate(row)}
    figure, ((axes,),) = panels(1, size=(4.4, 4.8))
    box = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": BLUE}
    labels = {one: axes.text(x[one], -depth[one], one, ha="center", va="center", bbox=box) for one in reads}
    for stage, sources in nearest.items():
        for source in sources:
            ends = {"patchA": labels[source].get_bbox_patch(), "patchB": labels[stage].get_bbox_patch()}
            arrow = {"arrowstyle": "-|>", "color": GREY} | ends
            axes.annotate("", (x[stage], -depth[stage]), (x[source], -depth[source]), arrowprops=arrow, zorder=1)
    axes.set(xlim=(min(x.values()) - 0.5, max(x.values()) + 0.5), ylim=(-max(depth.values()) - 0.4, 0.4))
    axes.axis("off")
    return figure

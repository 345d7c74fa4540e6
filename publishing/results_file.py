"""The file of published results: the outputs of a finished study that hold no recording and no signal."""

import gzip
import tarfile
from pathlib import Path

from apnealab.core.files import atomic
from apnealab.errors import ApnealabError
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.dvc_stages import read_pipeline

# The first two hold the recordings. Git has the split registries and the reports.
STAGES_LEFT_OUT = ("download", "resample", "report")


def pack_results(target: Path) -> None:
    """Write the outputs of the study in this folder into one file, whose bytes depend on their content alone."""
    stages = {name: stage for name, stage in read_pipeline().items() if name not in STAGES_LEFT_OUT}
    outputs = [output for stage in stages.values() for output in stage.outs if output != paths.SPLIT_REGISTRIES]
    if absent := [output for output in outputs if not output.exists()]:
        raise ApnealabError(f"{absent[0]}: is not here; run `dvc repro` first")
    files = sorted(file for output in outputs for file in (output, *output.rglob("*")) if file.is_file())
    with (
        atomic(target) as temporary,
        temporary.open("wb") as stream,
        gzip.GzipFile("", "wb", fileobj=stream, mtime=0) as zipped,
        tarfile.open(fileobj=zipped, mode="w") as archive,
    ):
        for file in files:
            if file.name != paths.SNAKEMAKE_STAMP:
                entry = tarfile.TarInfo(file.as_posix())
                entry.size = file.stat().st_size
                with file.open("rb") as content:
                    archive.addfile(entry, content)

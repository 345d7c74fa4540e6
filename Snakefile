"""The study's jobs. `snakemake -c2` runs them all; `dvc repro` runs one stage's at a time (see dvc.yaml)."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path("src").resolve()))  # the study's own library, whichever copy may be installed


include: "stages/common.smk"
include: "stages/data.smk"
include: "stages/models.smk"
include: "stages/new_nights.smk"
include: "stages/report.smk"


rule all:
    default_target: True
    input:
        rules.plan.output,
        rules.report.output,


# A target for each of DVC's other stages.
for stage in STAGES:

    rule:
        name: stage
        input: targets_of(stage)

# What `dvc repro` uses unless SNAKEMAKE_PROFILE names another.
cores: all

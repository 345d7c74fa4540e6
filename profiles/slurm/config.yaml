# SNAKEMAKE_PROFILE=profiles/slurm dvc repro
executor: slurm
jobs: 50
max-threads: 16 # the cores that one search asks of a node
latency-wait: 60 # for a shared file system
slurm-init-seconds-before-status-checks: 10
# slurm-status-command: squeue # where Slurm keeps no accounts; it then needs a MinJobAge of minutes
default-resources:
  runtime: 1440 # minutes
  # slurm_partition: ...
  # slurm_account: ...

# DVC decides which stage is stale, and versions what it makes. Snakemake runs the stage's jobs.
# --allowed-rules keeps Snakemake from rebuilding an earlier stage's outputs, which DVC owns.
# DVC's own lock covers the run, and Snakemake's would outlive a crash, hence --nolock.
vars:
  - snakemake: >-
      snakemake --profile "\${SNAKEMAKE_PROFILE:-profiles/local}"
      --nolock --rerun-incomplete --quiet rules host --scheduler greedy

stages:
  download:
    desc: Fetch and check the raw files.
    cmd: ${snakemake} download --allowed-rules download download_database
    params: [databases]
    deps:
      - ${own_recordings}
      - Snakefile
      - stages/download.py
      - src/apnealab/command.py
      - src/apnealab/databases
      - src/apnealab/errors.py
      - src/apnealab/files.py
      - src/apnealab/formats
      - src/apnealab/params.py
      - src/apnealab/paths.py
      - src/apnealab/progress.py
      - src/apnealab/recording.py
      - src/apnealab/seeds.py
      - src/apnealab/signals/beats.py
      - src/apnealab/signals/clean.py
      - src/apnealab/signals/label.py
      - src/apnealab/signals/nights.py
      - src/apnealab/signals/prepare.py
      - src/apnealab/signals/resample.py
    outs:
      - data/raw

  resample:
    desc: Clean each signal, and bring it to each rate.
    cmd: ${snakemake} resample --allowed-rules resample resample_database
    params: [databases, resample]
    deps:
      - data/raw
      - Snakefile
      - stages/resample.py
      - src/apnealab/command.py
      - src/apnealab/databases
      - src/apnealab/errors.py
      - src/apnealab/files.py
      - src/apnealab/formats
      - src/apnealab/params.py
      - src/apnealab/paths.py
      - src/apnealab/progress.py
      - src/apnealab/recording.py
      - src/apnealab/seeds.py
      - src/apnealab/signals/beats.py
      - src/apnealab/signals/clean.py
      - src/apnealab/signals/label.py
      - src/apnealab/signals/nights.py
      - src/apnealab/signals/prepare.py
      - src/apnealab/signals/resample.py
    outs:
      - data/signals

  label:
    desc: Label each minute.
    cmd: ${snakemake} label --allowed-rules label label_database
    params: [databases, label]
    deps:
      - data/raw
      - Snakefile
      - stages/label.py
      - src/apnealab/command.py
      - src/apnealab/databases
      - src/apnealab/errors.py
      - src/apnealab/files.py
      - src/apnealab/formats
      - src/apnealab/params.py
      - src/apnealab/paths.py
      - src/apnealab/progress.py
      - src/apnealab/recording.py
      - src/apnealab/seeds.py
      - src/apnealab/signals/beats.py
      - src/apnealab/signals/clean.py
      - src/apnealab/signals/label.py
      - src/apnealab/signals/nights.py
      - src/apnealab/signals/prepare.py
      - src/apnealab/signals/resample.py
    outs:
      - data/labels

  window:
    desc: Index the windows, and split the people.
    cmd: ${snakemake} window --allowed-rules window window_database
    params: [window, split]
    deps:
      - data/signals
      - data/labels
      - Snakefile
      - stages/window.py
      - src/apnealab/command.py
      - src/apnealab/errors.py
      - src/apnealab/evaluation/splits.py
      - src/apnealab/files.py
      - src/apnealab/params.py
      - src/apnealab/paths.py
      - src/apnealab/recording.py
      - src/apnealab/seeds.py
      - src/apnealab/signals/nights.py
      - src/apnealab/signals/window.py
    outs:
      - data/windows

  search:
    desc: Evolve a network for each window length.
    cmd: ${snakemake} search --allowed-rules search search_window
    params: [window, search]
    deps:
      - data/signals
      - data/windows
      - Snakefile
      - stages/search.py
      - src/apnealab/command.py
      - src/apnealab/errors.py
      - src/apnealab/evaluation/metrics.py
      - src/apnealab/evaluation/splits.py
      - src/apnealab/files.py
      - src/apnealab/fingerprint.py
      - src/apnealab/models/catalogue.py
      - src/apnealab/models/family.py
      - src/apnealab/models/kernels.py
      - src/apnealab/models/layers.py
      - src/apnealab/models/mostafa.py
      - src/apnealab/models/scaling.py
      - src/apnealab/params.py
      - src/apnealab/paths.py
      - src/apnealab/progress.py
      - src/apnealab/recording.py
      - src/apnealab/search
      - src/apnealab/seeds.py
      - src/apnealab/signals/nights.py
      - src/apnealab/signals/window.py
      - src/apnealab/training/cohort.py
      - src/apnealab/training/learner.py
      - src/apnealab/training/loop.py
      - src/apnealab/training/prediction.py
      - src/apnealab/training/runtime.py
    outs:
      - data/search

  train:
    desc: Train and test each model under its protocols.
    cmd: ${snakemake} train --allowed-rules train train_model
    params: [databases, resample, window, search.database, search.rate, train]
    deps:
      - data/signals
      - data/windows
      - data/search
      - Snakefile
      - stages/train.py
      - src/apnealab/command.py
      - src/apnealab/databases/manifest.py
      - src/apnealab/errors.py
      - src/apnealab/evaluation/experiments.py
      - src/apnealab/evaluation/metrics.py
      - src/apnealab/evaluation/splits.py
      - src/apnealab/files.py
      - src/apnealab/fingerprint.py
      - src/apnealab/models
      - src/apnealab/params.py
      - src/apnealab/paths.py
      - src/apnealab/progress.py
      - src/apnealab/recording.py
      - src/apnealab/search/outcome.py
      - src/apnealab/seeds.py
      - src/apnealab/signals/nights.py
      - src/apnealab/signals/window.py
      - src/apnealab/store.py
      - src/apnealab/training
    outs:
      - data/models/train
      - data/predictions/train

  transfer:
    desc: Test each model on the other databases, as it is and retrained.
    cmd: ${snakemake} transfer --allowed-rules transfer transfer_model
    params: [databases, window, search.database, search.rate, train, transfer.retrain]
    deps:
      - data/signals
      - data/windows
      - data/models/train
      - data/predictions/train
      - Snakefile
      - stages/transfer.py
      - src/apnealab/command.py
      - src/apnealab/databases/manifest.py
      - src/apnealab/errors.py
      - src/apnealab/evaluation/experiments.py
      - src/apnealab/evaluation/metrics.py
      - src/apnealab/evaluation/splits.py
      - src/apnealab/files.py
      - src/apnealab/fingerprint.py
      - src/apnealab/models
      - src/apnealab/params.py
      - src/apnealab/paths.py
      - src/apnealab/progress.py
      - src/apnealab/recording.py
      - src/apnealab/seeds.py
      - src/apnealab/signals/nights.py
      - src/apnealab/signals/window.py
      - src/apnealab/store.py
      - src/apnealab/training
    outs:
      - data/models/transfer
      - data/predictions/transfer

  pool:
    desc: Train the models for new nights, on all databases together.
    cmd: mkdir -p data/models/pooled && ${snakemake} pool --allowed-rules pool pool_model
    params: [databases, resample, window, split, search.database, train, transfer.pooled, report.patient_minutes_per_hour]
    deps:
      - data/raw
      - data/signals
      - data/windows
      - Snakefile
      - stages/pool.py
      - src/apnealab/command.py
      - src/apnealab/databases/manifest.py
      - src/apnealab/errors.py
      - src/apnealab/evaluation/experiments.py
      - src/apnealab/evaluation/metrics.py
      - src/apnealab/evaluation/splits.py
      - src/apnealab/files.py
      - src/apnealab/fingerprint.py
      - src/apnealab/models
      - src/apnealab/params.py
      - src/apnealab/paths.py
      - src/apnealab/progress.py
      - src/apnealab/recording.py
      - src/apnealab/seeds.py
      - src/apnealab/signals/nights.py
      - src/apnealab/signals/window.py
      - src/apnealab/store.py
      - src/apnealab/training
    outs:
      - data/models/pooled

  report:
    desc: Write the results, tables and figures.
    cmd: ${snakemake} report --allowed-rules report
    params:
      - params.yaml: # all of it, so that even a stray key gets checked
    deps:
      - data/raw
      - data/signals
      - data/search
      - data/models/train
      - data/predictions/train
      - data/predictions/transfer
      - Snakefile
      - stages/report.py
      - src/apnealab/command.py
      - src/apnealab/databases/manifest.py
      - src/apnealab/drawing.py
      - src/apnealab/errors.py
      - src/apnealab/evaluation/experiments.py
      - src/apnealab/evaluation/gate.py
      - src/apnealab/evaluation/intervals.py
      - src/apnealab/evaluation/metrics.py
      - src/apnealab/evaluation/splits.py
      - src/apnealab/files.py
      - src/apnealab/lineage/pipeline.py
      - src/apnealab/lineage/versions.py
      - src/apnealab/models/family.py
      - src/apnealab/models/kernels.py
      - src/apnealab/models/layers.py
      - src/apnealab/models/model_file.py
      - src/apnealab/params.py
      - src/apnealab/paths.py
      - src/apnealab/recording.py
      - src/apnealab/reporting
      - src/apnealab/search/outcome.py
      - src/apnealab/seeds.py
      - src/apnealab/signals/nights.py
      - src/apnealab/signals/runs.py
    outs:
      - reports/results.csv: {cache: false}
      - reports/nights.csv: {cache: false}
      - reports/versions.json: {cache: false}
      - reports/README.md: {cache: false}
      - reports/index.html: {cache: false}
      - reports/tables: {cache: false}
      - reports/figures: {cache: false}
    metrics:
      - reports/metrics.json: {cache: false}

plots:
  - reports/figures
  - Apnea minutes per hour, all experiments:
      template: scatter
      x: {reports/nights.csv: scorer_per_hour}
      y: {reports/nights.csv: model_per_hour}

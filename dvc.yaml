# DVC decides which stage is stale, and versions what it makes. stages/run.py has Snakemake run the stage's jobs.
# A stage depends on whole folders of code. Its outputs persist, and data/keys says which jobs a change spares.
# Three files lie above those folders. They are named so that a change to the report leaves the other stages alone.
stages:
  plan:
    desc: Check params.yaml, and list the rates, windows and searches that some model uses.
    cmd: python3 stages/run.py plan
    params:
      - params.yaml: # all of it; a later stage is stale only if its own part of the plan changes
    deps:
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/formats
      - src/apnealab/signals
      - src/apnealab/databases
      - src/apnealab/evaluation
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/plan/source.json
      - data/plan/rates.json
      - data/plan/windows.json
      - data/plan/searches.json
      - data/plan/groups.json
      - data/plan/pooling.json

  download:
    desc: Fetch and check the raw files.
    cmd: python3 stages/run.py download download_database
    params: [databases]
    deps:
      - ${own_recordings}
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/formats
      - src/apnealab/signals
      - src/apnealab/databases
      - src/apnealab/evaluation
      - src/apnealab/simulator
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/raw: {persist: true}
      - data/keys/download: {persist: true}

  resample:
    desc: Clean each signal, and bring it to each rate.
    cmd: python3 stages/run.py resample resample_database resample_batch
    params: [databases, resample]
    deps:
      - data/plan/rates.json
      - data/raw
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/formats
      - src/apnealab/signals
      - src/apnealab/databases
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/signals: {persist: true}
      - data/keys/resample: {persist: true}

  label:
    desc: Label each minute, and note each night's AHI, events and sleep.
    cmd: python3 stages/run.py label label_database label_batch
    params: [databases, resample.spo2, label]
    deps:
      - data/plan/groups.json
      - data/raw
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/formats
      - src/apnealab/signals
      - src/apnealab/databases
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/labels: {persist: true}
      - data/keys/label: {persist: true}

  window:
    desc: Index the windows, and split the people.
    cmd: python3 stages/run.py window window_database
    params: [databases, window, split]
    deps:
      - data/plan/windows.json
      - data/signals
      - data/labels
      - Snakefile
      - stages
      - src/apnealab/core
      - src/apnealab/formats
      - src/apnealab/signals
      - src/apnealab/databases
      - src/apnealab/evaluation
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/windows
      - data/splits: {persist: true, cache: false} # who is locked: each run adds to it, and git holds it

  search:
    desc: Evolve the paper's networks for each window length, and ours for each budget.
    cmd: python3 stages/run.py search search_window
    params: [window]
    deps:
      - data/plan/searches.json
      - data/signals
      - data/windows
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/signals
      - src/apnealab/models
      - src/apnealab/evaluation
      - src/apnealab/training
      - src/apnealab/search
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/search: {persist: true}
      - data/keys/search: {persist: true}

  train:
    desc: Train and test each model under its protocols, from each of its seeds.
    cmd: python3 stages/run.py train train_model train_seed
    params: [databases, resample, window, train]
    deps:
      - data/plan/source.json
      - data/plan/searches.json
      - data/signals
      - data/labels
      - data/windows
      - data/search
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/signals
      - src/apnealab/models
      - src/apnealab/evaluation
      - src/apnealab/training
      - src/apnealab/search
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/models/train: {persist: true}
      - data/predictions/train: {persist: true}
      - data/keys/train: {persist: true}

  transfer:
    desc: Test each model on the other databases, as it is and retrained.
    cmd: python3 stages/run.py transfer transfer_model
    params: [databases, window, train, transfer.retrain]
    deps:
      - data/plan/source.json
      - data/signals
      - data/labels
      - data/windows
      - data/models/train
      - data/predictions/train
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/signals
      - src/apnealab/models
      - src/apnealab/evaluation
      - src/apnealab/training
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/models/transfer: {persist: true}
      - data/predictions/transfer: {persist: true}
      - data/keys/transfer: {persist: true}

  pool:
    desc: Train the models for new nights, on all databases together and with each left out.
    cmd: python3 stages/run.py pool pool_model pool_seed
    params: [databases, resample, label, window, split, transfer.pooled, report.patient_minutes_per_hour]
    deps:
      - data/plan/pooling.json
      - data/plan/source.json
      - data/raw
      - data/signals
      - data/labels
      - data/windows
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/formats
      - src/apnealab/signals
      - src/apnealab/databases
      - src/apnealab/models
      - src/apnealab/evaluation
      - src/apnealab/training
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/models/pooled: {persist: true}
      - data/predictions/pooled: {persist: true}
      - data/keys/pool: {persist: true}

  adapt:
    desc: Adapt each of those models to the database that it was made without, in folds by person.
    cmd: python3 stages/run.py adapt adapt_model
    params: [databases, window, transfer]
    deps:
      - data/plan/pooling.json
      - data/signals
      - data/labels
      - data/windows
      - data/models/pooled
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/formats
      - src/apnealab/signals
      - src/apnealab/models
      - src/apnealab/evaluation
      - src/apnealab/training
      - src/apnealab/scoring
      - src/apnealab/adaptation
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/adapted: {persist: true}
      - data/keys/adapt: {persist: true}

  stress:
    desc: Score held-out nights with those models, as recorded and altered.
    cmd: python3 stages/run.py stress stress_model
    params: [databases, label, transfer.pooled, report.seed, report.patient_minutes_per_hour]
    deps:
      - data/plan/source.json
      - data/raw
      - data/labels
      - data/models/pooled
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/formats
      - src/apnealab/signals
      - src/apnealab/databases
      - src/apnealab/models
      - src/apnealab/evaluation
      - src/apnealab/scoring
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/stress: {persist: true}
      - data/keys/stress: {persist: true}

  quantise:
    desc: Make the wearable's int8 model, and set it beside the float one.
    cmd: python3 stages/run.py quantise quantise_model
    params: [databases, window, transfer.pooled]
    deps:
      - data/plan/pooling.json
      - data/signals
      - data/windows
      - data/models/pooled
      - Snakefile
      - stages
      - extensions
      - src/apnealab/core
      - src/apnealab/signals
      - src/apnealab/models
      - src/apnealab/evaluation
      - src/apnealab/training
      - src/apnealab/wearable
      - src/apnealab/study/workspace
      - src/apnealab/study/jobs
      - src/apnealab/__init__.py
      - src/apnealab/errors.py
      - src/apnealab/study/__init__.py
    outs:
      - data/device: {persist: true}
      - data/keys/quantise: {persist: true}

  report:
    desc: Write the results, tables and figures.
    cmd: python3 stages/run.py report
    params:
      - params.yaml: # all of it
    deps:
      - data/raw
      - data/signals
      - data/labels
      - data/windows
      - data/search
      - data/models/train
      - data/models/pooled
      - data/predictions/train
      - data/predictions/transfer
      - data/predictions/pooled
      - data/adapted
      - data/stress
      - data/device
      - Snakefile
      - stages
      - extensions
      - src/apnealab
    outs:
      - reports/results.csv: {cache: false}
      - reports/nights.csv: {cache: false}
      - reports/clinical.csv: {cache: false}
      - reports/estimates.csv: {cache: false}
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

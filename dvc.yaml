# DVC decides which stage is stale, and versions what it makes. stages/run.py has Snakemake run the stage's jobs.
# The plan gives each stage a file with a hash of all the settings and code that its jobs use, so no stage lists those.
# Outputs persist, and data/keys says which of a stale stage's jobs a change spares.
stages:
  plan:
    desc: Check params.yaml, and list each stage's jobs with the settings and code behind them.
    cmd: python3 stages/run.py plan
    params:
      - params.yaml: # all of it
    deps: [Snakefile, stages, extensions, src/apnealab]
    outs:
      - data/plan/download.json
      - data/plan/resample.json
      - data/plan/label.json
      - data/plan/window.json
      - data/plan/search.json
      - data/plan/train.json
      - data/plan/transfer.json
      - data/plan/pool.json
      - data/plan/adapt.json
      - data/plan/stress.json
      - data/plan/quantise.json

  download:
    desc: Fetch and check the raw files.
    cmd: python3 stages/run.py download
    params: [databases]
    deps: [data/plan/download.json, "${own_recordings}"]
    outs:
      - data/raw: &kept {persist: true}
      - data/keys/download: *kept

  resample:
    desc: Clean each signal, and bring it to each rate.
    cmd: python3 stages/run.py resample
    params: [resample]
    deps: [data/plan/resample.json, data/raw]
    outs: [data/signals: *kept, data/keys/resample: *kept]

  label:
    desc: Label each minute, and note each night's AHI, events and sleep.
    cmd: python3 stages/run.py label
    params: [label]
    deps: [data/plan/label.json, data/raw]
    outs: [data/labels: *kept, data/keys/label: *kept]

  window:
    desc: Index the windows, and split the subjects.
    cmd: python3 stages/run.py window
    params: [window, split]
    deps: [data/plan/window.json, data/signals, data/labels]
    outs:
      - data/windows
      - data/keys/window
      - data/splits: {persist: true, cache: false} # who is locked: each run adds to it, and git holds it

  search:
    desc: Evolve the networks of each search.
    cmd: python3 stages/run.py search
    deps: [data/plan/search.json, data/signals, data/windows]
    outs: [data/search: *kept, data/keys/search: *kept]

  train:
    desc: Cross-validate each model under its protocols, from each of its seeds.
    cmd: python3 stages/run.py train
    params: [train]
    deps: [data/plan/train.json, data/signals, data/labels, data/windows, data/search, extensions]
    outs: [data/models/train: *kept, data/predictions/train: *kept, data/keys/train: *kept]

  transfer:
    desc: Test each model on the other databases, as it is and retrained.
    cmd: python3 stages/run.py transfer
    params: [transfer.retrain]
    deps: [data/plan/transfer.json, data/signals, data/labels, data/windows, data/models/train, data/predictions/train]
    outs: [data/models/transfer: *kept, data/predictions/transfer: *kept, data/keys/transfer: *kept]

  pool:
    desc: Train the models for new nights, on all databases together and with each left out.
    cmd: python3 stages/run.py pool
    params: [transfer.pooled]
    deps: [data/plan/pool.json, data/raw, data/signals, data/labels, data/windows]
    outs: [data/models/pooled: *kept, data/predictions/pooled: *kept, data/keys/pool: *kept]

  adapt:
    desc: Adapt each of those models to the database that it was made without, in folds by subject.
    cmd: python3 stages/run.py adapt
    deps: [data/plan/adapt.json, data/signals, data/labels, data/windows, data/models/pooled]
    outs: [data/adapted: *kept, data/keys/adapt: *kept]

  stress:
    desc: Score held-out nights with those models, as recorded and altered.
    cmd: python3 stages/run.py stress
    deps: [data/plan/stress.json, data/raw, data/labels, data/models/pooled]
    outs: [data/stress: *kept, data/keys/stress: *kept]

  quantise:
    desc: Make the wearable's int8 model, and set it beside the float one.
    cmd: python3 stages/run.py quantise
    deps: [data/plan/quantise.json, data/signals, data/windows, data/models/pooled]
    outs: [data/device: *kept, data/keys/quantise: *kept]

  report:
    desc: Write the results, tables and figures.
    cmd: python3 stages/run.py report
    params:
      - params.yaml: # all of it
    deps:
      - data/raw
      - data/keys/download
      - data/signals
      - data/labels
      - data/windows
      - data/search
      - data/models/train
      - data/models/transfer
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
      - reports/results.csv: &in_git {cache: false}
      - reports/nights.csv: *in_git
      - reports/clinical.csv: *in_git
      - reports/estimates.csv: *in_git
      - reports/versions.json: *in_git
      - reports/lineage.json: *in_git
      - reports/README.md: *in_git
      - reports/index.html: *in_git
      - reports/tables: *in_git
      - reports/figures: *in_git
      - reports/plots: *in_git
    metrics:
      - reports/metrics.json: *in_git

plots:
  - reports/figures
  - reports/plots/losses: {x: epoch, y: loss}
  - reports/plots/fronts: {x: trade_off, y: quality, template: scatter}
  - Apnea minutes per hour, all experiments:
      template: scatter
      x: {reports/nights.csv: scorer_per_hour}
      y: {reports/nights.csv: model_per_hour}

# Every setting of the study. docs/params.md explains each; an unknown key is an error.
format: 1

databases:
  hugcdn: {layout: hugcdn, source: official}
  apnea-ecg: {layout: apnea_ecg, source: official}
  ucddb: {layout: ucddb, source: official}

own_recordings: data/own # where databases with `layout: folder` are

download: {timeout_s: 10, attempts: 4, backoff_s: 1}

resample:
  rates: # Hz
    spo2: [50, 16, 2, 1]
    rr: [2, 1]
    ecg: [100]
  spo2: {lowest: 40, highest: 100.5, guard_before_s: 2, guard_after_s: 10}
  rr: {shortest_s: 0.3, longest_s: 2.0, largest_jump: 0.3, longest_gap_s: 10}

label:
  rules: {hugcdn: either-half, apnea-ecg: given, ucddb: ten-seconds}

window:
  1-minute: {length_s: 60}
  3-minute: {length_s: 180}
  5-minute: {length_s: 300}
  15-minute: {length_s: 900}
  31-minute: {length_s: 1860}
  half-minute: {length_s: 30.25, epoch_s: 30} # 484 samples at 16 Hz
  5-second: {length_s: 5}
  10-second: {length_s: 10}
  15-second: {length_s: 15}
  20-second: {length_s: 20}
  25-second: {length_s: 25}

split: {seed: 0, locked_share: 0.3, folds: 3}

search:
  database: hugcdn # the `source` below
  windows: [1-minute, 3-minute, 5-minute]
  rate: 1
  seed: 0
  population: 16
  generations: 5
  strategy: nsga2
  size_objective: false
  crossover_probability: 0.9
  crossover_eta: 15
  mutation_probability: 0.05 # per gene
  mutation_eta: 20
  memory_budget_mb: 1200
  reject_collapsed: true
  recipe: {epochs: 4, batch: 128, learning_rate: 0.003, schedule: step, drop_every: 3}
  compact: # our own searches, for the best detector at each cost
    spo2:
      database: source
      signals: [spo2]
      rate: 1
      window: 31-minute
      objectives: [log_loss, multiply_adds]
      design: {stretch: 0.1, spo2: {gain: [0.75, 1.35], delay_s: [-3, 8]}}
      population: 10
      generations: 10
      strategy: nsga2
      crossover_probability: 0.9
      crossover_eta: 3
      mutation_probability: 0.3
      mutation_eta: 1
      children_per_trial: 10
      reject_collapsed: true
      only_new_designs: true
      recipe: {epochs: 12, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.05}
    rr:
      database: apnea-ecg
      signals: [rr]
      rate: 1
      window: 31-minute
      objectives: [kappa, multiply_adds]
      design: {stretch: 0.1, rr: {gain: [0.75, 1.35], ripple_gain: [0.5, 2], delay_s: [-3, 3]}}
      population: 20
      generations: 10
      strategy: nsga2
      crossover_probability: 0.9
      crossover_eta: 3
      mutation_probability: 0.3
      mutation_eta: 1
      children_per_trial: 10
      reject_collapsed: true
      only_new_designs: true
      recipe: {epochs: 24, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.05}

train:
  seed: 0
  seeds: {locked: 3, official: 3} # how often a model that draws at random is trained; other protocols have one
  sweep: false # true tests only the development people, as tuning must
  models: # one rule chose the epochs and the baselines' settings; see docs/methods.md
    # Mostafa et al. 2020: the networks of Table 3, and the picks of our own searches.
    mostafa-1:
      family: mostafa
      rate: 50
      window: 1-minute
      tuned_on: [hugcdn]
      design: {layers: [conv 15x9/5, pool 5/5, conv 8x8/3, conv 8x8/3, conv 13x4/2], dense: 117}
      recipe: {epochs: 4, batch: 256, learning_rate: 0.001, schedule: step, drop_every: 3}
      protocols: {source: [twofold, locked]}
    mostafa-3:
      family: mostafa
      rate: 50
      window: 3-minute
      tuned_on: [hugcdn]
      design: {layers: [conv 15x9/5, pool 5/5, conv 12x8/3, conv 9x8/3, conv 14x4/2], dense: 124}
      recipe: {epochs: 8, batch: 256, learning_rate: 0.001, schedule: step, drop_every: 6}
      protocols: {source: [twofold, locked]}
    mostafa-5:
      family: mostafa
      rate: 50
      window: 5-minute
      tuned_on: [hugcdn]
      design:
        layers: [conv 6x7/3, pool 3/3, conv 14x9/9, pool 3/2, conv 12x7/1, pool 3/2, conv 15x5/3]
        dense: 99
      recipe: {epochs: 4, batch: 256, learning_rate: 0.001, schedule: step, drop_every: 3}
      protocols: {source: [twofold, locked]}
    evolved-1:
      family: mostafa
      evolved: true
      window: 1-minute
      recipe: {epochs: 4, batch: 128, learning_rate: 0.003, schedule: step, drop_every: 3}
      protocols: {source: [twofold, locked]}
    evolved-3:
      family: mostafa
      evolved: true
      window: 3-minute
      recipe: {epochs: 2, batch: 128, learning_rate: 0.003, schedule: step, drop_every: 2}
      protocols: {source: [twofold, locked]}
    evolved-5:
      family: mostafa
      evolved: true
      window: 5-minute
      recipe: {epochs: 4, batch: 128, learning_rate: 0.003, schedule: step, drop_every: 3}
      protocols: {source: [twofold, locked]}

    # Vaquerizo-Villar et al. 2019.
    vaquerizo:
      family: vaquerizo
      rate: 1
      window: 1-minute
      tuned_on: [hugcdn]
      label_rule: half-of-event
      balance: true
      design: {blocks: 6, filters: 16, width: 5, pool: 5, dense: 1000, dropout: 0.1}
      grid: {blocks: [3, 6], filters: [8, 16]}
      recipe: {epochs: 8, batch: 256, learning_rate: 0.001}
      protocols: {source: [locked, holdout]}

    # Chaw et al. 2023.
    zleepnet:
      family: zleepnet
      rate: 16
      window: half-minute
      tuned_on: [hugcdn]
      design: {dropout: 0.0}
      recipe: {epochs: 2, batch: 100, learning_rate: 0.001}
      protocols: {source: [locked, twofold, random-epochs]}
      seeds: {twofold: 3, random-epochs: 3} # for what a leak adds
      random_folds: 2

    # Thompson et al. 2023, Tables 11 to 13.
    thompson-500:
      family: thompson
      signals: [ecg]
      rate: 100
      window: 5-second
      balance: true
      design: {filters: 150, width: 150, pool: 50, dense: 50, centre: true}
      recipe: {epochs: 2, batch: 32, micro_batch: 32, learning_rate: 0.0003, schedule: cosine}
      protocols: {apnea-ecg: [official, grouped, random-epochs]}
      seeds: {grouped: 3, random-epochs: 3} # for what a leak adds
      random_folds: 2
    thompson-1000:
      family: thompson
      signals: [ecg]
      rate: 100
      window: 10-second
      balance: true
      design: {filters: 250, width: 250, pool: 50, dense: 50, centre: true}
      recipe: {epochs: 2, batch: 32, micro_batch: 32, learning_rate: 0.0003, schedule: cosine}
      protocols: {apnea-ecg: [official, grouped, random-epochs]}
      random_folds: 2
    thompson-1500:
      family: thompson
      signals: [ecg]
      rate: 100
      window: 15-second
      balance: true
      design: {filters: 100, width: 1000, pool: 50, dense: 50, centre: true}
      recipe: {epochs: 2, batch: 32, micro_batch: 32, learning_rate: 0.0003, schedule: cosine}
      protocols: {apnea-ecg: [official, grouped, random-epochs]}
      random_folds: 2
    thompson-2000:
      family: thompson
      signals: [ecg]
      rate: 100
      window: 20-second
      balance: true
      design: {filters: 100, width: 500, pool: 50, dense: 50, centre: true}
      recipe: {epochs: 2, batch: 32, micro_batch: 32, learning_rate: 0.0003, schedule: cosine}
      protocols: {apnea-ecg: [official, grouped, random-epochs]}
      random_folds: 2
    thompson-2500:
      family: thompson
      signals: [ecg]
      rate: 100
      window: 25-second
      balance: true
      design: {filters: 100, width: 800, pool: 50, dense: 50, centre: true}
      recipe: {epochs: 2, batch: 32, micro_batch: 32, learning_rate: 0.0003, schedule: cosine}
      protocols: {apnea-ecg: [official, grouped, random-epochs]}
      random_folds: 2
    thompson-forest:
      family: ecg_samples
      signals: [ecg]
      rate: 100
      window: 5-second
      balance: true
      design: {classifier: random-forest, trees: 100, subsample: 20000, centre: true}
      protocols: {apnea-ecg: [official, grouped, random-epochs]}
      random_folds: 2
    thompson-svm:
      family: ecg_samples
      signals: [ecg]
      rate: 100
      window: 5-second
      balance: true
      design: {classifier: svm, subsample: 5000, centre: true}
      protocols: {apnea-ecg: [official, grouped, random-epochs]}
      random_folds: 2

    # Hemrajani et al. 2023. On drawn ECG, the rhythm shows only after some 9,000 updates.
    mobilenet:
      family: mobilenet
      signals: [ecg]
      rate: 100
      window: 1-minute
      design: {width_multiplier: 0.25, resolution_multiplier: 0.25, noise_threshold: 0.9, hide_sleeper: true}
      recipe: {epochs: 32, batch: 32, learning_rate: 0.003, schedule: cosine}
      protocols: {apnea-ecg: [official, grouped]}
    mobilenet-lstm:
      family: mobilenet
      signals: [ecg]
      rate: 100
      window: 1-minute
      design: {width_multiplier: 0.25, resolution_multiplier: 0.25, noise_threshold: 0.9, hide_sleeper: true, recurrent: lstm}
      recipe: {epochs: 32, batch: 32, learning_rate: 0.003, schedule: cosine}
      protocols: {apnea-ecg: [official]}
    mobilenet-gru:
      family: mobilenet
      signals: [ecg]
      rate: 100
      window: 1-minute
      design: {width_multiplier: 0.25, resolution_multiplier: 0.25, noise_threshold: 0.9, hide_sleeper: true, recurrent: gru}
      recipe: {epochs: 32, batch: 32, learning_rate: 0.003, schedule: cosine}
      protocols: {apnea-ecg: [official]}

    # Our own.
    apnealab-spo2:
      family: sequence
      rate: 1
      window: 31-minute
      tuned_on: [hugcdn]
      design: {filters: 32, dropout: 0.3, stretch: 0.1, spo2: {gain: [0.75, 1.35], delay_s: [-3, 8]}}
      members: 3
      blend: {family: oximetry_features, design: {classifier: ann}, share: 0.4, offset: 0.2}
      recipe: {epochs: 32, batch: 32, learning_rate: 0.003, schedule: cosine, weight_decay: 0.5}
      protocols: {source: [locked]}
    apnealab-rr:
      family: sequence
      signals: [rr]
      rate: 2
      window: 31-minute
      tuned_on: [apnea-ecg]
      design: {filters: 32, dropout: 0.1, stretch: 0.1, rr: {gain: [0.75, 1.35], ripple_gain: [0.5, 2], delay_s: [-3, 3]}}
      members: 2
      recipe: {epochs: 32, batch: 32, learning_rate: 0.003, schedule: cosine, weight_decay: 0.05}
      protocols: {apnea-ecg: [official], source: [locked], ucddb: [grouped]}
      seeds: {leave-one-database-out: 3} # for how well a night's severity is told
    apnealab-fusion:
      family: sequence
      signals: [spo2, rr]
      rate: 2
      window: 31-minute
      tuned_on: [hugcdn]
      design:
        filters: 32
        dropout: 0.1
        stretch: 0.1
        spo2: {gain: [0.5, 1.35], delay_s: [-5, 15]}
        rr: {gain: [0.75, 1.35], ripple_gain: [0.5, 2], delay_s: [-3, 3]}
      recipe: {epochs: 64, batch: 32, learning_rate: 0.003, schedule: cosine, weight_decay: 0.05}
      protocols: {source: [locked]}

    # The picks of our own searches. A budget is in multiply-adds for each minute.
    compact-spo2-small:
      family: compact
      search: spo2
      budget: 1000
      rate: 1
      window: 31-minute
      design: {stretch: 0.1, spo2: {gain: [0.75, 1.35], delay_s: [-3, 8]}, offset: 0.3}
      recipe: {epochs: 16, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.05}
      protocols: {source: [locked]}
    compact-spo2-middle:
      family: compact
      search: spo2
      budget: 3900
      rate: 1
      window: 31-minute
      design: {stretch: 0.1, spo2: {gain: [0.75, 1.35], delay_s: [-3, 8]}, offset: 0.3}
      recipe: {epochs: 16, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.05}
      protocols: {source: [locked]}
    compact-spo2-best:
      family: compact
      search: spo2
      rate: 1
      window: 31-minute
      design: {stretch: 0.1, spo2: {gain: [0.75, 1.35], delay_s: [-3, 8]}, offset: 0.3}
      recipe: {epochs: 16, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.05}
      protocols: {source: [locked]}
    compact-rr-small:
      family: compact
      search: rr
      budget: 5000
      signals: [rr]
      rate: 1
      window: 31-minute
      design: {stretch: 0.1, rr: {gain: [0.75, 1.35], ripple_gain: [0.5, 2], delay_s: [-3, 3]}, offset: 0.3}
      recipe: {epochs: 64, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.2}
      protocols: {apnea-ecg: [official]}
    compact-rr-middle:
      family: compact
      search: rr
      budget: 20000
      signals: [rr]
      rate: 1
      window: 31-minute
      design: {stretch: 0.1, rr: {gain: [0.75, 1.35], ripple_gain: [0.5, 2], delay_s: [-3, 3]}, offset: 0.3}
      recipe: {epochs: 32, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.2}
      protocols: {apnea-ecg: [official]}
    compact-rr-best:
      family: compact
      search: rr
      signals: [rr]
      rate: 1
      window: 31-minute
      design: {stretch: 0.1, rr: {gain: [0.75, 1.35], ripple_gain: [0.5, 2], delay_s: [-3, 3]}, offset: 0.3}
      members: 3
      recipe: {epochs: 32, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.2}
      protocols: {apnea-ecg: [official]}

    # Baselines.
    lda:
      family: oximetry_features
      rate: 1
      window: 15-minute
      design: {classifier: lda}
      protocols: {source: [twofold, locked]}
    svm:
      family: oximetry_features
      rate: 1
      window: 15-minute
      tuned_on: [hugcdn]
      design: {classifier: svm, subsample: 16000}
      protocols: {source: [twofold, locked]}
    bagged-trees:
      family: oximetry_features
      rate: 1
      window: 15-minute
      tuned_on: [hugcdn]
      design: {classifier: bagged-trees, trees: 15}
      protocols: {source: [twofold, locked]}
    ann:
      family: oximetry_features
      rate: 1
      window: 15-minute
      tuned_on: [hugcdn]
      design: {classifier: ann, epochs: 30}
      protocols: {source: [twofold, locked]}
    boosted-trees:
      family: oximetry_features
      rate: 1
      window: 15-minute
      tuned_on: [hugcdn]
      design: {classifier: boosted-trees, trees: 100}
      protocols: {source: [twofold, locked]}
    desaturation-3:
      family: desaturation
      rate: 1
      window: 3-minute
      design: {fall: 3, within_s: 45, delay_s: 20}
      protocols: {source: [twofold, locked]}
    desaturation-tuned:
      family: desaturation
      rate: 1
      window: 3-minute
      tuned_on: [hugcdn]
      design: {fall: 4, within_s: 45, delay_s: 20}
      protocols: {source: [twofold, locked]}
    rr-logistic:
      family: heartbeat_features
      signals: [rr]
      rate: 2
      window: 15-minute
      design: {classifier: logistic}
      protocols: {apnea-ecg: [official, grouped], source: [locked], ucddb: [grouped]}

transfer:
  retrain:
    mostafa:
      models: [mostafa-1, mostafa-3, mostafa-5, evolved-1, evolved-3, evolved-5]
      database: source
      folds: 5
      freeze_trunk: false
      recipe: {epochs: 8, batch: 64, learning_rate: 0.001, schedule: step, drop_every: 6}
    heartbeats:
      models: [apnealab-rr]
      database: apnea-ecg
      folds: as-from-scratch
      freeze_trunk: false
      keep_output: true
      recipe: {epochs: 32, batch: 32, learning_rate: 0.003, schedule: cosine, weight_decay: 0.05} # as from scratch
  pooled: # the models for new nights, with wider variation for the devices and scorers that they will meet
    apnealab-spo2:
      shares: {hugcdn: 0.72, apnea-ecg: 0.03, ucddb: 0.25}
      design: {spo2: {gain: [0.4, 1.35], delay_s: [-5, 20]}, flicker: 0.8, offset: 0.35, flicker_offset: 0.65}
      recipe: {epochs: 25, batch: 32, learning_rate: 0.003, schedule: cosine, weight_decay: 0.5}
      tuned_on: [hugcdn, apnea-ecg, ucddb]
    apnealab-rr:
      shares: {hugcdn: 0.6, apnea-ecg: 0.1, ucddb: 0.3}
      rate: 1
      design: {rr: {gain: [0.4, 1.5], ripple_gain: [0.3, 2], delay_s: [-8, 8]}, stretch: 0.2, offset: 0.75}
      recipe: {epochs: 15, batch: 32, learning_rate: 0.003, schedule: cosine, weight_decay: 0.05}
      tuned_on: [hugcdn, apnea-ecg, ucddb]
  adapt: {people: [5, 10, 20]} # each of those is also made without a database, and then adapted to so many of its people

report:
  seed: 0
  resamples: 2000
  confidence: 0.95
  patient_minutes_per_hour: 10
  group_by: [] # columns of people.csv, besides sex, age and BMI
  retuned: # changed after these results had been seen; docs/methods.md says how
    - models: [mostafa-1, mostafa-3, mostafa-5, evolved-1, evolved-3, evolved-5, vaquerizo, zleepnet]
      databases: [hugcdn, apnea-ecg, ucddb]
    - models: [apnealab-spo2, apnealab-rr, apnealab-fusion, svm, bagged-trees, ann, boosted-trees, desaturation-tuned]
      databases: [hugcdn, apnea-ecg, ucddb]
    - models: [compact-spo2-small, compact-spo2-middle, compact-spo2-best, compact-rr-small, compact-rr-middle, compact-rr-best]
      databases: [hugcdn, apnea-ecg, ucddb]

check: # for results with one seed: twice the range over seeds; see docs/lineage.md
  tolerance: {accuracy: 0.015, kappa: 0.04, auc: 0.01}
  by_model:
    apnealab-fusion: {auc: 0.015}
    apnealab-rr: {accuracy: 0.025, kappa: 0.055, auc: 0.02}
    apnealab-spo2: {kappa: 0.065}
    boosted-trees: {accuracy: 0.02}
    compact-rr-best: {accuracy: 0.05, kappa: 0.13, auc: 0.065}
    compact-rr-middle: {accuracy: 0.06, kappa: 0.12, auc: 0.085}
    compact-rr-small: {accuracy: 0.045, kappa: 0.09, auc: 0.08}
    evolved-1: {accuracy: 0.02, kappa: 0.06, auc: 0.02}
    evolved-3: {accuracy: 0.025, kappa: 0.06}
    evolved-5: {accuracy: 0.02, kappa: 0.06, auc: 0.03}
    mostafa-1: {accuracy: 0.025, kappa: 0.075}
    mostafa-3: {auc: 0.02}
    svm: {auc: 0.02}
    vaquerizo: {auc: 0.045}
    zleepnet: {accuracy: 0.045, kappa: 0.075, auc: 0.02}

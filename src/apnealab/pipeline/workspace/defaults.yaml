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

# What several entries below have in common. `<<: *name` takes these keys, and an entry's own keys replace them.
# Keep these flat, and give each mapping below its own `<<`, so that `dvc exp run -S` can tell the entries apart.
shared:
  - &twofold-and-locked {source: [twofold, locked]}

  - &mostafa {family: mostafa, rate: 50, tuned_on: [hugcdn]}
  - &mostafa-recipe {epochs: 4, batch: 256, learning_rate: 0.001, schedule: step, drop_every: 3}
  - &evolved {family: mostafa, evolved: true}
  - &evolved-recipe {epochs: 4, batch: 128, learning_rate: 0.003, schedule: step, drop_every: 3}

  - &thompson {family: thompson, signals: [ecg], rate: 100, balance: true, random_folds: 2}
  - &thompson-design {pool: 50, dense: 50, centre: true}
  - &thompson-recipe {epochs: 2, batch: 32, micro_batch: 32, learning_rate: 0.0003, schedule: cosine}
  - &thompson-protocols {apnea-ecg: [official, grouped, random-epochs]}

  - &mobilenet {family: mobilenet, signals: [ecg], rate: 100, window: 1-minute}
  - &mobilenet-design {width_multiplier: 0.25, resolution_multiplier: 0.25, noise_threshold: 0.9, hide_sleeper: true}
  - &mobilenet-recipe {epochs: 32, batch: 32, learning_rate: 0.003, schedule: cosine}

  - &stretch 0.1
  - &spo2-augmentation {gain: [0.75, 1.35], delay_s: [-3, 8]}
  - &rr-augmentation {gain: [0.75, 1.35], ripple_gain: [0.5, 2], delay_s: [-3, 3]}

  - &sequence {family: sequence, window: 31-minute}
  - &sequence-design {filters: 32, dropout: 0.1, stretch: *stretch}
  - &sequence-recipe {epochs: 32, batch: 32, learning_rate: 0.003, schedule: cosine, weight_decay: 0.05}

  - &compact-spo2 {family: compact, search: spo2, rate: 1, window: 31-minute}
  - &compact-rr {family: compact, search: rr, signals: [rr], rate: 1, window: 31-minute}
  - &compact-design {stretch: *stretch, offset: 0.3}
  - &compact-recipe {epochs: 16, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.05}
  - &compact-rr-recipe {epochs: 32, batch: 16, learning_rate: 0.01, schedule: cosine, weight_decay: 0.2}
  - &compact-search {rate: 1, window: 31-minute, generations: 10, strategy: nsga2, children_per_trial: 20,
    crossover_probability: 0.9, crossover_eta: 3, mutation_probability: 0.3, mutation_eta: 1,
    reject_collapsed: true, only_new_designs: true}

  - &oximetry {family: oximetry_features, rate: 1, window: 15-minute}
  - &desaturation {family: desaturation, rate: 1, window: 3-minute}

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
  only_new_designs: true
  children_per_trial: 20
  recipe: {<<: *evolved-recipe}
  compact: # our own searches, for the best detector at each cost
    spo2: {<<: *compact-search, database: source, signals: [spo2], objectives: [log_loss, multiply_adds],
      design: {stretch: *stretch, spo2: {<<: *spo2-augmentation}},
      population: 10, against_random: true, recipe: {<<: *compact-recipe, epochs: 12}}
    rr: {<<: *compact-search, database: [apnea-ecg, hugcdn], signals: [rr], objectives: [kappa, multiply_adds],
      design: {stretch: *stretch, rr: {<<: *rr-augmentation}},
      population: 16, generations: 8, recipe: {<<: *compact-recipe, epochs: 24}}

train:
  seed: 0
  seeds: {locked: 3, official: 3} # how often a model that draws at random is trained; other protocols have one
  sweep: false # true tests only the development subjects, as tuning must
  models: # one rule chose the epochs and the baselines' settings; see docs/methods.md
    # Mostafa et al. 2020: the networks of Table 3, and the picks of our own searches.
    mostafa-1: {<<: *mostafa, window: 1-minute,
      design: {layers: [conv 15x9/5, pool 5/5, conv 8x8/3, conv 8x8/3, conv 13x4/2], dense: 117},
      recipe: {<<: *mostafa-recipe}, protocols: {<<: *twofold-and-locked}}
    mostafa-3: {<<: *mostafa, window: 3-minute,
      design: {layers: [conv 15x9/5, pool 5/5, conv 12x8/3, conv 9x8/3, conv 14x4/2], dense: 124},
      recipe: {<<: *mostafa-recipe, epochs: 8, drop_every: 6}, protocols: {<<: *twofold-and-locked}}
    mostafa-5: {<<: *mostafa, window: 5-minute,
      design: {layers: [conv 6x7/3, pool 3/3, conv 14x9/9, pool 3/2, conv 12x7/1, pool 3/2, conv 15x5/3], dense: 99},
      recipe: {<<: *mostafa-recipe}, protocols: {<<: *twofold-and-locked}}
    evolved-1: {<<: *evolved, window: 1-minute,
      recipe: {<<: *evolved-recipe}, protocols: {<<: *twofold-and-locked}}
    evolved-3: {<<: *evolved, window: 3-minute,
      recipe: {<<: *evolved-recipe, epochs: 2, drop_every: 2}, protocols: {<<: *twofold-and-locked}}
    evolved-5: {<<: *evolved, window: 5-minute,
      recipe: {<<: *evolved-recipe}, protocols: {<<: *twofold-and-locked}}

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
    thompson-500: {<<: *thompson, window: 5-second, design: {<<: *thompson-design, filters: 150, width: 150},
      recipe: {<<: *thompson-recipe}, protocols: {<<: *thompson-protocols},
      seeds: {grouped: 3, random-epochs: 3}} # for what a leak adds
    thompson-1000: {<<: *thompson, window: 10-second, design: {<<: *thompson-design, filters: 250, width: 250},
      recipe: {<<: *thompson-recipe}, protocols: {<<: *thompson-protocols}}
    thompson-1500: {<<: *thompson, window: 15-second, design: {<<: *thompson-design, filters: 100, width: 1000},
      recipe: {<<: *thompson-recipe}, protocols: {<<: *thompson-protocols}}
    thompson-2000: {<<: *thompson, window: 20-second, design: {<<: *thompson-design, filters: 100, width: 500},
      recipe: {<<: *thompson-recipe}, protocols: {<<: *thompson-protocols}}
    thompson-2500: {<<: *thompson, window: 25-second, design: {<<: *thompson-design, filters: 100, width: 800},
      recipe: {<<: *thompson-recipe}, protocols: {<<: *thompson-protocols}}
    thompson-forest: {<<: *thompson, family: ecg_samples, window: 5-second,
      design: {classifier: random-forest, trees: 100, subsample: 20000, centre: true},
      protocols: {<<: *thompson-protocols}}
    thompson-svm: {<<: *thompson, family: ecg_samples, window: 5-second,
      design: {classifier: svm, subsample: 5000, centre: true}, protocols: {<<: *thompson-protocols}}

    # Hemrajani et al. 2023. On synthetic ECG, the rhythm shows only after some 9,000 updates.
    mobilenet: {<<: *mobilenet, design: {<<: *mobilenet-design},
      recipe: {<<: *mobilenet-recipe}, protocols: {apnea-ecg: [official, grouped]}}
    mobilenet-lstm: {<<: *mobilenet, design: {<<: *mobilenet-design, recurrent: lstm},
      recipe: {<<: *mobilenet-recipe}, protocols: {apnea-ecg: [official]}}
    mobilenet-gru: {<<: *mobilenet, design: {<<: *mobilenet-design, recurrent: gru},
      recipe: {<<: *mobilenet-recipe}, protocols: {apnea-ecg: [official]}}

    # Our own.
    apnealab-spo2:
      <<: *sequence
      rate: 1
      tuned_on: [hugcdn]
      design: {<<: *sequence-design, dropout: 0.3, spo2: {<<: *spo2-augmentation}}
      members: 3
      blend: {family: oximetry_features, design: {classifier: ann}, share: 0.4, offset: 0.2}
      recipe: {<<: *sequence-recipe, weight_decay: 0.5}
      protocols: {source: [locked]}
    apnealab-rr:
      <<: *sequence
      signals: [rr]
      rate: 2
      tuned_on: [apnea-ecg]
      design: {<<: *sequence-design, rr: {<<: *rr-augmentation}}
      members: 2
      recipe: {<<: *sequence-recipe}
      protocols: {apnea-ecg: [official], source: [locked], ucddb: [grouped]}
      seeds: {leave-one-database-out: 3} # for how well a night's severity is told
    apnealab-fusion:
      <<: *sequence
      signals: [spo2, rr]
      rate: 2
      tuned_on: [hugcdn]
      design: {<<: *sequence-design, spo2: {gain: [0.5, 1.35], delay_s: [-5, 15]}, rr: {<<: *rr-augmentation}}
      recipe: {<<: *sequence-recipe, epochs: 64}
      protocols: {source: [locked]}

    # The picks of our own searches. A budget is in multiply-adds for each minute.
    compact-spo2-small: {<<: *compact-spo2, design: {<<: *compact-design, spo2: {<<: *spo2-augmentation}},
      budget: 1000, recipe: {<<: *compact-recipe}, protocols: {source: [locked]}}
    compact-spo2-middle: {<<: *compact-spo2, design: {<<: *compact-design, spo2: {<<: *spo2-augmentation}},
      budget: 3900, recipe: {<<: *compact-recipe}, protocols: {source: [locked]}}
    compact-spo2-best: {<<: *compact-spo2, design: {<<: *compact-design, spo2: {<<: *spo2-augmentation}},
      recipe: {<<: *compact-recipe}, protocols: {source: [locked]}}
    compact-rr-small: {<<: *compact-rr, design: {<<: *compact-design, rr: {<<: *rr-augmentation}},
      budget: 5000, recipe: {<<: *compact-rr-recipe, epochs: 64}, protocols: {apnea-ecg: [official]}}
    compact-rr-middle: {<<: *compact-rr, design: {<<: *compact-design, rr: {<<: *rr-augmentation}},
      budget: 20000, recipe: {<<: *compact-rr-recipe}, protocols: {apnea-ecg: [official]}}
    compact-rr-best: {<<: *compact-rr, design: {<<: *compact-design, rr: {<<: *rr-augmentation}},
      members: 3, recipe: {<<: *compact-rr-recipe}, protocols: {apnea-ecg: [official]}}

    # Baselines.
    lda: {<<: *oximetry, design: {classifier: lda},
      protocols: {<<: *twofold-and-locked}}
    svm: {<<: *oximetry, design: {classifier: svm, subsample: 16000}, tuned_on: [hugcdn],
      protocols: {<<: *twofold-and-locked}}
    bagged-trees: {<<: *oximetry, design: {classifier: bagged-trees, trees: 15}, tuned_on: [hugcdn],
      protocols: {<<: *twofold-and-locked}}
    ann: {<<: *oximetry, design: {classifier: ann, epochs: 30}, tuned_on: [hugcdn],
      protocols: {<<: *twofold-and-locked}}
    boosted-trees: {<<: *oximetry, design: {classifier: boosted-trees, trees: 100}, tuned_on: [hugcdn],
      protocols: {<<: *twofold-and-locked}}
    desaturation-3: {<<: *desaturation, design: {fall: 3, within_s: 45, delay_s: 20},
      protocols: {<<: *twofold-and-locked}}
    desaturation-tuned: {<<: *desaturation, design: {fall: 4, within_s: 45, delay_s: 20}, tuned_on: [hugcdn],
      protocols: {<<: *twofold-and-locked}}
    rr-logistic: {family: heartbeat_features, signals: [rr], rate: 2, window: 15-minute, design: {classifier: logistic},
      protocols: {apnea-ecg: [official, grouped], source: [locked], ucddb: [grouped]}}

transfer:
  retrain:
    mostafa:
      models: [mostafa-1, mostafa-3, mostafa-5, evolved-1, evolved-3, evolved-5]
      database: source
      folds: 5
      freeze_trunk: false
      recipe: {<<: *mostafa-recipe, epochs: 8, batch: 64, drop_every: 6}
    heartbeats:
      models: [apnealab-rr]
      database: apnea-ecg
      folds: as-from-scratch
      freeze_trunk: false
      keep_output: true
      recipe: {<<: *sequence-recipe} # as from scratch
  pooled: # the models for new nights, with wider augmentation for the devices and scorers that they will meet
    apnealab-spo2:
      shares: {hugcdn: 0.72, apnea-ecg: 0.03, ucddb: 0.25}
      design: {spo2: {gain: [0.4, 1.35], delay_s: [-5, 20]}, flicker: 0.8, offset: 0.35, flicker_offset: 0.65}
      recipe: {<<: *sequence-recipe, epochs: 25, weight_decay: 0.5}
      tuned_on: [hugcdn, apnea-ecg, ucddb]
    apnealab-rr:
      shares: {hugcdn: 0.6, apnea-ecg: 0.1, ucddb: 0.3}
      rate: 1
      design: {rr: {gain: [0.4, 1.5], ripple_gain: [0.3, 2], delay_s: [-8, 8]}, stretch: 0.2, offset: 0.75}
      recipe: {<<: *sequence-recipe, epochs: 15}
      last_epochs: 120
      tuned_on: [hugcdn, apnea-ecg, ucddb]
  adapt: {people: [5, 10, 20]} # each is also made without a database, and then adapted to so many of its subjects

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

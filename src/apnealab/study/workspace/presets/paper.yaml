# The papers' own rates and budgets: days of computing. An overlay on params.yaml.
search:
  rate: 50
  population: 50
  generations: 50
  memory_budget_mb: 8000
  reject_collapsed: false
  recipe: {epochs: 30, batch: 256, learning_rate: 0.001, drop_every: 10}

train:
  models:
    mostafa-1: {recipe: {epochs: 30, drop_every: 10}}
    mostafa-3: {recipe: {epochs: 30, drop_every: 10}}
    mostafa-5: {recipe: {epochs: 30, drop_every: 10}}
    evolved-1: {recipe: {epochs: 30, batch: 256, learning_rate: 0.001, drop_every: 10}}
    evolved-3: {recipe: {epochs: 30, batch: 256, learning_rate: 0.001, drop_every: 10}}
    evolved-5: {recipe: {epochs: 30, batch: 256, learning_rate: 0.001, drop_every: 10}}
    vaquerizo: {recipe: {epochs: 50}}
    zleepnet: {recipe: {epochs: 100}}
    thompson-500: {recipe: {epochs: 50, batch: 8192, learning_rate: 0.001, schedule: constant}, random_folds: 3}
    thompson-1000: {recipe: {epochs: 50, batch: 4096, learning_rate: 0.001, schedule: constant}, random_folds: 3}
    thompson-1500: {recipe: {epochs: 50, batch: 4096, learning_rate: 0.001, schedule: constant}, random_folds: 3}
    thompson-2000: {recipe: {epochs: 50, batch: 4096, learning_rate: 0.001, schedule: constant}, random_folds: 3}
    thompson-2500: {recipe: {epochs: 50, batch: 4096, learning_rate: 0.001, schedule: constant}, random_folds: 3}
    thompson-forest: {design: {trees: 500, subsample: null}, random_folds: 3}
    thompson-svm: {random_folds: 3}
    mobilenet:
      design: {width_multiplier: 1.0, resolution_multiplier: 1.0, hide_sleeper: false}
      recipe: {epochs: 100, learning_rate: 0.001, schedule: constant}
    mobilenet-lstm:
      design: {width_multiplier: 1.0, resolution_multiplier: 1.0, hide_sleeper: false}
      recipe: {epochs: 100, learning_rate: 0.001, schedule: constant}
    mobilenet-gru:
      design: {width_multiplier: 1.0, resolution_multiplier: 1.0, hide_sleeper: false}
      recipe: {epochs: 100, learning_rate: 0.001, schedule: constant}

transfer:
  retrain:
    mostafa: {folds: leave-one-out, recipe: {epochs: 30, batch: 256, drop_every: 10}}

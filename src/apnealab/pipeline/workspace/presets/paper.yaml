# The papers' own rates and budgets: days of computing. An overlay on params.yaml.
shared:
  - &mostafa-recipe {epochs: 30, batch: 256, learning_rate: 0.001, drop_every: 10}
  - &thompson-recipe {epochs: 50, batch: 4096, learning_rate: 0.001, schedule: constant}
  - &mobilenet
    design: {width_multiplier: 1.0, resolution_multiplier: 1.0, hide_sleeper: false}
    recipe: {epochs: 100, learning_rate: 0.001, schedule: constant}

search:
  rate: 50
  population: 50
  generations: 50
  memory_budget_mb: 8000
  reject_collapsed: false
  only_new_designs: false
  children_per_trial: 1
  recipe: *mostafa-recipe

train:
  models:
    mostafa-1: {recipe: *mostafa-recipe}
    mostafa-3: {recipe: *mostafa-recipe}
    mostafa-5: {recipe: *mostafa-recipe}
    evolved-1: {recipe: *mostafa-recipe}
    evolved-3: {recipe: *mostafa-recipe}
    evolved-5: {recipe: *mostafa-recipe}
    vaquerizo: {recipe: {epochs: 50}}
    zleepnet: {recipe: {epochs: 100}}
    thompson-500: {recipe: {<<: *thompson-recipe, batch: 8192}, random_folds: 3}
    thompson-1000: {recipe: *thompson-recipe, random_folds: 3}
    thompson-1500: {recipe: *thompson-recipe, random_folds: 3}
    thompson-2000: {recipe: *thompson-recipe, random_folds: 3}
    thompson-2500: {recipe: *thompson-recipe, random_folds: 3}
    thompson-forest: {design: {trees: 500, subsample: null}, random_folds: 3}
    thompson-svm: {random_folds: 3}
    mobilenet: *mobilenet
    mobilenet-lstm: *mobilenet
    mobilenet-gru: *mobilenet

transfer:
  retrain:
    mostafa: {folds: leave-one-out, recipe: *mostafa-recipe}

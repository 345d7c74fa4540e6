# A few minutes on simulated nights, with one model of each family. An overlay on params.yaml.
databases:
  others: drop
  sim-clinic: {layout: hugcdn, source: simulator, simulation: {nights: 20, minutes: 120, seed: 1}}
  sim-ecg: {layout: apnea_ecg, source: simulator, simulation: {nights: 20, minutes: 40, seed: 2}}
  sim-psg: {layout: ucddb, source: simulator, simulation: {nights: 3, minutes: 60, seed: 3}}

label:
  rules: {others: drop, sim-clinic: either-half, sim-ecg: given, sim-psg: ten-seconds}

search:
  database: sim-clinic
  windows: [3-minute]
  population: 3
  generations: 2
  recipe: {epochs: 6, batch: 64, drop_every: 5}
  compact:
    others: drop
    spo2: {population: 4, generations: 2, children_per_trial: 1, recipe: {epochs: 40, batch: 8}}

train:
  seeds: {others: drop}
  models:
    others: drop
    mostafa-1:
      recipe: {epochs: 5, batch: 64, drop_every: 4}
    evolved-3:
      recipe: {epochs: 12, batch: 64, learning_rate: 0.001, drop_every: 9}
    vaquerizo:
      design: {blocks: 2, dense: 100}
      grid: {others: drop}
      recipe: {epochs: 10, batch: 64}
      protocols: {source: [locked]}
    zleepnet:
      recipe: {epochs: 2}
      protocols: {source: [twofold, random-epochs]}
      seeds: {others: drop}
    thompson-500:
      design: {filters: 16, width: 50}
      recipe: {epochs: 8, learning_rate: 0.003}
      protocols: {others: drop, sim-ecg: [official]}
      seeds: {others: drop}
    thompson-forest:
      design: {trees: 20, subsample: 1000}
      protocols: {others: drop, sim-ecg: [official]}
    mobilenet:
      # 1 Hz shows breathing, and little to memorise.
      design: {width_multiplier: 0.25, resolution_multiplier: 0.01, hide_sleeper: false}
      recipe: {epochs: 60, learning_rate: 0.02}
      protocols: {others: drop, sim-ecg: [official]}
    lda: {}
    rr-logistic:
      protocols: {others: drop, source: [locked]}
    desaturation-3: {}
    apnealab-spo2:
      members: 1
      design: {filters: 16}
      recipe: {epochs: 20, batch: 8}
      seeds: {leave-one-database-out: 2}
    compact-spo2-best:
      design: {offset: 0}
      recipe: {epochs: 60, batch: 8}
    apnealab-rr:
      members: 1
      design: {filters: 16}
      recipe: {epochs: 20, batch: 8}
      protocols: {others: drop, source: [locked]}

transfer:
  retrain:
    others: drop
    mostafa:
      models: [evolved-3]
      recipe: {epochs: 4, drop_every: 3}
  pooled:
    others: drop
    apnealab-spo2:
      shares: {others: drop, sim-clinic: 0.8, sim-psg: 0.2}
      recipe: {epochs: 15, batch: 8}
    apnealab-rr:
      shares: {others: drop, sim-clinic: 1}
      design: {offset: 0}
      recipe: {epochs: 15, batch: 8}
      last_epochs: null
  adapt: {people: []}

report: {resamples: 500}

check: # twice the range over seeds; see docs/lineage.md
  tolerance: {accuracy: 0.005, kappa: 0.005, auc: 0.005}
  by_model:
    others: drop
    apnealab-rr: {accuracy: 0.035, kappa: 0.07, auc: 0.02}
    apnealab-spo2: {accuracy: 0.06, kappa: 0.105, auc: 0.02}
    compact-spo2-best: {accuracy: 0.045, kappa: 0.09, auc: 0.01}
    evolved-3: {accuracy: 0.09, kappa: 0.175, auc: 0.075}
    mobilenet: {accuracy: 0.035, kappa: 0.07, auc: 0.025}
    mostafa-1: {accuracy: 0.025, kappa: 0.065, auc: 0.04}
    thompson-500: {accuracy: 0.075, kappa: 0.15, auc: 0.02}
    thompson-forest: {accuracy: 0.08, kappa: 0.145, auc: 0.055}
    vaquerizo: {accuracy: 0.06, kappa: 0.11, auc: 0.03}
    zleepnet: {accuracy: 0.115, kappa: 0.225, auc: 0.04}

# One short training on the real recordings, for the regression gate. An overlay on params.yaml.
databases: {others: drop, hugcdn: {}}
resample:
  rates: {others: drop, spo2: [1]}
label:
  rules: {others: drop, hugcdn: either-half}
window: {others: drop, 1-minute: {}, 31-minute: {}}
search: {windows: [1-minute], population: 2, generations: 1, recipe: {epochs: 1}}
train:
  models:
    others: drop
    apnealab-spo2: {members: 1, recipe: {epochs: 10}, protocols: {source: [twofold]}}
transfer:
  retrain: {others: drop}
  pooled: {others: drop}
report: {resamples: 100}
check:
  tolerance: {accuracy: 0.005, kappa: 0.005, auc: 0.005}
  by_model: {others: drop}

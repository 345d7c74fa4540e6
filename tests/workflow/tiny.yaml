# The smallest study that goes through every stage and still learns. Its source is a cohort of one's own.
databases:
  others: drop
  mine: {layout: folder, source: own, folder: {people: people.csv}}
  sim-psg: {layout: ucddb, source: simulator, simulation: {nights: 2, minutes: 30}}
resample:
  rates: {others: drop, spo2: [1]}
label:
  rules: {others: drop, mine: ten-seconds, sim-psg: ten-seconds}
window: {others: drop, 3-minute: {}, 15-minute: {}}
search:
  database: mine
  windows: [3-minute]
  population: 2
  generations: 1
  recipe: {epochs: 2, batch: 32}
train:
  models:
    others: drop
    evolved-3:
      recipe: {epochs: 8, batch: 32, learning_rate: 0.002, drop_every: 6}
      protocols: {source: [twofold]}
    lda: {}
transfer:
  retrain: {others: drop}
  pooled: {others: drop}
report: {resamples: 50}

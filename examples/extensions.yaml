# A preset that runs the four extensions, and nothing else that is slow.
databases:
  others: drop
  lab: {layout: arrays, source: own}
resample:
  rates: {others: drop, spo2: [1], pwa: [1]}
label:
  rules: {others: drop, lab: ten-seconds}
train:
  seeds: {others: drop}
  models:
    others: drop
    dips:
      family: dips
      rate: 1
      window: 3-minute
      design: {parts: 9}
      seeds: {locked: 2}
      protocols: {source: [twofold, locked]}
    small-cnn:
      family: small_cnn
      rate: 1
      window: 3-minute
      design: {filters: 8}
      recipe: {epochs: 20, batch: 32, learning_rate: 0.01}
      protocols: {source: [locked]}
    spo2-and-pwa:
      family: sequence
      signals: [spo2, pwa]
      rate: 1
      window: 5-minute
      design: {filters: 8, pwa: {gain: [0.7, 1.3]}}
      recipe: {epochs: 20, batch: 16, learning_rate: 0.01}
      protocols: {source: [locked]}

# A few cheap models on the SpO2 of the nights in data/own, with no download and no search. An overlay on params.yaml.
databases:
  others: drop
  own: {layout: folder, source: own}
label:
  rules: {others: drop, own: ten-seconds}
search: null
train:
  models:
    others: drop
    desaturation-3: {}
    # These two hold what they learn from in memory, so they take the minutes of at most 1,000 and 200 nights.
    lda: {design: {subsample: 500000}}
    ann: {design: {subsample: 100000}}

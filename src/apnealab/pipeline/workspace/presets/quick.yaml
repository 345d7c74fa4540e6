# A first real report: a few cheap models on HuGCDN's SpO2, and no search. An overlay on params.yaml.
databases: {others: drop, hugcdn: {}}
label:
  rules: {others: drop, hugcdn: either-half}
search: null
train:
  models: {others: drop, desaturation-3: {}, lda: {}, ann: {}}

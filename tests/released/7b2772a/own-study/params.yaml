# Every setting of the study. docs/params.md explains each; an unknown key is an error.
format: 1
databases:
  own: {layout: folder, source: own, folder: {exclude: [Drummond_8831043]}}
own_recordings: recordings
download: {timeout_s: 10, attempts: 4, backoff_s: 1}
resample:
  rates:
    spo2: [50, 16, 2, 1]
    rr: [2, 1]
    ecg: [100]
  spo2: {lowest: 40, highest: 100.5, guard_before_s: 2, guard_after_s: 10}
  rr: {shortest_s: 0.3, longest_s: 2.0, largest_jump: 0.3, longest_gap_s: 10}
label:
  rules: {own: ten-seconds}
window:
  1-minute: {length_s: 60}
  3-minute: {length_s: 180}
  5-minute: {length_s: 300}
  15-minute: {length_s: 900}
  31-minute: {length_s: 1860}
  half-minute: {length_s: 30.25, epoch_s: 30}
  5-second: {length_s: 5}
  10-second: {length_s: 10}
  15-second: {length_s: 15}
  20-second: {length_s: 20}
  25-second: {length_s: 25}
split: {seed: 0, locked_share: 0.3, folds: 3}
search: null
train:
  seed: 0
  seeds: {locked: 3, official: 3}
  sweep: false
  models:
    lda:
      family: oximetry_features
      rate: 1
      window: 15-minute
      design: {classifier: lda, subsample: 500000}
      protocols:
        source: [twofold, locked]
    ann:
      family: oximetry_features
      rate: 1
      window: 15-minute
      tuned_on: [hugcdn]
      design: {classifier: ann, epochs: 30, subsample: 100000}
      protocols:
        source: [twofold, locked]
    desaturation-3:
      family: desaturation
      rate: 1
      window: 3-minute
      design: {fall: 3, within_s: 45, delay_s: 20}
      protocols:
        source: [twofold, locked]
transfer:
  retrain: {}
  pooled: {}
  adapt:
    people: [5, 10, 20]
report:
  seed: 0
  resamples: 2000
  confidence: 0.95
  patient_minutes_per_hour: 10
  group_by: []
  retuned:
  - models: [mostafa-1, mostafa-3, mostafa-5, evolved-1, evolved-3, evolved-5, vaquerizo, zleepnet]
    databases: [hugcdn, apnea-ecg, ucddb]
  - models: [apnealab-spo2, apnealab-rr, apnealab-fusion, svm, bagged-trees, ann, boosted-trees, desaturation-tuned]
    databases: [hugcdn, apnea-ecg, ucddb]
  - models: [compact-spo2-small, compact-spo2-middle, compact-spo2-best, compact-rr-small, compact-rr-middle, 
        compact-rr-best]
    databases: [hugcdn, apnea-ecg, ucddb]
check:
  tolerance: {accuracy: 0.015, kappa: 0.04, auc: 0.01}
  by_model: {}

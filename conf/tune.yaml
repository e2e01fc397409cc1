defaults:
  - train
  - _self_

tune:
  trials: 30  # candidates in all, over all workers
  nested: false  # true: a search inside each outer fold, which leaves an ordinary run
  timeout: null  # s after which this worker starts no new candidate
  metric: null  # null: balanced_accuracy, or for a number r2; or accuracy, roc_auc, mae, r
  folds: 3  # of the validation
  test_size: 0.25  # share of the trials, or of the subjects or sessions, that the search never sees
  storage: null  # a database URL; null: SQLite in the folder
  space: {}  # key: [choices] or {low: , high: , log: }; empty: the ready space of each stage

defaults:
  - common/pipeline@_here_
  - _self_
  - data: simulated
  - estimator: hann  # of kind=time_frequency
  - evaluation: kfold

kind: time  # or generalisation, or time_frequency
test: {}  # the data.* options that differ for the test trials, as in test.path=FOLDER
model: null  # a scikit-learn estimator by its _target_; null: linear discriminant analysis
permutations: null  # null: 999 for one person, and 199 for each of several
seed: 0
threads: null  # CPU threads; null: all

preprocess:
  demean: false  # true would move effects in time

evaluation:
  repeats: 1
  folds: null
  test_size: 0.2
  per_subject: true  # unless people are held out
  unit: auto

trainer:
  accelerator: auto

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}

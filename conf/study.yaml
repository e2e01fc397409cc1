defaults:
  - common/data@_here_
  - _self_
  - data: simulated

name: null  # mse, realizations, classification, seizure or imagery
seed: 0
setting: 2020  # or 2018: the paper whose process mse and realizations simulate
n_trials: 1000  # of mse; of recordings, at most
repeats: null  # null: 100 for realizations, 10 for classification, 50 for seizure

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}

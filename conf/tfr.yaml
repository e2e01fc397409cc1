defaults:
  - common/pipeline@_here_
  - _self_
  - data: simulated
  - estimator: hermite  # its n_average is the usual number of trials in a mean, unless you set it

freqs: null  # [4,6,10,20]: Hz; null: the estimator's grid
baseline: null  # [-0.5,0]: s from the event
induced: false  # take each person's and class's evoked response off
itc: false  # also the phase coherence across trials
tests: null  # [[left,right],[left]]; null: the first two classes, and up to four against the baseline
unit: auto  # what a test exchanges as a whole: trial, block, file or subject
seed: 0
threads: null  # CPU threads; null: all

trainer:
  accelerator: auto

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}

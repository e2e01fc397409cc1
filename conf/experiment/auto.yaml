# @package _global_
# Any EEG: a stack of views, weighted by their predictions for held-out training trials.
defaults:
  - override /estimator: hann
  - override /features: power
  - override /model: stack
  - override /evaluation: kfold

preprocess:
  repair: true

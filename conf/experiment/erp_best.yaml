# @package _global_
# Event-related potentials: the whitened waveform beside band power.
defaults:
  - override /estimator: none
  - override /features: waveform
  - override /model: logistic
  - override /evaluation: kfold


# @package _global_
# Any EEG: one network from the waveform to the class.
defaults:
  - override /estimator: lsp_hats
  - override /features: power
  - override /model: deep
  - override /evaluation: kfold

estimator:
  n_tapers: 4
  flatten: true

preprocess:
  repair: true

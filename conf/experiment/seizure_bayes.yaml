# @package _global_
# The seizure paper: 16 descriptors of a smoothed Wigner-Ville image, 30 % for training.
defaults:
  - override /estimator: swvd
  - override /features: descriptors
  - override /model: naive_bayes
  - override /evaluation: holdout

estimator:
  window: 0.73  # 127 samples at Bonn's rate
  fmin: 0
  fmax: nyquist
  fstep: 0.17  # the bins of its 512-point FFT
  hop: 0.05
features:
  compress: false
evaluation:
  test_size: 0.7

# @package _global_
# The MDCT paper: 4 to 28 Hz, four CSP filters, the best basis and LIBLINEAR.
defaults:
  - override /spatial: csp
  - override /estimator: mdct
  - override /features: power
  - override /model: svm
  - override /evaluation: loo

preprocess:
  l_freq: 4
  h_freq: 28
evaluation:
  per_subject: true

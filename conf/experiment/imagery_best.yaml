# @package _global_
# Motor imagery: tangent-space covariance in time-frequency tiles, within each subject.
defaults:
  - override /estimator: none
  - override /features: covariance
  - override /model: logistic
  - override /evaluation: kfold

preprocess:
  reference: average
evaluation:
  per_subject: true

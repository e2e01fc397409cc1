# @package _global_
# Seizures: the spectrum and the shape of the waves, into a kernel SVM.
defaults:
  - override /estimator: none
  - override /features: morphology
  - override /model: svm
  - override /evaluation: kfold

model:
  kernel: rbf
evaluation:
  folds: 10

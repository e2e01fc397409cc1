defaults:
  - train
  - _self_

output: null  # FILE.npz, FILE.npy, or for features FILE.csv
until: null  # estimator or features; null: features if you name any, else the estimator's images
checkpoint: null  # use this model's fitted stages instead of fitting new ones
module: null  # for a network of your own, its architecture: module._target_=mylab.Net

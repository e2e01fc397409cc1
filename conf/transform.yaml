defaults:
  - train
  - _self_
  - override features: power

output: null  # FILE.npz, FILE.npy, or for features FILE.csv
until: null  # estimator or features; null: features if you name any, else the estimator's images
checkpoint: null  # use this model's fitted stages instead of fitting new ones
module: null  # for a network of your own, its architecture: module._target_=mylab.Net
physical: false  # true: Welch's band power in µV², which nothing has scaled
bands: [[1, 4], [4, 8], [8, 13], [13, 30]]  # Hz, of physical
per: trial  # or subject: a row for each person and class, with their columns
long: false  # true: a .csv with a row for each value

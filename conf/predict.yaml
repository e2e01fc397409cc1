defaults:
  - common/data@_here_
  - _self_
  - data: files

checkpoint: null  # model.pt, or the run folder that holds it
module: null  # for a network of your own, its architecture: module._target_=mylab.Net
output: predictions.csv
trainer:
  accelerator: auto

defaults:
  - common/data@_here_
  - _self_
  - data: files

checkpoint: null  # model.pt, or the run folder that holds it
output: predictions.csv
trainer:
  accelerator: auto

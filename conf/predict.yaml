defaults:
  - common/data@_here_
  - _self_
  - data: files

checkpoint: null  # model.pt, or the run folder that holds it
module: null  # for a network of your own, its architecture: module._target_=mylab.Net
output: predictions.csv
per: window  # or subject: a row for each person
prevalence: null  # the share of the class of interest where the model is used; adds its risk
trainer:
  accelerator: auto

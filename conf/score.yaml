defaults:
  - common/data@_here_
  - _self_
  - data: files

checkpoint: null  # model.pt, or the run folder that holds it
module: null  # for a network of your own, its architecture: module._target_=mylab.Net
threads: null  # CPU threads; null: all

evaluation:
  positive: null  # the class of interest; null: that of the model, or else the second
  prevalence: null  # its share where the model will be used; null: as in these trials
  unit: auto  # what counts once: trial, block, file or subject

trainer:
  accelerator: auto

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}

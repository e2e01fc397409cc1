defaults:
  - common/data@_here_
  - _self_
  - data: files

checkpoint: null  # model.pt, or the run folder that holds it
output: null  # FILE.pt, which must not exist yet
labels: true  # false: use the trials alone

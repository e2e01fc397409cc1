checkpoint: null  # model.pt, or the run folder that holds it
module: null  # for a network of your own, its architecture: module._target_=mylab.Net
stream: null  # the name of the stream of EEG
markers: null  # the name of a stream of markers: one decision for each, instead of sliding
events: null  # [1,2]: the markers to answer; null: all
step: null  # s between windows; null: as in lspnet predict
unit: null  # of the samples, such as uV; null: what the stream states
output: null  # a CSV file to which the rows are appended
publish: null  # the name of a stream that carries the decisions
duration: null  # s after which to stop; null: until Ctrl-C
wait: 10  # s to look for a stream at the start
gap: 0.2  # s; a longer jump of the time stamps means lost samples
max_lag: 2  # s that samples may wait before the model skips to the present
trainer:
  accelerator: auto

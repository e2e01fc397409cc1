defaults:
  - data@_here_

cache_gb: 0.5  # intermediate results above this size go to scratch space in TMPDIR; it changes no result

preprocess:
  demean: true  # take each trial's mean off each channel
  reference: null  # or average
  l_freq: null  # Hz, lower edge of the pass band
  h_freq: null  # Hz, upper edge
  notch: null  # Hz, one or a list
  resample: null  # Hz
  interference: null  # remove or keep mains and drift that swamp a trial; null: remove for a model
  repair: false  # find bad electrodes in each trial, and fill them from the others
  remove: []  # [eyes]: take out their independent components

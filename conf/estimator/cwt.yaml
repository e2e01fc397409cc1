name: cwt
fmin: null  # Hz; null: fstep
fmax: null  # Hz, or nyquist; null: 40, or Nyquist if that is lower
fstep: null  # Hz; null: 1 / duration, at least 1
hop: null  # s; null: a 32nd of the trial, at most 0.125
n_cycles: 5.0  # or a list, with one for each frequency

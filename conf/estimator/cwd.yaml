name: cwd
fmin: null  # Hz; null: fstep
fmax: null  # Hz, or nyquist; null: 40, or Nyquist if that is lower
fstep: null  # Hz; null: 1 / duration, at least 1
hop: null  # s; null: a 32nd of the trial, at most 0.125
window: null  # s, the lag window; null: half of the trial, at most 1
time_window: null  # s at which the kernel is cut off; null: as window
sigma: 1.0  # smaller damps cross terms more

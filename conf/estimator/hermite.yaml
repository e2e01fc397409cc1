name: hermite
fmin: null  # Hz; null: fstep
fmax: null  # Hz, or nyquist; null: 40, or Nyquist if that is lower
fstep: null  # Hz; null: 1 / duration, at least 1
hop: null  # s; null: a 32nd of the trial, at most 0.125
n_average: 4  # the tapers are best for a mean of so many trials
max_smoothing: null  # s, as a standard deviation, where the frequency allows; null: no limit

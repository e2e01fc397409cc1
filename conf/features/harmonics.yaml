name: harmonics  # needs estimator=none
fmin: 6.0  # Hz
fmax: 30.0  # Hz
fstep: 0.5  # Hz

name: flicker  # needs estimator=none
fmin: 5.0  # Hz
fmax: 45.0  # Hz

name: morphology  # needs estimator=none
fmin: 0.3  # Hz, or two cycles a trial if that is higher
fmax: 80.0  # Hz, or just below Nyquist if that is lower
per_octave: 6

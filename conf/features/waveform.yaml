name: waveform  # needs estimator=none
fmin: 0.0  # Hz
fmax: 30.0  # Hz
shrinkage: 0.1  # of the whitening, in units of the mean eigenvalue
power_weight: 0.25  # of the band powers, against the waveform

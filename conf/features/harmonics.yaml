name: harmonics  # needs estimator=none
fmin: 6.0  # Hz
fmax: 30.0  # Hz
fstep: 0.5  # Hz
freqs: null  # [13,17,21]: Hz of the stimuli, for filter-bank CCA in place of the grid

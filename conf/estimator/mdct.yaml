name: mdct
fmin: null  # Hz, lowest atom; null: 0
fmax: null  # Hz, or nyquist; null: 40, or Nyquist if that is lower
fstep: null  # Hz, and
hop: null  # s: the grid on which the CNN and the descriptors see the tiling
min_segment: null  # s; null: an eighth of the trial, at most 0.25
criterion: pairwise  # or class_means (Saito)
per_channel: false  # a basis for each channel
n_atoms: 32  # kept for each channel, at most
coefficients: energy  # or signed

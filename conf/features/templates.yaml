# Correlations with class templates, for SSVEP and c-VEP. Use it with estimator=none.
name: templates
fmin: 0.0  # Hz
fmax: 100.0  # Hz; at most the Nyquist frequency is used
widths: [8.0, 16.0, 32.0]  # Hz between the bands that have filters of their own; averaged over
n_filters: 3  # at most, in each band

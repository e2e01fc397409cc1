# What `lspnet tune` searches for each stage, unless tune.space is given.
spatial:
  csp: &csp
    n_filters: [2, 4, 6, 8]
    shrinkage: {low: 0.001, high: 0.5, log: true}
  cssp: *csp
  spoc: *csp
estimator:
  lsp_hats:
    fmax: &fmax [20, null, nyquist]
    mode: [pooled, bank]
    n_tapers: [8, 16, 32]
  hermite:
    fmax: *fmax
    n_average: [1, 4, 16]
  lsp:
    fmax: *fmax
    c_r: {low: 1000.0, high: 100000.0, log: true}
  hann: &windowed
    fmax: *fmax
    window: &window [null, 0.0625, 0.125, 0.25, 0.5]
  swvd: *windowed
  wosa:
    fmax: *fmax
    n_tapers: [2, 4, 8, 12]
  dpss:
    fmax: *fmax
    window: *window
    n_tapers: {low: 1, high: 5}
  wv:
    fmax: *fmax
  cwd:
    fmax: *fmax
    sigma: {low: 0.1, high: 10.0, log: true}
  cwt:
    fmax: *fmax
    n_cycles: {low: 2.0, high: 10.0}
  mdct:
    n_atoms: [8, 16, 32, 64, 128]
    criterion: [pairwise, class_means]
    coefficients: [energy, signed]
features:
  power: &compressed
    knee: {low: 0.01, high: 3.0, log: true}
  multichannel: *compressed
  descriptors:
    select: [null, 4, 8]
  covariance:
    focus: {low: 0.0, high: 1.0}
  tangent: &whitened
    shrinkage: {low: 0.001, high: 1.0, log: true}
  band_power: *whitened
  morphology:
    per_octave: [3, 6, 9]
  waveform:
    shrinkage: {low: 0.01, high: 3.0, log: true}
    power_weight: {low: 0.0, high: 1.0}
model:
  mlp:
    hidden: [[20], [20, 20], [64, 64]]
    lr: {low: 0.001, high: 0.03, log: true}
    weight_decay: {low: 0.001, high: 1.0, log: true}
  cnn:
    width: [16, 32, 64]
    lr: {low: 0.0005, high: 0.01, log: true}
    dropout: {low: 0.0, high: 0.5}
  logistic: &linear
    C: {low: 0.0001, high: 10.0, log: true}
  svm: *linear
  naive_bayes:
    smoothing: {low: 1.0e-9, high: 1.0, log: true}
  deep:
    head: [mlp, cnn]
    n_filters: [4, 8, 16]
    time_bins: [1, 3, 6]
    noise: {low: 0.0, high: 4.0}
    epochs: [10, 20, 40]
    weight_decay: {low: 0.1, high: 3.0, log: true}
  braindecode:
    lr: {low: 0.0003, high: 0.01, log: true}
    weight_decay: {low: 0.001, high: 1.0, log: true}

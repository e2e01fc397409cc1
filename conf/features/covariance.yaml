name: covariance  # needs estimator=none: it makes its own tiles
bands: [[8, 14], [14, 32]]  # Hz
windows: [1.0, 0.5]  # s; the whole trial is always a window too
shrinkages: [0.1, 1.0]  # of the whitening, in units of the mean eigenvalue
n_components: 32  # principal components kept in each tile, at most
focus: 0.5  # stretch of the directions in which the classes differ; 0: none

name: tangent  # needs estimator=none
bands: [[1, 4], [4, 8], [8, 13], [13, 20], [20, 30], [30, 45]]  # Hz
shrinkage: 0.01  # of the whitening, in units of the mean eigenvalue
n_components: 32  # principal components kept in each band, at most

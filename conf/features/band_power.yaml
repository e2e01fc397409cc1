name: band_power  # needs estimator=none
bands: [[8, 13], [13, 30]]  # Hz
shrinkage: 0.1  # of the whitening, in units of the mean eigenvalue

name: multichannel  # the estimator's power, beside the tangent space of the bands' covariances
time_bins: null  # of the power; null: 4, or 1 (the log-variance) with estimator=none
knee: 0.3  # power below this share of its median stays linear
bands: null  # Hz, of the covariances; null: eight bands from 1 to 45 Hz, within the pass band

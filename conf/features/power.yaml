name: power
time_bins: null  # null: 16; every frame for the CNN; 1 (the log-variance) with estimator=none
knee: 0.3  # power below this share of its median stays linear

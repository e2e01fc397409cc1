# The three classes of Anderson and Sandsten 2020: 256 samples at 512 Hz.
name: simulated
n_trials: 100  # of each class
noise: 0.0  # standard deviation of added white noise
seed: 0

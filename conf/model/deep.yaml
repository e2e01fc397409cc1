name: deep
head: mlp  # or cnn, which first convolves the image over time; give it more time_bins
hidden: [32, 32]
n_filters: 8  # spatial filters before the chosen estimator
n_spectrum_filters: 8  # before a spectrum in steps of 1 Hz; 0: no such path
n_signed_filters: 8  # before the signed MDCT; 0: no such path
n_band_filters: 16  # pairs of a spatial filter and a learned band-pass; 0: no such path
ample_trials: 1000  # with far fewer, only the frequencies that tell the target count; 0: all count
time_bins: 3  # stretches of the trial that the image tells apart
noise: 1.5  # standard deviation of what is added to the features in training
restarts: 3  # trained as one batch; their probabilities are averaged
epochs: 20
batch_size: 64  # at most
min_batches: 2  # in an epoch, so that few trials still give enough steps
lr: 0.01
weight_decay: 1.0
dropout: 0.0
validation: 0.0  # share of the training trials for early stopping; 0: none
patience: 15
class_weight: balanced  # or null
loss: null  # null: cross_entropy, or for a number mse; also mae, huber or a _target_
init: null  # a saved run to start each fold from
freeze: []  # layers that do not train, as in [layers.0]

name: cnn
width: 32
depth: 3  # each layer after the first halves the frames
mixed_channels: 8  # more channels than this are mixed down to it first
time_bins: 4  # stretches of the trial that the last layer tells apart
crop: null  # s; train on random crops, and test on whole trials; needs time_bins=1
time_mask: 0.0  # largest share of the frames masked in training
freq_mask: 0.0  # and of the frequencies
restarts: 3  # trained as one batch; their probabilities are averaged
epochs: 60  # at most
batch_size: 32
lr: 0.003
weight_decay: 0.01
dropout: 0.2
validation: 0.2  # share of the training trials for early stopping; 0: none
patience: 10
class_weight: balanced  # or null
loss: null  # null: cross_entropy, or for a number mse; also mae, huber or a _target_
init: null  # a saved run to start each fold from
freeze: []  # layers that do not train, as in [layers.0]

name: mlp
hidden: [20, 20]  # [20] is the network of 2018
restarts: 10  # trained as one batch; their probabilities are averaged
epochs: 200  # at most
batch_size: 64
lr: 0.01
weight_decay: 0.01
dropout: 0.0
validation: 0.2  # share of the training trials for early stopping; 0: none
patience: null  # epochs; null: 15, or 5 with features=multichannel
class_weight: balanced  # or null
loss: null  # null: cross_entropy, or for a number mse; also mae, huber or a _target_
init: null  # a saved run to start each fold from
freeze: []  # layers that do not train, as in [layers.0]

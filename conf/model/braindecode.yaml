name: braindecode  # needs the braindecode extra
architecture: EEGNet  # or ShallowFBCSPNet, Deep4Net, ATCNet and braindecode's others
arguments: {}  # of its constructor, as in +model.arguments.F1=16 or +model.arguments.activation=GELU
positions: true  # hand it the electrodes' places, if all are known
restarts: 1  # their probabilities are averaged
epochs: 60  # at most
batch_size: 32
lr: 0.002
weight_decay: 0.01
dropout: 0.0  # 0: the architecture's own
validation: 0.2  # share of the training trials for early stopping; 0: none
patience: 12
class_weight: balanced  # or null
loss: null  # null: cross_entropy, or for a number mse; also mae, huber or a _target_
init: null  # a saved run to start each fold from
freeze: []  # layers that do not train, as in [layers.0]

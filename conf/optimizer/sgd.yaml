name: sgd  # with model.lr and model.weight_decay; other keys go to torch's class
momentum: 0.9

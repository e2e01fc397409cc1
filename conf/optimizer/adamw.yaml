name: adamw  # with model.lr and model.weight_decay; other keys go to torch's class
betas: [0.9, 0.999]

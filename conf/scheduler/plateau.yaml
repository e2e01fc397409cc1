name: plateau  # follows the validation loss, or without one the training loss
factor: 0.3
patience: 4  # epochs

name: wandb
project: lspnet
offline: false

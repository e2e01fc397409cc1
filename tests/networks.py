"""Users' networks, and a short way to evaluate them."""

import lightning
import torch
from helpers import CHANNELS, SFREQ, rhythms
from torch import nn

import lspnet

X, Y = rhythms(48, amplitude=1.5)


def trials_of(x=X, y=Y, **options):
    return lspnet.Trials.from_arrays(x, y, SFREQ, ch_names=CHANNELS, **options)


def run(model, trials=None, **options):
    options = {"evaluation": {"name": "kfold", "folds": 2}, "progress": False, **options}
    return lspnet.evaluate(trials or trials_of(), model=model, **options)


def linear(n_outputs=2):
    return nn.Sequential(nn.Flatten(), nn.Linear(3 * 96, n_outputs))


class Net(nn.Module):
    def __init__(self, n_chans=3, n_outputs=2, width=4, activation=torch.square):
        super().__init__()
        self.body = nn.Sequential(nn.Conv1d(n_chans, width, 13), nn.BatchNorm1d(width))
        self.head, self.activation = nn.Linear(width, n_outputs), activation

    def forward(self, x):
        return self.head(self.activation(self.body(x)).mean(-1))


class Lit(lightning.LightningModule):
    def __init__(self, lr=0.02):
        super().__init__()
        self.net, self.lr, self.n_steps = Net(), lr, 0

    def forward(self, x):
        return self.net(x)

    def training_step(self, batch, index):
        x, y = batch
        self.n_steps += 1
        self.log("size", x.std(), on_epoch=True, on_step=False)
        return nn.functional.cross_entropy(self(x), y)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.lr)


class Validating(Lit):
    def validation_step(self, batch, index):
        self.log("val_loss", nn.functional.cross_entropy(self(batch[0]), batch[1]))

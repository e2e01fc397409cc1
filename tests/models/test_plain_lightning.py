"""lspnet's networks beside a plain Trainer."""

import lightning
import numpy as np
import pytest
import torch
from helpers import SFREQ, rhythms
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import lspnet
from lspnet.models.networks.length import fit_length
from lspnet.models.networks.probe import probe

QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}


@pytest.mark.parametrize("seed", range(12))
def test_a_schedule_spans_the_steps_that_the_trainer_takes(seed):
    choices = {
        "max_epochs": [1, 2, 3],
        "max_steps": [-1, 3, 50],
        "accumulate_grad_batches": [1, 2, 3],
        "limit_train_batches": [1.0, 0.5, 3],
    }
    rng, lengths = np.random.default_rng(seed), []
    options = {name: values[rng.integers(3)] for name, values in choices.items()}

    class Watched(lspnet.SupervisedModule):
        def configure_optimizers(self):
            lengths.append(fit_length(self.trainer))
            return super().configure_optimizers()

    trainer = lightning.Trainer(**options, barebones=True, accelerator="cpu")
    batches = DataLoader(TensorDataset(torch.randn(14, 3), torch.arange(14) % 2), 2)
    trainer.fit(Watched(nn.Linear(3, 2)), batches)
    assert lengths[0].n_steps == trainer.global_step
    assert lengths[0].n_epochs <= options["max_epochs"]


def test_the_mlp_trains_under_a_plain_trainer_and_loads_from_its_checkpoint(tmp_path):
    x, y = rhythms(60)
    x[y == 1, 0] += 2
    data = lspnet.DataModule(lspnet.Trials.from_arrays(x, y, SFREQ), batch_size=8)
    module = lspnet.SupervisedModule(lspnet.nn.MLP(3 * 96, 2), lr=0.01)
    trainer = lightning.Trainer(max_epochs=8, default_root_dir=tmp_path, accelerator="cpu", **QUIET)
    trainer.fit(module, data)
    assert trainer.test(module, data, verbose=False)[0]["test_accuracy"] > 0.9
    path, fresh = trainer.checkpoint_callback.best_model_path, lspnet.nn.MLP(3 * 96, 2)
    loaded = lspnet.SupervisedModule.load_from_checkpoint(path, network=fresh)
    assert loaded.lr == 0.01
    torch.testing.assert_close(loaded(torch.from_numpy(x)), module(torch.from_numpy(x)))


class AlwaysDrops(nn.Module):
    def forward(self, x):
        return nn.functional.dropout(x)


@pytest.mark.parametrize(
    ("layer", "cause"),
    [(AlwaysDrops(), "random"), (nn.BatchNorm1d(8, track_running_stats=False), "other trials")],
)
def test_a_network_whose_answers_are_not_its_trials_own_is_refused(layer, cause):
    with pytest.raises(lspnet.UsageError, match=cause):
        probe(nn.Sequential(nn.Flatten(), layer, nn.Linear(8, 2)), "Net", (2, 4), 2)

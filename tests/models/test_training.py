"""Whatever a user of Lightning hands over takes effect, or is refused by name."""

from functools import partial
from pathlib import Path

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ROOT, graded, read_metrics, save_trials
from lightning.pytorch import callbacks, loggers
from lightning.pytorch.plugins.environments import LightningEnvironment
from networks import Lit, Net, Validating, X, Y, linear, run, trials_of
from processes import command
from torch import nn
from torch.optim import lr_scheduler

import lspnet
from lspnet.models.networks import callbacks as own_callbacks

pytestmark = pytest.mark.usefixtures("cli")


class Watch(lightning.Callback):
    def __init__(self):
        self.rates, self.batches, self.n_validated = [], [], 0

    def on_train_epoch_start(self, trainer, module):
        self.optimizer = type(trainer.optimizers[0]), trainer.optimizers[0].defaults
        self.rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    def on_train_batch_start(self, trainer, module, batch, index):
        self.batches.append(batch)

    def on_validation_batch_start(self, *_):
        self.n_validated += 1


def watched(module=None, model=(), trainer=(), **options):
    model = {"module": module or linear(), "epochs": 4, **dict(model)}
    result = run(model, trainer={"callbacks": [Watch()], **dict(trainer)}, **options)
    return result.model.callbacks[0]


def test_each_fit_gets_fresh_callbacks_and_a_folder_for_its_checkpoints():
    given = [
        Watch(),
        callbacks.ModelCheckpoint(monitor="val_loss"),
        callbacks.LearningRateMonitor(),
    ]
    result = run({"module": linear(), "epochs": 3}, trainer={"callbacks": given}, folder="run")
    assert not given[0].rates and len(result.model.callbacks[0].rates) == 3
    folders = sorted(file.parent.name for file in Path("run/checkpoints").rglob("*.ckpt"))
    assert folders == ["all_trials", "fold_1", "fold_2"]
    log = pd.read_csv("run/logs/version_0/metrics.csv")
    for name in ("train_loss", "fold_1/train_loss", "fold_2/val_loss", "fold_2/lr-AdamW"):
        assert log[name].count() == 3


EFFECTS = {
    "max_steps": (3, lambda w: len(w.batches) == 3),
    "limit_train_batches": (1, lambda w: len(w.batches) == 4),
    "min_epochs": (6, lambda w: len(w.rates) == 6),
    "fast_dev_run": (True, lambda w: len(w.batches) == 1),
    "num_sanity_val_steps": (1, lambda w: w.n_validated == 5),
    "check_val_every_n_epoch": (2, lambda w: w.n_validated == 2),
    "val_check_interval": (1, lambda w: w.n_validated == 8),
    "limit_val_batches": (0, lambda w: w.n_validated == 0),
    "max_time": ({"microseconds": 1}, lambda w: len(w.batches) <= 1),
    "enable_checkpointing": (True, lambda w: list(Path("checkpoints/fold_1").iterdir())),
}


@pytest.mark.parametrize("key", EFFECTS)
def test_an_argument_of_the_trainer_takes_effect(key):
    assert EFFECTS[key][1](watched(trainer={key: EFFECTS[key][0]}))


@pytest.mark.parametrize(
    "trainer",
    [
        {"limit_test_batches": 1},
        {"limit_predict_batches": 0.5},
        {"use_distributed_sampler": True},
        {"barebones": True},
        {"overfit_batches": 1},
        {"callbacks": [object()]},
        {"plugins": [LightningEnvironment()]},
    ],
    ids=min,
)
def test_one_that_cannot_is_refused_by_name(trainer):
    with pytest.raises(lspnet.UsageError, match=f"trainer.{next(iter(trainer))}"):
        run(linear(), trainer=trainer)


def test_a_profiler_a_summary_and_a_logger_of_the_users_are_heard(capsys):
    profiler = lightning.pytorch.profilers.SimpleProfiler(".", "profile")
    trainer = {"profiler": profiler, "enable_model_summary": True}
    run({"module": linear(), "epochs": 2}, trainer=trainer, logger=loggers.CSVLogger("mine"))
    assert "training_step" in Path("fit-profile.txt").read_text()
    assert "Trainable params" in "".join(capsys.readouterr())
    assert "fold_2/val_loss" in next(Path("mine").rglob("metrics.csv")).read_text()


def test_a_model_that_is_no_network_names_what_it_cannot_use():
    for options in (
        {"trainer": {"callbacks": [Watch()]}},
        {"optimizer": "sgd"},
        {"augment": "standard"},
    ):
        with pytest.raises(lspnet.UsageError, match=f"no network, so {next(iter(options))}"):
            run("logistic", **options)
    with pytest.warns(UserWarning, match="trainer.max_epochs would have no effect"):
        run("naive_bayes", estimator="hann", trainer={"max_epochs": 2})


def test_a_lightning_module_trains_by_its_own_steps_on_scaled_pairs():
    result = run({"module": Lit(), "epochs": 25}, trials_of(1e-5 * X), folder="run")
    assert result.model.users_model.n_steps == 50 and result.metrics["accuracy"] > 0.9
    assert pd.read_csv("run/logs/version_0/metrics.csv")["fold_1/size"].mean() == pytest.approx(
        1, abs=0.2
    )
    x, y = watched(Lit()).batches[0]
    assert x.shape == (24, 3, 96) and y.dtype == torch.int64


def test_it_stops_early_and_keeps_its_best_weights_if_it_validates():
    noise = trials_of(np.random.default_rng(0).standard_normal(X.shape))
    model = run({"module": Validating(0.1), "patience": 2, "restarts": 2}, noise).model.model
    assert 2 < len(model.history["val_loss"]) < 30


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": {"lr": 0.1}}, "configure_optimizers, so model.lr"),
        ({"scheduler": "plateau"}, "so scheduler"),
        ({"model": {"loss": nn.CrossEntropyLoss()}}, "training_step, so model.loss"),
        ({"model": {"patience": 3}}, "no validation_step"),
    ],
)
def test_what_its_own_steps_would_ignore_is_refused(options, words):
    with pytest.raises(lspnet.UsageError, match=words):
        watched(Lit(), **options)


def test_steps_that_would_not_run_are_refused_and_a_missing_optimiser_is_supplied():
    with pytest.raises(lspnet.UsageError, match="training_step of Plain would not run"):
        run(type("Plain", (Net,), {"training_step": Lit.training_step})())
    bare = type(
        "Bare", (Lit,), {"configure_optimizers": lightning.LightningModule.configure_optimizers}
    )
    assert watched(bare(), optimizer="sgd").optimizer[0] is torch.optim.SGD


SOME = [nn.Parameter(torch.zeros(1))]


@pytest.mark.parametrize(
    "optimizer",
    [
        {"name": "sgd", "momentum": 0.5},
        {"_target_": "torch.optim.SGD", "momentum": 0.5},
        partial(torch.optim.SGD, momentum=0.5),
        torch.optim.SGD(SOME, 0.003, momentum=0.5),
    ],
    ids=lambda own: type(own).__name__,
)
def test_an_optimiser_comes_by_name_by_target_or_as_an_object(optimizer):
    kind, settings = watched(optimizer=optimizer).optimizer
    assert (kind, settings["momentum"], settings["lr"]) == (torch.optim.SGD, 0.5, 0.003)


@pytest.mark.parametrize(
    ("scheduler", "factors"),
    [
        (None, [1, 0.8536, 0.5, 0.1464]),
        ("none", [1, 1, 1, 1]),
        ({"name": "cosine", "warmup": 1}, [0.5, 0.8536, 0.5, 0.1464]),
        ({"name": "plateau", "patience": 0, "threshold": 1, "factor": 0.5}, [1, 0.5, 0.25, 0.125]),
        (
            {"_target_": "torch.optim.lr_scheduler.ExponentialLR", "gamma": 0.5},
            [1, 0.5, 0.25, 0.125],
        ),
        (lr_scheduler.CosineAnnealingLR, [1, 0.8536, 0.5, 0.1464]),
        (lr_scheduler.StepLR(torch.optim.SGD(SOME), 2, 0.5), [1, 1, 0.5, 0.5]),
    ],
)
def test_so_does_a_schedule(scheduler, factors):
    np.testing.assert_allclose(
        np.array(watched(scheduler=scheduler).rates) / 0.003, factors, rtol=1e-3
    )


def test_a_schedule_of_steps_runs_its_whole_course():
    rates = watched(
        scheduler=partial(lr_scheduler.OneCycleLR, max_lr=1), model={"epochs": 10}
    ).rates
    assert np.argmax(rates) == 3 and rates[-1] < 0.05


def test_two_rates_are_refused():
    with pytest.raises(lspnet.UsageError, match="model.lr would have no effect"):
        watched(model={"lr": 0.1}, optimizer={"name": "sgd", "lr": 0.2})


def test_a_loss_comes_by_name_by_target_or_as_an_object():
    def p(loss, **options):
        return run({"module": linear(), "epochs": 3, "loss": loss}, **options).predictions.p_1

    usual, named = p(None), {"_target_": "torch.nn.CrossEntropyLoss", "label_smoothing": 0.5}
    for same in (
        nn.CrossEntropyLoss(),
        nn.functional.cross_entropy,
        lambda z, y: nn.functional.cross_entropy(z, y),
    ):
        np.testing.assert_allclose(p(same), usual, atol=0.02)
    assert p(named).equals(p(nn.CrossEntropyLoss(label_smoothing=0.5))) and not p(named).equals(
        usual
    )
    numbers = trials_of(*graded(), target="y")
    found = [
        run({"module": linear(1), "epochs": 3, "loss": own}, numbers).predictions
        for own in ("mse", "mae")
    ]
    assert not found[0].equals(found[1])
    with pytest.raises(lspnet.UsageError, match="model.loss"):
        p("mae")


@pytest.mark.parametrize("model", ["mlp", "deep", Net(), Validating()], ids=lambda m: str(m)[:4])
def test_augmentations_see_the_waveforms_of_training_batches_alone(model):
    seen = []

    def note(x):
        seen.extend(x[:, 0, 0].tolist())
        return x

    options = {"name": model} if isinstance(model, str) else {"module": model}
    options |= {"epochs": 1, "restarts": 1, "validation": 0.25}
    shared = {"evaluation": {"name": "holdout", "repeats": 1}, "preprocess": {"demean": False}}
    result = run(options, augment=note, **shared)
    of_fold, tested = seen[: -len(X) * 3 // 4], X[result.predictions.trial, 0, 0]
    assert len(of_fold) == 28 and set(of_fold) <= set(X[:, 0, 0].tolist()) - set(tested.tolist())
    np.testing.assert_allclose(
        result.predictions.p_1, run(options, **shared).predictions.p_1, atol=0.02
    )


@pytest.mark.parametrize("model", [{"name": "cnn"}, {"name": "deep"}, {"module": Lit()}], ids=str)
def test_the_standard_ones_and_mixup_change_the_fit_and_still_learn(model):
    model = {**model, "epochs": 25, "batch_size": 8}
    mixed = run(model, augment={"name": "standard", "mixup": 0.3})
    assert mixed.metrics["accuracy"] > 0.85 and not mixed.predictions.equals(run(model).predictions)


def test_frozen_layers_keep_their_statistics_and_trained_ones_lose_theirs():
    net = Net()
    net.body[1].running_var.fill_(7)
    for freeze, is_kept in (([], False), (["body"], True)):
        fitted = run(
            {"module": net, "epochs": 2, "init": "keep", "freeze": freeze}
        ).model.users_model
        assert (fitted.body[1].running_var == 7).all() == is_kept
        assert torch.equal(fitted.body[0].weight, net.body[0].weight) == is_kept
    net.body[1].eval()
    assert (run({"module": net, "epochs": 2}).model.users_model.body[1].running_var == 7).all()
    with pytest.raises(lspnet.UsageError, match="Did you mean body"):
        run({"module": net, "freeze": "bodi"})


@pytest.mark.parametrize(
    "options",
    [
        {"scheduler": {"name": "plateau", "patience": 0, "threshold": 1}},
        {"augment": "standard"},
        {"trainer": {"max_steps": 11}},
        {"module": Validating()},
    ],
    ids=list,
)
def test_a_fit_that_was_cut_off_ends_like_an_unbroken_one(options, monkeypatch):
    options = dict(options)
    model = {"module": options.pop("module", Net()), "epochs": 7, "batch_size": 12}
    monkeypatch.setattr(own_callbacks, "_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(own_callbacks, "_TIME_TO_SAVE", np.inf)
    monkeypatch.setattr("lspnet.runs.experiment.fingerprint", lambda *_: "the same")
    epochs = []
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(own_callbacks.Epochs, "tell", lambda _, n: 1 / (n - 3))
        run(model, folder="run", **options)
    monkeypatch.setattr(own_callbacks.Epochs, "tell", lambda _, n: epochs.append(n))
    resumed = run(model, folder="run", **options)
    assert resumed.predictions.equals(run(model, **options).predictions)
    assert epochs[0] == (1 if "trainer" in options else 4)


NAMED = (
    "train",
    "data.path=a.npz",
    "model._target_=networks.Net",
    "model.epochs=20",
    "model.lr=0.03",
    "evaluation.repeats=1",
)


def test_a_named_network_is_swept_searched_and_used_again(cli, refused):
    save_trials("a.npz", X, Y)
    cli(*NAMED, "-m", "model.width=3,5", "optimizer=adam,sgd", "hydra.sweep.dir=sweep")
    board = pd.read_csv("sweep/leaderboard.csv")
    assert (board.status == "finished").all() and board.accuracy.max() > 0.85 and len(board) == 4
    assert "module._target_=" in refused("predict", "checkpoint=sweep/0", "data.path=a.npz")
    cli(
        "predict",
        "checkpoint=sweep/0",
        "data.path=a.npz",
        "module._target_=networks.Net",
        "module.width=3",
    )
    assert "aside" not in cli(*NAMED, "model.width=3", "optimizer=adam", "hydra.run.dir=sweep/0")
    space = ("tune.space.model.width=[2,3]", "tune.space.scheduler=[none,cosine]", "tune.trials=2")
    cli("tune", *NAMED[1:], *space, "trainer.max_epochs=2", "hydra.run.dir=search")
    assert read_metrics(Path("search"), "tune")["best"]["state"] == "complete"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Net", "Validating"])
def test_a_named_network_trains_on_two_ranks(name):
    save_trials("a.npz", X, Y)
    Path("networks.py").write_text(
        (ROOT / "tests/networks.py")
        .read_text()
        .replace("from helpers import CHANNELS, SFREQ, rhythms", "")
        .replace("X, Y = rhythms(48, amplitude=1.5)", "X = Y = None")
    )
    options = [own.replace("Net", name) for own in NAMED]
    options += ["trainer.accelerator=cpu", "trainer.devices=2", "hydra.run.dir=run"]
    done = command(
        *options, "trainer.callbacks=[{_target_:lightning.pytorch.callbacks.ModelCheckpoint}]"
    )
    assert done.returncode == 0, done.stderr
    metrics = read_metrics(Path("run"))
    assert metrics["accuracy"] > 0.85 and metrics["n_processes"] == 2
    assert list(Path("run/checkpoints/fold_1").iterdir())


def test_braindecode_gets_positions_and_any_argument():
    arguments = {"activation": nn.GELU, "pool_mode": "max"}
    model = run({"name": "braindecode", "epochs": 1, "arguments": arguments}).model
    model.save("model.pt")
    network = lspnet.load("model.pt").model.networks[0]
    assert any(isinstance(layer, nn.GELU) for layer in network.modules())
    assert network.chs_info[0]["loc"][0] < -0.05 < 0.05 < network.chs_info[2]["loc"][0]

"""Training under Lightning, and the network that trains end to end."""

from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from helpers import ROOT, SFREQ, make_pipeline, read_metrics, rhythms, save_trials
from processes import command

import lspnet
from lspnet.models.base import FitContext
from lspnet.models.networks import callbacks

X, Y = rhythms(40, amplitude=0.7)
DEEP = {"model": {"name": "deep", "epochs": 6, "batch_size": 16, "validation": 0.25}}


def fitted(stages, **context):
    return make_pipeline(stages, X, Y).fit(X, Y, FitContext(**context))


@pytest.mark.parametrize("stages", [DEEP, {"model": {"epochs": 40, "patience": 2}}])
def test_every_network_trains_under_lightning(stages, monkeypatch):
    fits, fit = [], lightning.Trainer.fit
    monkeypatch.setattr(lightning.Trainer, "fit", lambda *given: fits.append(fit(*given)))
    assert fitted(stages).model.history["train_loss"] and len(fits) == 1


def test_a_long_fit_resumes_from_its_last_epoch(tmp_path, monkeypatch):
    monkeypatch.setattr(callbacks, "_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(callbacks, "_TIME_TO_SAVE", np.inf)
    context, epochs = {"checkpoint": tmp_path / "epoch.ckpt"}, []

    def stop_after_four(epoch):
        if epoch == 4:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        fitted(DEEP, **context, on_epoch=stop_after_four)
    resumed = fitted(DEEP, **context, on_epoch=epochs.append)
    assert epochs == [5, 6]
    np.testing.assert_array_equal(resumed.predict_proba(X), fitted(DEEP).predict_proba(X))
    context["checkpoint"].write_bytes(b"half")
    with pytest.raises(lspnet.UsageError, match="Delete it"):
        fitted(DEEP, **context)


def test_a_wide_layer_learns_in_the_span_of_the_trials_and_is_saved_whole(tmp_path):
    stages = {"estimator": {"name": "hann", "fstep": 0.25}, "model": {"epochs": 30}}
    pipeline, (x, y) = fitted(stages), rhythms(40, seed=1, amplitude=0.7)
    assert pipeline.model.layers[0].weight.shape[-1] > 4096
    assert (pipeline.predict_proba(x).argmax(1) == y).mean() > 0.85
    pipeline.save(tmp_path / "model.pt")
    np.testing.assert_array_equal(lspnet.load(tmp_path).predict_proba(x), pipeline.predict_proba(x))


def test_the_cross_spectra_give_what_filtering_first_gives():
    model, x = fitted(DEEP).model, torch.from_numpy(X)
    torch.testing.assert_close(model.logits(model._condense(x)), model.logits(x), atol=1e-3, rtol=0)


@pytest.mark.parametrize("effect", ["evoked", "between channels"])
def test_it_finds_what_a_power_image_of_each_channel_has_lost(effect, rng):
    x, y = rhythms(240, amplitude=0)
    signs = 2 * y[:, None] - 1
    if effect == "evoked":
        x[:, 0] += signs * np.sin(2 * np.pi * 4 * np.arange(96) / SFREQ) / 2
    else:
        shared = rng.standard_normal((240, 96))
        x[:, 0], x[:, 1] = x[:, 0] + shared, x[:, 1] + signs * shared
    pipeline = make_pipeline({"model": "deep"}, x, y).fit(x[:160], y[:160])
    assert (pipeline.predict_proba(x[160:]).argmax(1) == y[160:]).mean() > 0.9


def test_the_tapers_train_on_request():
    pipeline = fitted({**DEEP, "estimator": {"trainable": True, "n_tapers": 4}})
    assert pipeline.model.adopted[0].log_gains.abs().min() > 0


def test_it_trains_from_a_memory_map_in_mixed_precision_and_draws_its_patterns(cli):
    save_trials("a.npz", *rhythms(60))
    options = ("cache_gb=0.0001", "trainer.precision=bf16-mixed", "evaluation.folds=2")
    cli("train", "data.path=a.npz", "experiment=deep", *options, "hydra.run.dir=run")
    assert read_metrics(Path("run"))["accuracy"] > 0.9
    assert all(Path(f"run/figures/{name}.png").exists() for name in ("spatial_patterns", "tapers"))
    assert "could not be drawn" not in Path("run/report.html").read_text()


@pytest.mark.slow
def test_it_trains_on_two_ranks(cli):
    save_trials("a.npz", *rhythms(60))
    options = ("trainer.accelerator=cpu", "trainer.devices=2", "evaluation.folds=2", "keep=scores")
    done = command("train", "data.path=a.npz", "experiment=deep", *options, "hydra.run.dir=run")
    assert done.returncode == 0, done.stderr
    assert read_metrics(Path("run"))["accuracy"] > 0.9


def test_braindecode_takes_only_the_architectures_that_it_lists(refused):
    assert "EEGNet" in refused("train", "model=braindecode", "model.architecture=os.system")


def test_another_package_adds_a_network(cli):
    page = (ROOT / "docs/extending.md").read_text()
    code = next(block for block in page.split("```") if "(Network" in block)
    Path("mylab.py").write_text(code.removeprefix("python"))
    Path("mylab-1.dist-info").mkdir()
    Path("mylab-1.dist-info/METADATA").write_text("Name: mylab\nVersion: 1\n")
    Path("mylab-1.dist-info/entry_points.txt").write_text("[lspnet.stages]\nmylab = mylab\n")
    save_trials("a.npz", *rhythms(80))
    options = ("model=shallow", "model.width=32", "evaluation.repeats=1", "logger=none")
    done = command("train", "data.path=a.npz", *options, "hydra.run.dir=run")
    assert done.returncode == 0 and read_metrics(Path("run"))["accuracy"] > 0.9, done.stderr
    command("predict", "checkpoint=run", "data.path=a.npz").check_returncode()
    with pytest.raises(lspnet.UsageError, match="another package"):
        lspnet.load("run")


def test_its_temporal_filters_move_towards_the_band_that_tells_the_class(rng):
    x, y = rhythms(200, 256, amplitude=0)
    x[:, 0] += (
        0.6 * y[:, None] * np.sin(2 * np.pi * (30 * np.arange(256) / SFREQ + rng.random((200, 1))))
    )
    only_bands = {"name": "deep", "n_spectrum_filters": 0, "n_signed_filters": 0, "n_filters": 1}
    pipeline = make_pipeline({"model": only_bands}, x, y).fit(x, y)
    assert min(abs(band["centre"] - 30) for band in pipeline.findings()["bands"]) < 4


def test_it_learns_from_few_trials_of_many_channels(rng):
    y, sources = np.arange(240) % 2, rng.standard_normal((240, 48, 256))
    phases = rng.random((240, 1))
    sources[:, 0] += 1.5 * y[:, None] * np.sin(2 * np.pi * (11 * np.arange(256) / SFREQ + phases))
    x = (rng.standard_normal((48, 48)) @ sources).astype(np.float32)
    classifier = lspnet.TimeFrequencyClassifier(SFREQ, experiment="deep").fit(x[:36], y[:36])
    assert classifier.score(x[36:], y[36:]) > 0.85

"""What a GPU would be asked to do, counted on the stand-in."""

import numpy as np
import pytest
import torch
from lightning import Callback
from second_device import DEVICE, SecondDevice
from torch.utils._python_dispatch import TorchDispatchMode

import lspnet
from lspnet.data.trials import InputSpec
from lspnet.functional.covariance import log_above_floor, log_by_products
from lspnet.models.base import FitContext
from lspnet.pipeline import Pipeline


def noise(rng, n_trials, n_channels, n_times, stages):
    spec = InputSpec(tuple(f"E{i}" for i in range(n_channels)), 128, n_times)
    x = rng.standard_normal((n_trials, n_channels, n_times), np.float32)
    return Pipeline(stages, spec, ["a", "b"]), x, np.arange(n_trials) % 2


def test_one_fit_of_the_stack_sends_the_trials_about_once(rng):
    stages = {"preprocess": {"repair": True}, "estimator": "hann", "model": "stack"}
    pipeline, x, y = noise(rng, 300, 8, 512, stages)
    with SecondDevice() as device:
        pipeline.to(DEVICE).fit(x, y)
    assert x.nbytes <= device.bytes_sent <= 3 * x.nbytes


@pytest.mark.parametrize("model", ["mlp", "cnn", "deep"])
def test_a_training_step_never_waits_for_the_host(rng, model):
    device, marks = SecondDevice(), []

    class Mark(Callback):
        def on_train_batch_start(self, trainer, *_):
            marks.append((trainer.current_epoch, len(device.waits)))

    options = {"name": model, "epochs": 2, "batch_size": 8, "dropout": 0.1}
    pipeline, x, y = noise(rng, 48, 3, 128, {"estimator": "lsp_hats", "model": options})
    with device:
        pipeline.to(DEVICE).fit(x, y, FitContext(trainer={"callbacks": [Mark()]}))
    second = [n_waits for epoch, n_waits in marks if epoch == 1]
    assert len(second) > 2 and device.waits[second[0] : second[-1]] == []


class Operations(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.count += 1
        return operation(*args, **(kwargs or {}))


@pytest.mark.parametrize("estimator", ["lsp_hats", "hermite"])
def test_more_channels_take_hardly_more_operations(rng, estimator, monkeypatch):
    monkeypatch.setenv("LSPNET_KERNEL", "torch")
    counts = []
    for n_channels in (4, 32):
        stages = {"estimator": estimator, "features": "power", "model": "naive_bayes"}
        pipeline, x, y = noise(rng, 12, n_channels, 64, stages)
        pipeline.fit(x, y)
        with Operations() as operations:
            pipeline.predict_proba(x[:2])
        counts.append(operations.count)
    assert counts[1] <= 1.5 * counts[0]


@pytest.mark.parametrize("gain", [1, 1e3, 1e6])
def test_the_logarithm_of_a_gpu_is_that_of_the_cpu_for_loud_trials(gain):
    x = torch.randn(6, 8, 100, dtype=torch.float64) / 10
    x[:, 0] *= gain**0.5
    found, exact = (log(x @ x.mT, 0.01) for log in (log_by_products, log_above_floor))
    torch.testing.assert_close(found, exact, atol=2e-3, rtol=0)


def test_whole_jobs_run_on_the_stand_in(rng, monkeypatch):
    monkeypatch.setattr("lspnet.api.running.choose_devices", lambda *_: [DEVICE])
    _, x, y = noise(rng, 40, 3, 128, {})
    x[y == 1, 0] *= 3
    trials, others = (lspnet.Trials.from_arrays(x[k : k + 20], y[:20], 128) for k in (0, 20))
    options = {"model": {"epochs": 10}, "evaluation": {"name": "kfold", "folds": 2}}
    with SecondDevice() as device:
        result = lspnet.evaluate(trials, **options, progress=False)
        scored = lspnet.score(result.model.to(DEVICE), others, progress=False)
        assert "class_mean_images" in scored.figures
        found = lspnet.tfr(trials, freqs=[10, 20], device=DEVICE, progress=False)
        decoded = lspnet.decode(trials, device=DEVICE, progress=False)
    assert device.bytes_sent and scored.metrics["balanced_accuracy"] > 0.9
    on_cpu = lspnet.tfr(trials, freqs=[10, 20], progress=False)
    np.testing.assert_allclose(found.power, on_cpu.power, rtol=0.01)
    np.testing.assert_allclose(decoded.scores, lspnet.decode(trials, progress=False).scores, 0.05)

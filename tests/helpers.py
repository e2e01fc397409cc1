"""Small made-up data sets, and the configs that the contract tests cover."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

from lspnet import functional
from lspnet.cli.config import CONF, group_options
from lspnet.data.trials import InputSpec
from lspnet.pipeline import Pipeline
from lspnet.stages.base import REGISTRY

ROOT = Path(__file__).parents[1]
SFREQ = 128.0
CHANNELS = ("C3", "Cz", "C4")
FAST = ("estimator=hann", "model=logistic", "model.C=1", "evaluation.repeats=2")


def rhythms(n_trials=36, n_times=96, n_classes=2, seed=0, amplitude=3.0):
    """White noise, with a rhythm whose frequency and channel tell the class."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_trials) % n_classes
    x = rng.standard_normal((n_trials, len(CHANNELS), n_times))
    cycles = np.outer(10 + 9 * y, np.arange(n_times) / SFREQ) + rng.random((n_trials, 1)) / 3
    x[np.arange(n_trials), y % len(CHANNELS)] += amplitude * np.sin(2 * np.pi * cycles)
    return x.astype(np.float32), y


def graded(n_trials=36, n_times=96, seed=0):
    """White noise, with a rhythm on the first channel whose amplitude tells a number."""
    rng = np.random.default_rng(seed)
    y, x = rng.uniform(20, 80, n_trials), rng.standard_normal((n_trials, len(CHANNELS), n_times))
    cycles = 11 * np.arange(n_times) / SFREQ + rng.random((n_trials, 1))
    x[:, 0] += np.exp(y[:, None] / 25 - 1) * np.sin(2 * np.pi * cycles)
    return x.astype(np.float32), y


def save_trials(path, x=None, y=None, **arrays):
    if x is None:
        x, y = rhythms()
    np.savez(path, **{"X": x, "y": y, "sfreq": SFREQ, "ch_names": CHANNELS, **arrays})
    return path


def as_epochs(x, y):
    import mne

    info, events = mne.create_info(list(CHANNELS), SFREQ, "eeg"), np.zeros((len(y), 3), int)
    events[:, 0], events[:, 2] = 2 * x.shape[2] * np.arange(len(y)), y + 1
    names = {str(label): int(label) + 1 for label in np.unique(y)}
    return mne.EpochsArray(x, info, events, event_id=names, verbose="error")


def make_pipeline(stages, x, y):
    spec = InputSpec(CHANNELS[: x.shape[1]], SFREQ, x.shape[2])
    return Pipeline(stages, spec, [f"class {label}" for label in np.unique(y)])


def read_metrics(folder, name="metrics"):
    return json.loads((folder / f"{name}.json").read_text())


def read_predictions(folder):
    return pd.read_csv(folder / "predictions.csv")


def shipped(group, name, **changes):
    return {**yaml.safe_load((CONF / group / f"{name}.yaml").read_text()), **changes}


def _quick(model, **changes):
    options = {field.name for field in fields(REGISTRY["model"][model])}
    quick = {"epochs": 12, "restarts": 2, "batch_size": 8, "C": 1.0}
    return shipped("model", model, **{k: v for k, v in quick.items() if k in options}, **changes)


def _contract_cases():
    """Every YAML file of every stage, so a new one is covered by itself, and their variants."""
    cases = {}

    def add(label, model="logistic", **stages):
        cases[label] = {
            "estimator": "hann",
            **stages,
            "model": _quick(model) if isinstance(model, str) else model,
        }

    for name in group_options("estimator"):
        for model in ("mlp", "cnn"):
            add(f"{name}-{model}", model, estimator=shipped("estimator", name))
        add(f"{name}-descriptors", estimator=shipped("estimator", name), features="descriptors")
    for name in group_options("features"):
        add(f"features-{name}", estimator="none", features=shipped("features", name))
    for name in group_options("spatial"):
        add(f"spatial-{name}", spatial=shipped("spatial", name))
    for name in group_options("model"):
        add(f"model-{name}", name, estimator="lsp_hats")
    for name in ("hann", "hermite", "mdct"):
        add(f"multichannel-{name}", estimator=name, features="multichannel")
    trainable = {"name": "lsp_hats", "trainable": True}
    add("multichannel-trainable", "mlp", estimator=trainable, features="multichannel")
    add("stack-papers", _quick("stack", views=["image", "mdct", "descriptors"]), estimator="mdct")
    add("deep-cnn", _quick("deep", head="cnn"), estimator={"name": "lsp_hats", "trainable": True})
    add("deep-wavelet", _quick("deep", n_spectrum_filters=0), estimator="cwt")
    add("bank", estimator={"name": "lsp_hats", "mode": "bank", "method": "published"})
    add("flattened", estimator={"name": "lsp_hats", "mode": "bank", "flatten": True})
    add("trainable", "cnn", estimator={"name": "lsp_hats", "trainable": True})
    add("saito", estimator={"name": "mdct", "criterion": "class_means", "per_channel": True})
    add("signed", estimator={"name": "mdct", "coefficients": "signed"})
    add("selected", "naive_bayes", features={"name": "descriptors", "select": 4})
    add("rbf", _quick("svm", kernel="rbf"))
    add(
        "masked",
        _quick("cnn", time_mask=0.2, freq_mask=0.1, crop=0.5, time_bins=1, mixed_channels=2),
    )
    filters = {"l_freq": 2, "h_freq": 40, "notch": 50, "resample": 100, "reference": "average"}
    add("filtered", preprocess=filters)
    return cases


CASES = _contract_cases()

GRID = {"sfreq": 128.0, "freqs": torch.arange(2.0, 40, 2), "hop": 4}
TAPERS, KERNEL = functional.dpss_tapers(32, 3), functional.choi_williams_kernel(31, 15)
TRANSFORMS = {
    "multitaper": lambda x: functional.multitaper_spectrogram(x, *TAPERS, **GRID),
    "wigner_ville": lambda x: functional.wigner_ville(x, **GRID),
    "cohen": lambda x: functional.cohen_distribution(x, KERNEL, **GRID),
    "morlet": lambda x: functional.morlet_scalogram(x, sfreq=128.0, freqs=[6.0, 12.0, 30.0], hop=4),
    "local_cosine": lambda x: functional.local_cosine_library(x, 3),
    "signal_descriptors": lambda x: functional.signal_descriptors(x, sfreq=128.0, split=4),
    "image_descriptors": lambda x: functional.image_descriptors(
        x, freqs=torch.arange(3.0), split=1
    ),
}
each_transform = pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=TRANSFORMS)


def assert_float32_accuracy(out, exact):
    assert out.dtype == torch.float32
    assert (out.cpu() - exact).abs().max() < 1e-4 * exact.abs().max()

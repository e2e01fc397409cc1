"""Studies with the leaks that are commonest in published work, and an honest paired design."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import signal

import lspnet
from lspnet.data.trials import Trials
from lspnet.evaluation.config import EvaluationConfig

LEAKY_FAMILIES = (
    "noisy or scaled copies",
    "shuffled crops",
    "a continuous confound",
    "sessions in one order",
    "paired averages",
)
_RATE = 128


def background(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Draw noise that falls with the frequency, and that the channels share in part."""
    x = signal.lfilter([1], [1, -rng.choice([0.5, 0.9])], rng.standard_normal(shape))
    x = x + rng.choice([0, 1]) * x.mean(-2, keepdims=True)
    return x / x.std()


def _repeated(family: str, rng: np.random.Generator, effect: float) -> Trials:
    n, n_channels, n_times = rng.choice([40, 80]), rng.choice([1, 4, 8]), rng.choice([128, 256])
    y = rng.permutation(np.arange(n) % 2)
    x = background(rng, n, n_channels, 2 * n_times) * rng.lognormal(0, 0.3, (n, n_channels, 1))
    phases = 10 * np.arange(2 * n_times) / _RATE + rng.random((n, 1))
    x[:, 0] += effect / 2 * y[:, None] * np.sin(2 * np.pi * phases)
    if family == "shuffled crops":
        starts = range(0, n_times + 1, n_times // rng.choice([2, 4, 8]))
        versions = [x[..., start : start + n_times] for start in starts]
    else:
        x, noise = x[..., :n_times], rng.choice([0.02, 0.1, 0.2]) * x.std(2, keepdims=True)
        gains = rng.choice([1, 1, 0.8, 1.2, -1], rng.choice([1, 3]))
        versions = [x, *(gain * x + noise * rng.standard_normal(x.shape) for gain in gains)]
    order = rng.permutation(n * len(versions))
    trials = lspnet.Trials.from_arrays(
        np.concatenate(versions)[order], np.tile(y, len(versions))[order], _RATE
    )
    spectra = np.log(signal.welch(trials.x, nperseg=32)[1]).reshape(len(order), -1)
    return replace(trials, x=(spectra - spectra.mean(0)) / spectra.std(0))


def _table(x: np.ndarray, y: np.ndarray, subjects: np.ndarray, **options: Any) -> Trials:
    return replace(lspnet.Trials.from_arrays(x[:, None], y, _RATE, subjects, **options), x=x)


def draw_leaky_study(family: str, seed: int, has_effect: bool) -> tuple[Trials, EvaluationConfig]:
    """Return a table of features, and how it is split."""
    rng, effect = np.random.default_rng([seed, 3]), 2.0 * has_effect
    by_person = EvaluationConfig("cross_subject", folds=5)
    if family in LEAKY_FAMILIES[:2]:
        return _repeated(family, rng, effect), EvaluationConfig("kfold")
    n_people = rng.choice([60, 150, 500] if family == "a continuous confound" else [12, 26, 40])
    if family == "a continuous confound":
        y, x = rng.permutation(np.arange(n_people) % 2), rng.standard_normal((n_people, 8))
        known = rng.standard_normal((rng.choice([1, 1, 2, 3]), n_people)) + rng.uniform(0.5, 2) * y
        shapes = (known.sum(0), np.tanh(known.sum(0) - 1), np.exp(known[0] / 2), known.prod(0))
        x[:, 0] += rng.choice([1, 4]) * (shape := shapes[rng.integers(4)]) / shape.std()
        x[:, 1] += effect * y
        confounds = {f"number{index}": own for index, own in enumerate(known)}
        return _table(x, y, np.arange(n_people), confounds=confounds), by_person
    k, length = rng.choice([2, 2, 3]), 8 if family == "sessions in one order" else 1
    people, places = np.divmod(np.arange(n_people * k * length), k * length)
    y, x = places // length, rng.standard_normal((len(people), 8))
    x += rng.choice([0.5, 2]) * rng.standard_normal((n_people, 8))[people]
    if family == "paired averages":
        x[:, 1] += effect * y
        return _table(x, y, people), by_person if seed % 3 else EvaluationConfig("kfold")
    y = (y + people * has_effect) % k  # only an order that varies can show an effect
    x[:, :2] += np.c_[3 * places / (k * length), effect * y]
    return _table(x, y, people, sessions=places // length, start=1.0 * (places % length)), by_person

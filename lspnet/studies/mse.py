"""How close each estimator comes to the true spectrum of a simulated process."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lspnet import functional, lsp
from lspnet.lsp.tapers import Method

from .config import StudyConfig

SFREQ, N_TIMES = 512.0, 256
_FREQS = torch.arange(101.0, dtype=torch.float64)
_BATCH = 250
_HANN_LENGTHS = (16, 32, 64, 128, 256)


@dataclass(frozen=True)
class Setting:
    parameters: lsp.LSPParameters
    n_trials: int  # that the paper's means are over
    welch_counts: tuple[int, ...]
    published: dict[str, float]
    published_by_count: dict[int, tuple[float, float]] = field(default_factory=dict)


SETTINGS = {
    2020: Setting(
        lsp.LSPParameters(120, 500, 0.2, 800, 15000, 25),
        100,
        (2, 4, 8, 12, 16),
        {"hann": 3.438, "wosa": 2.061, "wv": 4.434, "cwt": 2.431, "lsp": 1.606, "lsp_hats": 1.655},
        {
            1: (4.365, 1.121),
            5: (2.677, 0.500),
            10: (1.931, 0.073),
            20: (1.683, 0.025),
            30: (1.652, 0.016),
            40: (1.643, 0.016),
            50: (1.660, 0.014),
            100: (1.624, 0.009),
        },
    ),
    2018: Setting(
        lsp.LSPParameters(100, 600, 0.2, 1000, 10000, 25),
        100,
        tuple(range(1, 17)),
        {"hann": 3.8, "wosa": 2.6, "lsp": 1.9, "lsp_hats": 1.9},
    ),
}
Transform = Callable[[Tensor], Tensor]


def true_spectrum(parameters: lsp.LSPParameters) -> Tensor:
    times = np.arange(N_TIMES) / SFREQ
    return torch.from_numpy(
        lsp.wigner_ville_spectrum(parameters, times, _FREQS.numpy(), mirror=False)
    )


def _multitaper(tapers: Any, weights: Any) -> Transform:
    tapers, weights = torch.as_tensor(tapers), torch.as_tensor(weights)
    return lambda x: functional.multitaper_spectrogram(
        x, tapers, weights, sfreq=SFREQ, freqs=_FREQS
    )


def _optimal(parameters: lsp.LSPParameters, method: Method = "signed") -> Transform:
    return _multitaper(*lsp.optimal_tapers(parameters, N_TIMES, SFREQ, method=method))


def _wigner_ville(x: Tensor) -> Tensor:
    return functional.wigner_ville(x, sfreq=SFREQ, freqs=_FREQS)


def _morlet(x: Tensor) -> Tensor:
    power = functional.morlet_scalogram(x, sfreq=SFREQ, freqs=_FREQS[1:], n_cycles=5)
    return torch.nn.functional.pad(power, (0, 0, 1, 0))  # no wavelet reaches 0 Hz


def squared_errors(
    transform: Transform, x: np.ndarray, truth: Tensor, scaled: bool = False
) -> tuple[np.ndarray, float]:
    """Each trial's mean squared error, and the one least-squares factor if ``scaled``."""
    moments = []
    for batch in torch.from_numpy(x).float().split(_BATCH):
        images = transform(batch).double()
        moments.append(torch.stack([images.square().mean((1, 2)), (images * truth).mean((1, 2))]))
    squares, products = torch.cat(moments, 1).numpy()
    scale = float(products.sum() / squares.sum()) if scaled else 1.0
    return scale**2 * squares - 2 * scale * products + float(truth.square().mean()), scale


def exact_hann_error(parameters: lsp.LSPParameters, n_window: int) -> float:
    """The expected MSE of the Hann spectrogram, from the covariance and without any trial.

    For a Gaussian transform X, the variance of |X|² is (E|X|²)² + |E X²|².
    """
    covariance = np.pad(lsp.covariance(parameters, N_TIMES, SFREQ), (n_window // 2, n_window))
    waves = np.exp(-2j * np.pi * np.outer(_FREQS.numpy(), np.arange(n_window)) / SFREQ)
    rows = waves * functional.hann_tapers(n_window)[0].numpy() / np.sqrt(SFREQ)
    errors = []
    for start, truth in enumerate(true_spectrum(parameters).T.numpy()):
        weighted = rows @ covariance[start : start + n_window, start : start + n_window]
        mean, pseudo = (weighted * rows.conj()).sum(1).real, abs((weighted * rows).sum(1))
        errors.append((mean - truth) ** 2 + mean**2 + pseudo**2)
    return float(np.mean(errors))


def mse(config: StudyConfig) -> dict[str, Any]:
    setting = SETTINGS[config.setting]
    parameters, truth = setting.parameters, true_spectrum(setting.parameters)
    x = lsp.simulate(parameters, config.n_trials, N_TIMES, SFREQ, seed=config.seed)
    fitted = lsp.fit_hats(x, SFREQ).parameters
    candidates: dict[str, dict[str, Transform]] = {
        "hann": {f"{n} samples": _multitaper(*functional.hann_tapers(n)) for n in _HANN_LENGTHS},
        "wosa": {
            f"{k} windows": _multitaper(*functional.wosa_tapers(N_TIMES, k))
            for k in setting.welch_counts
        },
        "wv": {"one scale factor": _wigner_ville},
        "cwt": {"one scale factor": _morlet},
        "lsp_published": {"true parameters, the papers' tapers": _optimal(parameters, "published")},
        "lsp": {"true parameters": _optimal(parameters)},
        "lsp_hats": {"fitted, carrier unknown": _optimal(fitted)},
    }
    typical = torch.from_numpy(x[x.var(1).argsort()[len(x) // 2]])
    errors, chosen, examples, by_tuning = {}, {}, {}, {}
    for name, options in candidates.items():
        tried = {
            key: squared_errors(t, x, truth, name in ("wv", "cwt")) for key, t in options.items()
        }
        by_tuning[name] = {key: float(error.mean()) for key, (error, _) in tried.items()}
        chosen[name] = min(tried, key=by_tuning[name].__getitem__)
        errors[name], scale = tried[chosen[name]]
        examples[name] = scale * options[chosen[name]](typical).numpy()

    rng = np.random.default_rng(config.seed)
    resampled = {
        name: rng.choice(e, (4000, setting.n_trials)).mean(1) for name, e in errors.items()
    }
    return {
        "mse": {name: float(e.mean()) for name, e in errors.items()},
        "standard_error": {
            name: float(e.std(ddof=1) / np.sqrt(len(e))) for name, e in errors.items()
        },
        "published": {**setting.published, "lsp_published": setting.published["lsp"]},
        "range_at_the_papers_size": {
            n: np.quantile(m, [0.025, 0.975]) for n, m in resampled.items()
        },
        "tuning": chosen,
        "mse_by_tuning": by_tuning,
        "exact_hann_mse": {n: exact_hann_error(parameters, n) for n in _HANN_LENGTHS},
        "zero_mse": float(truth.square().mean()),
        "n_trials": config.n_trials,
        "parameters": asdict(parameters),
        "fitted_parameters": asdict(fitted),
        "plots": {
            "errors": errors,
            "examples": {"truth": truth.numpy(), **examples},
            "trials": x[:3],
            "tapers": lsp.optimal_tapers(parameters, N_TIMES, SFREQ),
        },
    }


def realizations(config: StudyConfig) -> dict[str, Any]:
    """As in the paper, the error is that of the trials to which HATS was fitted."""
    setting, repeats = SETTINGS[config.setting], config.repeats or 100
    truth, rows = true_spectrum(setting.parameters), []
    for count in setting.published_by_count or (1, 5, 10, 25, 50):
        rng = np.random.default_rng([config.seed, count])
        drawn = lsp.simulate(setting.parameters, repeats * count, N_TIMES, SFREQ, seed=rng)
        means = [
            squared_errors(_optimal(lsp.fit_hats(x, SFREQ).parameters), x, truth)[0].mean()
            for x in np.split(drawn, repeats)
        ]
        published, published_error = setting.published_by_count.get(count, (None, None))
        rows.append(
            {
                "n_trials": count,
                "mse": float(np.mean(means)),
                "standard_error": float(np.std(means, ddof=1) / np.sqrt(repeats)),
                "published": published,
                "published_standard_error": published_error,
            }
        )
    return {"realizations": rows, "repeats": repeats}

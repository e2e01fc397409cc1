"""The error of each estimator on recordings, whose true spectrum is unknown.

The mean Wigner-Ville distribution of other trials is an unbiased stand-in for it. Half of the
trials fit the tapers and choose the windows, and the other half is scored.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lspnet.data.trials import Trials
from lspnet.errors import UsageError
from lspnet.functional.trend import fit_exponents, power_law
from lspnet.pipeline import Pipeline

from .config import StudyConfig

_MIN_TRIALS = 8
_MAX_CHANNELS = 8
_WINDOW_SHARES = (0.125, 0.25, 0.5, 1.0)


def _candidates(longest: float, sfreq: float) -> dict[str, dict[str, dict[str, Any]]]:
    windows = [longest * share for share in _WINDOW_SHARES if longest * share * sfreq >= 4]
    return {
        "hann": {f"{w:.3g} s": {"name": "hann", "window": w} for w in windows},
        "dpss": {
            f"{k} tapers of {w:.3g} s": {"name": "dpss", "window": w, "n_tapers": k}
            for w in windows
            for k in (2, 4, 8)
            if w * sfreq > 2 * (k + 1)
        },
        "lsp_hats": {"fitted": {"name": "lsp_hats"}},
        "lsp_hats_flattened": {"fitted": {"name": "lsp_hats", "flatten": True}},
    }


def unbiased_errors(images: Tensor, wigner: Tensor) -> Tensor:
    """Squared error (n_trials, n_channels, n_freqs) of images (…, n_frames) against the truth.

    In |image|² − 2 image · truth + |truth|², every product takes its factors from different
    trials, so the noise of the stand-in cancels in expectation.
    """
    n, total = len(wigner), wigner.sum(0)
    truth_squared = (total.square() - wigner.square().sum(0)) / (n * (n - 1))
    return (images * (images - 2 * (total - wigner) / (n - 1)) + truth_squared).mean(-1)


def recorded_mse(config: StudyConfig, trials: Trials) -> dict[str, Any]:
    spec = trials.spec
    if len(trials) < _MIN_TRIALS or len(spec.ch_names) > _MAX_CHANNELS or spec.n_times < 16:
        raise UsageError(
            f"name=mse needs at least {_MIN_TRIALS} trials of 16 samples, and at most "
            f"{_MAX_CHANNELS} channels; the data has {len(trials)} of {spec.n_times}, and "
            f"{len(spec.ch_names)}. Pick some with data.channels, or add trials."
        )
    order = np.random.default_rng(config.seed).permutation(len(trials))[: config.n_trials]
    halves = [trials.x[np.sort(rows)] for rows in np.array_split(order, 2)]

    def fitted(estimator: dict[str, Any]) -> Pipeline:
        pipeline = Pipeline({"estimator": estimator}, spec, [], until="estimator")
        return pipeline.fit(halves[0], np.zeros(len(halves[0]), int))

    def images(pipeline: Pipeline, half: int) -> Tensor:
        return torch.from_numpy(pipeline.transform(halves[half])).double()

    reference = fitted({"name": "wv"})
    wigner, grid = [images(reference, half) for half in (0, 1)], reference.step("estimator").output
    band = (max(1.0, 2 * spec.sfreq / spec.n_times), grid.freqs[-1])
    exponents = fit_exponents(torch.from_numpy(halves[0]), spec.sfreq, band)
    trend = power_law(torch.tensor(grid.freqs), exponents, band).double()
    weights = {"plain": torch.ones_like(trend), "relative_to_trend": trend**-2}

    def errors(pipeline: Pipeline, half: int) -> dict[str, Tensor]:
        squares = unbiased_errors(images(pipeline, half), wigner[half])
        return {measure: (squares * weight).mean((1, 2)) for measure, weight in weights.items()}

    rows: dict[str, Any] = {}
    for name, options in _candidates(min(1, spec.n_times / spec.sfreq), spec.sfreq).items():
        pipelines = {tuning: fitted(estimator) for tuning, estimator in options.items()}
        seen = {tuning: errors(pipeline, 0) for tuning, pipeline in pipelines.items()}
        rows[name] = {}
        for measure in weights:
            tuning = list(seen)[int(np.argmin([e[measure].mean() for e in seen.values()]))]
            scored = errors(pipelines[tuning], 1)[measure]
            rows[name][measure] = {
                "tuning": tuning,
                "mse": float(scored.mean()),
                "standard_error": float(scored.std()) / len(scored) ** 0.5,
            }
        if fits := pipelines[tuning].findings().get("lsp_fit"):
            rows[name]["r_fit"] = float(np.mean([fit["r_fit"] for fit in fits]))
    return {"estimators": rows, "n_trials": len(halves[1]), "exponents": exponents.tolist()}

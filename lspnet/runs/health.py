"""Checks that a device computes what the CPU's reference code does."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lspnet import functional
from lspnet.data.trials import InputSpec
from lspnet.models.base import FitContext
from lspnet.pipeline import Pipeline

_SFREQ, _FREQS = 128.0, torch.arange(4.0, 40, 2)
_GRID: dict = {"sfreq": _SFREQ, "freqs": _FREQS, "hop": 4}
_TRANSFORM_TOLERANCE, _FIT_TOLERANCE = 1e-4, 0.05
_FITS: dict[str, dict] = {
    "fit: lsp_hats and an MLP, by Lightning": {"model": {"epochs": 10, "restarts": 2}},
    "fit: a stack, after a filter": {
        "preprocess": {"l_freq": 2},
        "estimator": "hann",
        "model": {"name": "stack", "views": ["tangent", "image", "waveform"]},
    },
}


class Check(NamedTuple):
    title: str
    seconds: float | None
    difference: float | None  # as a share of the peak
    problem: str | None


def _fit(stages: dict, x: Tensor) -> Tensor:
    y, spec = np.arange(len(x)) % 2, InputSpec(("1", "2", "3", "4"), _SFREQ, x.shape[-1])
    trials, pipeline = x.float().cpu().numpy(), Pipeline(stages, spec, ["a", "b"]).to(x.device)
    pipeline.fit(trials[:48], y[:48], FitContext())
    return torch.from_numpy(pipeline.predict_proba(trials[48:]))


def _check(title: str, work: Callable[[Tensor], Tensor], x: Tensor, tolerance: float) -> Check:
    try:
        exact = work(x.cpu().double())
        if x.is_cuda:
            work(x)  # the first call loads the kernels
        start = time.perf_counter()
        found = work(x).cpu()
        seconds = time.perf_counter() - start
    except Exception as error:
        return Check(title, None, None, f"{type(error).__name__}: {str(error)[:300]}")
    difference = float((found - exact).abs().max() / exact.abs().max())
    return Check(title, seconds, difference, None if difference < tolerance else "it differs")


def check_device(device: torch.device) -> Iterator[Check]:
    x = torch.randn(64, 4, 256, generator=torch.Generator().manual_seed(0))
    x[1::2, 0] += torch.sin(2 * torch.pi * 10 * torch.arange(256) / _SFREQ)
    x, (tapers, weights) = x.to(device), functional.dpss_tapers(64, 8)
    transforms: dict[str, Callable[[Tensor], Tensor]] = {
        "multitaper": lambda s: functional.multitaper_spectrogram(s, tapers, weights, **_GRID),
        "Wigner-Ville": partial(functional.wigner_ville, **_GRID),
        "Morlet": partial(functional.morlet_scalogram, **_GRID),
        "local cosines": partial(functional.local_cosine_library, depth=3),
    }
    for title, transform in transforms.items():
        yield _check(title, transform, x, _TRANSFORM_TOLERANCE)
    for title, stages in _FITS.items():
        yield _check(title, partial(_fit, stages), x, _FIT_TOLERANCE)

"""The error of each path in a weak band beside a strong component, for benchmark.py."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import torch
from torch import Tensor

from lspnet import functional
from lspnet.functional.compiled import kernel_paths

SFREQ, N_TIMES, N_WINDOW, HOP = 256.0, 1024, 128, 4
GRID: dict[str, Any] = {"sfreq": SFREQ, "freqs": torch.arange(4.0, 41, 2), "hop": HOP}
_TIMES = torch.arange(N_TIMES, dtype=torch.float64) / SFREQ
COMPONENTS = {  # of 20 mV
    "none": 0 * _TIMES,
    "offset": 1 + 0 * _TIMES,
    "mains": torch.sin(2 * torch.pi * 50 * _TIMES),
    "drift": torch.sin(2 * torch.pi * 0.25 * _TIMES),
    "burst": torch.sin(2 * torch.pi * 100 * _TIMES) * torch.exp(-((_TIMES - 2) ** 2)),
}


def _pink_noise(n_signals: int) -> Tensor:
    """Draw 1/f noise of 15 µV."""
    spectrum = torch.randn(n_signals, N_TIMES // 2, dtype=torch.complex128)
    spectrum = spectrum / torch.arange(1, N_TIMES // 2 + 1).sqrt()
    x = torch.fft.irfft(torch.nn.functional.pad(spectrum, (1, 0)))
    return 15 * x / x.std()


def _by_stft(x: Tensor, tapers: Tensor, weights: Tensor) -> Tensor:
    powers = [
        torch.stft(x, N_WINDOW, HOP, window=taper, pad_mode="constant", return_complex=True).abs()
        for taper in tapers.to(x)
    ]
    total = torch.einsum("k,knft->nft", weights.to(x), torch.stack(powers).square())
    return total[:, 2:21, : N_TIMES // HOP] / SFREQ


def errors(device: torch.device) -> Iterator[list[str]]:
    """Give the median relative error at 4–40 Hz, against the same transform in float64."""
    noise = _pink_noise(64)
    signals = [(noise + 20_000 * added).float().to(device) for added in COMPONENTS.values()]
    paths = kernel_paths() if device.type == "cpu" else ["torch"]

    def row(transform: Callable[[Tensor], Tensor], exact: Callable[[Tensor], Tensor]) -> list[str]:
        return [f"{(transform(x) / exact(x.double()) - 1).abs().median():.0e}" for x in signals]

    def rows(title: str, transform: Any, exact: Any) -> Iterator[list[str]]:
        for path in paths:
            with mock.patch.dict(os.environ, LSPNET_KERNEL=path):
                cells = row(transform, exact)
            yield [title, f"`{path}`", *cells]

    for n in (1, 4, 8, 32):
        design = functional.dpss_tapers(N_WINDOW, n) if n > 1 else functional.hann_tapers(N_WINDOW)
        given: dict[str, Any] = {"tapers": design[0].float(), "weights": design[1].float()}
        by_stft = partial(_by_stft, **given)
        yield [f"{n} taper(s)", "`torch.stft`", *row(by_stft, by_stft)]
        ours = partial(functional.multitaper_spectrogram, **given, **GRID)
        yield from rows(f"{n} taper(s)", ours, by_stft)
    kernel = functional.smoothed_kernel(127, 63)
    for title, transform in {
        "smoothed Wigner-Ville": partial(functional.cohen_distribution, kernel=kernel, **GRID),
        "Morlet": partial(functional.morlet_scalogram, **GRID),
    }.items():
        yield from rows(title, transform, transform)

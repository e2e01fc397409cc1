"""Classical taper sets: unit-energy float64 tapers, and weights that sum to one."""

import torch
from torch import Tensor


def hann_tapers(n_window: int) -> tuple[Tensor, Tensor]:
    """One Hann window, without zeros at its ends."""
    return wosa_tapers(n_window, 1)


def wosa_tapers(n_window: int, n_tapers: int) -> tuple[Tensor, Tensor]:
    """Welch's half-overlapping Hann windows, which together span ``n_window`` samples."""
    length = 2 * n_window // (n_tapers + 1)
    if length < 1:
        raise ValueError(f"{n_tapers} windows do not fit in {n_window} samples. Use fewer.")
    hann = torch.hann_window(length + 2, periodic=False, dtype=torch.float64)[1:-1]
    tapers = torch.zeros(n_tapers, n_window, dtype=torch.float64)
    starts = torch.linspace(0, n_window - length, n_tapers).round().long()
    for taper, start in zip(tapers, starts, strict=True):
        taper[start : start + length] = hann / hann.norm()
    return tapers, _equal_weights(n_tapers)


def dpss_tapers(n_window: int, n_tapers: int) -> tuple[Tensor, Tensor]:
    """Slepian sequences with the time-half-bandwidth product ``(n_tapers + 1) / 2``."""
    from scipy.signal.windows import dpss

    if n_tapers + 1 >= n_window:
        raise ValueError(f"{n_tapers} tapers do not fit in {n_window} samples. Use fewer.")
    tapers = dpss(n_window, (n_tapers + 1) / 2, n_tapers)
    return torch.from_numpy(tapers.copy()), _equal_weights(n_tapers)


def _equal_weights(n_tapers: int) -> Tensor:
    return torch.full((n_tapers,), 1 / n_tapers, dtype=torch.float64)

"""Classical taper sets: unit-energy float64 tapers, and weights that sum to one."""

import torch
from torch import Tensor


def hann_tapers(n_window: int) -> tuple[Tensor, Tensor]:
    """Make one Hann window, without zeros at its ends.

    Parameters
    ----------
    n_window : int
        Length in samples.

    Returns
    -------
    tapers : Tensor, shape (1, n_window)
        Each has unit energy.
    weights : Tensor, shape (1,)
        They sum to one.

    Examples
    --------
    >>> functional.hann_tapers(64)[0].shape
    torch.Size([1, 64])
    """
    return wosa_tapers(n_window, 1)


def wosa_tapers(n_window: int, n_tapers: int) -> tuple[Tensor, Tensor]:
    """Make Welch's half-overlapping Hann windows.

    Parameters
    ----------
    n_window : int
        The samples that the windows span together.
    n_tapers : int

    Returns
    -------
    tapers : Tensor, shape (n_tapers, n_window)
        Each has unit energy.
    weights : Tensor, shape (n_tapers,)
        They sum to one.

    Examples
    --------
    >>> functional.wosa_tapers(64, 2)[1].tolist()
    [0.5, 0.5]
    """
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
    """Make Slepian sequences with the time-half-bandwidth product ``(n_tapers + 1) / 2``.

    Parameters
    ----------
    n_window : int
        Length in samples.
    n_tapers : int

    Returns
    -------
    tapers : Tensor, shape (n_tapers, n_window)
        Each has unit energy.
    weights : Tensor, shape (n_tapers,)
        They sum to one.

    Examples
    --------
    >>> functional.dpss_tapers(64, 3)[0].shape
    torch.Size([3, 64])
    """
    from scipy.signal.windows import dpss

    if n_tapers + 1 >= n_window:
        raise ValueError(f"{n_tapers} tapers do not fit in {n_window} samples. Use fewer.")
    tapers = dpss(n_window, (n_tapers + 1) / 2, n_tapers)
    return torch.from_numpy(tapers.copy()), _equal_weights(n_tapers)


def _equal_weights(n_tapers: int) -> Tensor:
    return torch.full((n_tapers,), 1 / n_tapers, dtype=torch.float64)

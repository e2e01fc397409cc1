"""The Gaussian likelihood of the model with a white-noise floor, and its maximisation.

Long trials are cut into blocks that count as independent, so the cost is linear in their length.
Each block's offset is left free, so it does not matter whether the mean was taken off.
"""

from dataclasses import astuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from .hats import fit_hats
from .model import LSPParameters

_WHOLE_UP_TO, _BLOCK = 256, 128  # samples
_OFFSET_VARIANCE = 100.0  # this and the next are in units of the power
_MIN_NOISE = 1e-5


def block_shape(n_times: int) -> tuple[int, int]:
    """The number of blocks and their length. The last few samples may be left over."""
    n_blocks = 1 if n_times <= _WHOLE_UP_TO else -(-n_times // _BLOCK)
    return n_blocks, n_times // n_blocks


def block_covariances(values: Tensor, n_times: int, sfreq: float, power: float) -> Tensor:
    """(n_blocks, length, length) for ``values``: L, a_q, b_q, c_q, c_r, f0 and the noise."""
    level, height, centre, c_q, c_r, f0, noise = values
    n_blocks, length = block_shape(n_times)
    index = torch.arange(length)
    starts = length * torch.arange(n_blocks).unsqueeze(1)
    midpoints = (starts + torch.arange(2 * length - 1).double() / 2) / sfreq
    lags = index.double() / sfreq
    # Without the limits, subnormal numbers would slow the factorisation several times over.
    q = level + height * torch.exp(-(c_q * (midpoints - centre) ** 2 / 2).clamp(max=60))
    r = torch.exp(-(c_r * lags**2 / 8).clamp(max=60)) * torch.cos(2 * torch.pi * f0 * lags)
    toeplitz = torch.cat([r.flip(0), r[1:]]).unfold(0, length, 1).flip(0)
    return q.unfold(1, length, 1) * toeplitz + noise * torch.eye(length) + _OFFSET_VARIANCE * power


def fit_likelihood(
    x: np.ndarray, sfreq: float, *, power: float | None = None
) -> tuple[LSPParameters, float]:
    """Refine the fit of HATS by maximum likelihood, with white noise added to the model.

    Parameters
    ----------
    x : ndarray, shape (n_trials, n_times)
        Trials of one channel, with zero mean, in any unit.
    sfreq : float
        Sampling rate in hertz.
    power : float, optional
        The noise is at least a fixed share of this power, by default that of the trials. Classes
        that are compared must share it, or on clean data the one with the lowest floor would win.

    Returns
    -------
    parameters : LSPParameters
    noise : float
        The variance of the noise, in the unit of ``x`` squared.

    Examples
    --------
    >>> fitted, noise = lsp.fit_likelihood(lsp.simulate(parameters, 50, 128, sfreq=512), 512)
    >>> bool(abs(fitted.f0 - 25) < 2)
    True
    """
    x = np.asarray(x, dtype=np.float64)
    x = x - x.mean(1, keepdims=True)
    n_times, power = x.shape[1], power or float(np.mean(x**2))
    n_blocks, length = block_shape(n_times)
    hats = fit_hats(x, sfreq, max_lag=length).parameters
    if not x.any():
        return hats, 0.0
    blocks = torch.from_numpy(x[:, : n_blocks * length] / np.sqrt(power)).unflatten(
        1, (n_blocks, -1)
    )
    sample = blocks.permute(1, 2, 0) @ blocks.transpose(0, 1) / len(x)

    # The search runs in samples and unit power, on scales at which all steps are about alike.
    def unpack(guess: Tensor) -> Tensor:
        level, height, c_q, excess, noise = guess[:5].exp()
        return torch.stack(
            [level, height, guess[5] * n_times / 10, c_q, c_q + excess, guess[6] / 100, noise]
        )

    def cost(guess: np.ndarray) -> tuple[float, np.ndarray]:
        point = torch.tensor(guess, requires_grad=True)
        with torch.enable_grad():
            covariance = block_covariances(unpack(point), n_times, 1.0, 1.0)
        root = torch.linalg.cholesky(covariance.detach())
        inverse = torch.cholesky_inverse(root)
        value = 2 * root.diagonal(dim1=1, dim2=2).log().sum() + (inverse * sample).sum()
        (gradient,) = torch.autograd.grad(covariance, point, inverse - inverse @ sample @ inverse)
        return float(value) / n_blocks, gradient.numpy() / n_blocks

    units = [power, power, 1 / sfreq, sfreq**2, sfreq**2, sfreq, power]
    level, height, centre, c_q, c_r, f0 = np.array(astuple(hats)) / units[:-1]
    widest = np.log(1 / n_times**2)
    lower = np.array([-14, -14, widest, widest, np.log(_MIN_NOISE), 0, 0])
    upper = np.array([5, 9, np.log(4), np.log(64), 1, 10, 50])
    sizes = np.maximum([level, height, c_q, c_r - c_q, 1], [0.01, 0.01, 1e-300, 1e-300, 0])
    guess = np.r_[np.log(sizes), 10 * centre / n_times, 100 * max(f0, 0.1 / length)]
    starts = [
        np.r_[guess[:4], noise, guess[5:]].clip(lower, upper)
        for noise in np.linspace(lower[4], 0, 5)
    ]
    start = min(starts, key=lambda start: cost(start)[0])
    options = {"maxiter": 100, "ftol": 1e-9}
    bounds = list(zip(lower, upper, strict=True))
    fit = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    *values, noise = (unpack(torch.from_numpy(fit.x)).numpy() * units).tolist()
    return LSPParameters(*values), noise

"""The transforms of `lspnet.functional` as layers."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from lspnet import functional
from lspnet.errors import UsageError

Freqs = Sequence[float] | Tensor | None


def grid_of(sfreq: float, freqs: Freqs, hop: float | None) -> tuple[list[float], int]:
    """Return the frequencies, and the samples between frames."""
    if not sfreq > 0 or (hop is not None and not hop > 0):
        raise UsageError(f"sfreq={sfreq} and hop={hop} must be above zero, in hertz and seconds.")
    hertz = np.arange(1.0, min(40, sfreq / 2) + 1e-9) if freqs is None else np.asarray(freqs, float)
    if hertz.ndim != 1 or not len(hertz) or hertz.max() > sfreq / 2:
        raise UsageError(f"freqs must be a list of frequencies up to Nyquist, {sfreq / 2:g} Hz.")
    return hertz.tolist(), max(1, round((hop or 1 / 32) * sfreq))


def widened(x: Tensor) -> Tensor:
    """Return half precision as float32. Mixed precision would bury the weak frequencies."""
    return x.float() if x.dtype in (torch.float16, torch.bfloat16) else x


def as_trials(trials: Any, sfreq: float | None) -> tuple[np.ndarray, float]:
    """Return the samples and the rate of `Trials`, of Epochs or of an array."""
    if not (rate := sfreq or getattr(trials, "sfreq", None)):
        raise UsageError("An array has no sampling rate. Give sfreq in hertz.")
    return np.asarray(trials.get_data() if hasattr(trials, "get_data") else trials, float), rate


class MultitaperSpectrogram(nn.Module):
    """Maps signals (..., n_times) to their two-sided power density (..., n_freqs, n_frames).

    Parameters
    ----------
    sfreq : float
        Sampling rate in hertz.
    freqs : sequence of float, optional
        In hertz. The default is 1 to 40.
    window : float
        The seconds that the default tapers span. They are ``n_tapers`` Slepian sequences.
    n_tapers : int
    hop : float, optional
        Seconds between frames. The default is 1/32.
    tapers : array-like, shape (n_tapers, n_window), optional
        Other tapers. `from_trials` fits those of LSP-HATS.
    weights : array-like, shape (n_tapers,), optional
        Of any sign. The default counts the tapers alike.
    trainable : bool
        Whether a factor on each weight is a parameter.

    Examples
    --------
    >>> lspnet.nn.MultitaperSpectrogram(128, hop=0.125)(torch.randn(8, 3, 256)).shape
    torch.Size([8, 3, 40, 16])
    """

    def __init__(
        self,
        sfreq: float,
        freqs: Freqs = None,
        *,
        window: float = 0.5,
        n_tapers: int = 3,
        hop: float | None = None,
        tapers: Any = None,
        weights: Any = None,
        trainable: bool = False,
    ) -> None:
        super().__init__()
        self.sfreq, (self.freqs, self.stride) = sfreq, grid_of(sfreq, freqs, hop)
        is_given = tapers is not None  # the others follow from the options, and need no storing
        tapers = tapers if is_given else functional.dpss_tapers(round(window * sfreq), n_tapers)[0]
        weights = np.full(len(tapers), 1 / len(tapers)) if weights is None else weights
        self.tapers = nn.Buffer(torch.as_tensor(tapers), persistent=is_given)
        self.weights = nn.Buffer(torch.as_tensor(weights), persistent=is_given)
        self.log_gains = nn.Parameter(torch.zeros(len(tapers))) if trainable else None

    @classmethod
    def from_trials(
        cls,
        trials: Any,
        sfreq: float | None = None,
        *,
        window: float | None = None,
        n_tapers: int = 32,
        **options: Any,
    ) -> Self:
        """Make the layer with the LSP-HATS tapers of these trials, over all their channels.

        Parameters
        ----------
        trials : Trials or array-like, shape (n_trials, ..., n_times)
            Give training trials only. The labels play no part.
        sfreq : float, optional
            In hertz, for an array.
        window : float, optional
            Seconds. The default is the trial, and at most one.
        n_tapers : int
            At most.
        **options
            ``freqs``, ``hop`` and ``trainable``.

        Returns
        -------
        MultitaperSpectrogram

        Examples
        --------
        >>> layer = lspnet.nn.MultitaperSpectrogram.from_trials(trials[:30], n_tapers=4)
        >>> layer(torch.from_numpy(X[30:])).shape
        torch.Size([10, 3, 40, 32])
        """
        from lspnet.lsp import fit_hats, optimal_tapers

        x, rate = as_trials(trials, sfreq)
        x, n_times = x.reshape(-1, x.shape[-1]), x.shape[-1]
        n_window = (min(round((window or 1) * rate), n_times) - 1) | 1
        n_window -= 2 * (n_window > n_times)
        fit = fit_hats(x - x.mean(1, keepdims=True), rate, max_lag=n_window)
        shapes, values = optimal_tapers(
            fit.parameters, n_times, rate, n_window=n_window, n_tapers=n_tapers
        )
        # Always as many, so that the state of one such layer loads into another.
        spare = min(n_tapers, n_window) - len(values)
        tapers = np.pad(np.where(abs(shapes) > 1e-12, shapes, 0), ((0, spare), (0, 0)))
        return cls(rate, tapers=tapers, weights=np.pad(values, (0, spare)), **options)

    def reset_parameters(self) -> None:
        if self.log_gains is not None:
            nn.init.zeros_(self.log_gains)

    def forward(self, x: Tensor) -> Tensor:
        weights = self.weights if self.log_gains is None else self.weights * self.log_gains.exp()
        freqs = torch.tensor(self.freqs, dtype=torch.float64)  # no buffer: .float() would round it
        return functional.multitaper_spectrogram(
            widened(x), self.tapers, weights, sfreq=self.sfreq, freqs=freqs, hop=self.stride
        )

    def extra_repr(self) -> str:
        return f"sfreq={self.sfreq:g}, freqs={self.freqs}, stride={self.stride}"


class MorletScalogram(nn.Module):
    """Maps signals (..., n_times) to their wavelet power (..., n_freqs, n_frames).

    Parameters
    ----------
    sfreq : float
        Sampling rate in hertz.
    freqs : sequence of float, optional
        In hertz. The default is 1 to 40.
    n_cycles : float or sequence of float
    hop : float, optional
        Seconds between frames. The default is 1/32.

    Examples
    --------
    >>> lspnet.nn.MorletScalogram(128, [10, 20])(torch.randn(8, 3, 256)).shape
    torch.Size([8, 3, 2, 64])
    """

    def __init__(
        self,
        sfreq: float,
        freqs: Freqs = None,
        *,
        n_cycles: float | Sequence[float] = 7.0,
        hop: float | None = None,
    ) -> None:
        super().__init__()
        self.sfreq, self.n_cycles, (self.freqs, self.stride) = (
            sfreq,
            n_cycles,
            grid_of(sfreq, freqs, hop),
        )

    def forward(self, x: Tensor) -> Tensor:
        return functional.morlet_scalogram(
            widened(x), sfreq=self.sfreq, freqs=self.freqs, n_cycles=self.n_cycles, hop=self.stride
        )

    def extra_repr(self) -> str:
        return f"sfreq={self.sfreq:g}, freqs={self.freqs}, n_cycles={self.n_cycles}"


class LocalCosine(nn.Module):
    """Maps signals (..., n_times) to as many coefficients of an orthonormal local cosine basis.

    Parameters
    ----------
    depth : int
        How often the trial is halved. The default basis has ``2**depth`` equal segments.
    levels : Tensor of int, shape (n_times,), optional
        Another tiling, as `lspnet.functional.best_basis` gives it.

    Examples
    --------
    >>> layer, x = lspnet.nn.LocalCosine(3), torch.randn(8, 3, 256)
    >>> torch.allclose(layer.inverse(layer(x)), x, atol=1e-4)
    True
    """

    def __init__(self, depth: int = 3, levels: Tensor | None = None) -> None:
        super().__init__()
        self.depth, self.levels = (
            depth,
            nn.Buffer(
                torch.as_tensor(depth if levels is None else levels), persistent=levels is not None
            ),
        )

    def forward(self, x: Tensor) -> Tensor:
        return functional.local_cosine(widened(x), self.levels, self.depth)

    def inverse(self, coefficients: Tensor) -> Tensor:
        """Return the signals that have these coefficients."""
        return functional.inverse_local_cosine(widened(coefficients), self.levels, self.depth)

    def extra_repr(self) -> str:
        return f"depth={self.depth}"

"""The spectrogram with Hermite tapers for each frequency, as a layer."""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.functional.filterbank import filter_bank_power
from lspnet.functional.narrowband import narrowband_power
from lspnet.functional.precision import real_dtype
from lspnet.functional.whitening import whiten
from lspnet.lsp.hermite import geometric_weights, hermite_tapers, projections, smoothing
from lspnet.lsp.selection import choose_tapers, sample_for_choice
from lspnet.lsp.spectrum import UsualSpectrum, whitening_sizes

from .transforms import Freqs, as_trials, grid_of


class HermiteSpectrogram(nn.Module):
    """Maps trials (..., n_channels, n_times) to their two-sided density (..., n_freqs, n_frames).

    It whitens each channel, applies each frequency's own Hermite tapers, and colours the result
    again. `from_trials` learns the spectra and the tapers. The constructor makes a layer that a
    saved state can be loaded into.

    Parameters
    ----------
    sfreq : float
        Sampling rate in hertz.
    n_channels, n_times : int
        The shape of a trial.
    freqs : sequence of float, optional
        In hertz. The default is 1 to 40.
    hop : float, optional
        Seconds between frames. The default is 1/32.

    Examples
    --------
    >>> layer = lspnet.nn.HermiteSpectrogram.from_trials(trials[:30], freqs=[10, 20])
    >>> layer(torch.from_numpy(X[30:])).shape
    torch.Size([10, 3, 2, 32])
    """

    def __init__(
        self,
        sfreq: float,
        n_channels: int,
        n_times: int,
        freqs: Freqs = None,
        *,
        hop: float | None = None,
    ) -> None:
        super().__init__()
        self.sfreq, self.shape = sfreq, (n_channels, n_times)
        self.freqs, self.stride = grid_of(sfreq, freqs, hop)
        if n_times < 4:
            raise UsageError(f"The trials have {n_times} samples, and at least 4 are needed.")

        def buffer(value: float, *shape: int) -> Tensor:
            return nn.Buffer(torch.full(shape, value, dtype=torch.float64))

        n_bins, n_taps, n_forecast = whitening_sizes(n_times, sfreq)
        self.gains = buffer(1, n_channels, n_bins)
        self.error_filter = buffer(0, n_channels, n_taps)
        self.response = buffer(0, n_channels, n_forecast)
        self.spectrum = buffer(1, n_channels, len(self.freqs))
        self.scales, self.counts = buffer(0.125, len(self.freqs)), buffer(1, len(self.freqs))
        self._make_filters()
        self.register_load_state_dict_post_hook(_after_loading)

    @classmethod
    def from_trials(
        cls, trials: Any, sfreq: float | None = None, *, n_average: int = 4, **options: Any
    ) -> Self:
        """Make the layer with the spectra of these trials, and the tapers that suit them best.

        Parameters
        ----------
        trials : Trials or array-like, shape (n_trials, n_channels, n_times)
            Give training trials only. The labels play no part.
        sfreq : float, optional
            In hertz, for an array.
        n_average : int
            The number of trials whose mean the tapers are to be best for.
        **options
            ``freqs`` and ``hop``.

        Returns
        -------
        HermiteSpectrogram

        Examples
        --------
        >>> lspnet.nn.HermiteSpectrogram.from_trials(X, 128, hop=0.25)(torch.zeros(3, 128)).shape
        torch.Size([3, 40, 4])
        """
        x, rate = as_trials(trials, sfreq)
        if x.ndim != 3 or not np.isfinite(x).all() or n_average < 1:
            raise UsageError(
                "Give finite trials (n_trials, n_channels, n_times) and an n_average of 1 or more; "
                f"got shape {x.shape} and n_average={n_average}."
            )
        layer = cls(rate, *x.shape[1:], **options)
        layer._learn(torch.from_numpy(x), n_average)
        return layer

    @torch.no_grad()
    def _learn(self, x: Tensor, n_average: int, longest: float = np.inf) -> None:
        usual, freqs = UsualSpectrum(x, self.sfreq), np.array(self.freqs)
        buffers = (self.gains, self.error_filter, self.response, self.spectrum)
        for buffer, values in zip(buffers, (*usual.whitening(), usual.at(freqs)), strict=True):
            buffer.copy_(torch.from_numpy(values))
        sample, channels = sample_for_choice(x, n_average)
        live = channels if usual.is_flat[channels].all() else channels[~usual.is_flat[channels]]
        whitened = self._whitened(sample)[:, torch.from_numpy(live).to(x.device)]
        scales, counts = choose_tapers(whitened, self.sfreq, freqs, n_average, longest)
        self.scales.copy_(torch.from_numpy(scales))
        self.counts.copy_(torch.from_numpy(counts))
        self._make_filters()

    def _make_filters(self) -> None:
        scales, counts = (chosen.double().cpu().numpy() for chosen in (self.scales, self.counts))
        self.bank = _Bank(self, scales * self.sfreq, geometric_weights(counts)).to(
            self.scales.device
        )
        self._smoothing = smoothing(scales, counts)

    @property
    def smoothing(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard deviations of each frequency's smoothing, in seconds and in hertz."""
        return self._smoothing

    def _whitened(self, x: Tensor) -> Tensor:
        return whiten(x, self.gains, self.error_filter, self.response)

    def forward(self, x: Tensor) -> Tensor:
        if x.shape[-2:] != self.shape or x.is_complex():
            raise UsageError(
                f"This layer takes real trials of {self.shape[0]} channels and {self.shape[1]} "
                f"samples, and got shape {tuple(x.shape)}. Make it from trials of that shape."
            )
        whitened = self._whitened(x.to(real_dtype(x)))
        return self.bank(whitened) * (self.spectrum / self.sfreq).to(whitened.dtype).unsqueeze(2)

    def extra_repr(self) -> str:
        return f"sfreq={self.sfreq:g}, shape={self.shape}, freqs={self.freqs}, stride={self.stride}"


class _Bank(nn.Module):
    """The tapers' power, over their energy inside the trial. It follows from the layer's state."""

    energies: Tensor
    order: Tensor

    def __init__(self, layer: HermiteSpectrogram, widths: np.ndarray, weights: np.ndarray) -> None:
        super().__init__()
        n_times, cycles, self.hop = (
            layer.shape[1],
            np.array(layer.freqs) / layer.sfreq,
            layer.stride,
        )
        tapers = hermite_tapers(widths, weights, n_times)
        groups = projections(tapers, widths, cycles, n_times, self.hop)
        self.n_groups, self.reaches = len(groups), tapers.reaches.ravel().tolist()
        tables = {"energies": tapers.energies(n_times, self.hop).sum(1).astype(np.float32)}
        for index, group in enumerate(groups):
            tables |= {f"waves_{index}": group.waves, f"tapers_{index}": group.tapers}
        if groups:
            tables["order"] = np.concatenate([group.members for group in groups]).argsort()
        else:
            tables["filters"] = tapers.filters(cycles)
        for name, table in tables.items():
            self.register_buffer(name, torch.from_numpy(table), persistent=False)

        # Whitened trials have no mean, so the lowest frequencies lack what a constant would give.
        lost = self._power(torch.ones(n_times)) / n_times
        self.energies = torch.maximum(self.energies - lost, self.energies / 10)

    def _power(self, x: Tensor) -> Tensor:
        def table(name: str) -> Tensor:
            return getattr(self, name).to(x.dtype)

        if not self.n_groups:
            return filter_bank_power(x, table("filters"), self.reaches, self.hop)
        groups = [(table(f"waves_{i}"), table(f"tapers_{i}")) for i in range(self.n_groups)]
        return narrowband_power(x, groups).index_select(-2, self.order)

    def forward(self, x: Tensor) -> Tensor:
        return self._power(x) / self.energies


def _after_loading(layer: Any, _: Any) -> None:
    layer._make_filters()

"""The power law by which the spectrum of EEG falls, and the filter that divides it out."""

import torch
from torch import Tensor


def mirrored_spectrum(x: Tensor) -> Tensor:
    """Of ``x`` followed by its mirror image, so that a filter meets no step at the ends."""
    return torch.fft.rfft(torch.cat([x, x.flip(-1)], -1))


def fit_exponents(x: Tensor, sfreq: float, band: tuple[float, float]) -> Tensor:
    """Each channel's β in power ∝ 1 / f^β, from trials (n_trials, n_channels, n_times)."""
    n_times = x.shape[-1]
    freqs = torch.fft.rfftfreq(n_times, 1 / sfreq, device=x.device)
    inside = (freqs >= band[0]) & (freqs <= band[1])
    window = torch.hann_window(n_times, device=x.device)
    power = torch.fft.rfft(x * window)[..., inside].abs().double().square().mean(0)
    offsets = freqs[inside].double().log()
    offsets = offsets - offsets.mean()
    return (-(power.log() @ offsets) / (offsets @ offsets)).nan_to_num(0, 0, 0).clamp(0, 4).float()


def power_law(freqs: Tensor, exponents: Tensor, band: tuple[float, float]) -> Tensor:
    """The trend (n_channels, n_freqs): one at the band's geometric centre, and level outside it."""
    relative = freqs.clamp(*band).to(exponents.dtype) / (band[0] * band[1]) ** 0.5
    return relative ** -exponents.unsqueeze(1)


def flatten_spectrum(
    x: Tensor, exponents: Tensor, sfreq: float, band: tuple[float, float]
) -> Tensor:
    """``x`` (..., n_channels, n_times) with its power divided by the trend, at zero phase."""
    n_times = x.shape[-1]
    freqs = torch.fft.rfftfreq(2 * n_times, 1 / sfreq, device=x.device)
    gains = power_law(freqs, exponents, band).rsqrt()
    return torch.fft.irfft(mirrored_spectrum(x) * gains).narrow(-1, 0, n_times)

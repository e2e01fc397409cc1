"""Statistics that summarise a waveform or a time-frequency image in a few named numbers."""

import math

import torch
from torch import Tensor

from .cohen import analytic_signal
from .repeatable import median, ranked

# Each name, with the power of the input's scale that the descriptor grows with.
SIGNAL_DESCRIPTORS = {
    "TiF1 mean": 1,
    "TiF2 variance": 2,
    "TiF3 skewness": 0,
    "TiF4 kurtosis": 0,
    "TiF5 variation": 0,
    "TiF6 mean deviation": 1,
    "TiF7 median deviation": 1,
    "TiF8 rms": 1,
    "TiF9 interquartile range": 1,
    "TiF10 entropy": 0,
    "FrF1 low-band power": 2,
    "FrF2 high-band power": 2,
    "FrF3 flux": 0,
    "FrF4 centroid": 0,
    "FrF5 roll-off": 0,
    "FrF6 flatness": 0,
    "FrF7 spectral entropy": 0,
}
IMAGE_DESCRIPTORS = {
    "TiTF1 mean": 1,
    "TiTF2 variance": 2,
    "TiTF3 skewness": 0,
    "TiTF4 kurtosis": 0,
    "TiTF5 variation": 0,
    "TiTF6 mean deviation": 1,
    "TiTF7 median deviation": 1,
    "TiTF8 interquartile range": 1,
    "TiTF9 entropy": 0,
    "FrTF1 low-band energy": 1,
    "FrTF2 high-band energy": 1,
    "FrTF3 flux": 2,
    "FrTF4 centroid": 0,
    "FrTF5 roll-off": 0,
    "FrTF6 flatness": 0,
    "FrTF7 Renyi entropy": 0,
}
_ROLL_OFF = 0.85
_TINY = 1e-12  # all floors apply after scaling to a mean magnitude of one
_FLATNESS_FLOOR = 1e-4  # above the rounding noise of a float32 transform


def signal_descriptors(x: Tensor, *, sfreq: float, split: float, n_frame: int = 512) -> Tensor:
    """Describe each waveform by the statistics that ``SIGNAL_DESCRIPTORS`` names.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
        Real.
    sfreq : float
        Sampling rate in hertz.
    split : float
        The border between the low and the high band, in hertz.
    n_frame : int
        The flux compares half-overlapping frames of this many samples, or of half the trial if
        that is shorter.

    Returns
    -------
    Tensor, shape (..., 17)

    Examples
    --------
    >>> functional.signal_descriptors(torch.randn(8, 256), sfreq=128, split=4).shape
    torch.Size([8, 17])
    """
    x, scale = _rescale(x, (-1,))
    n_times = x.shape[-1]
    envelope = analytic_signal(x).abs()
    magnitude = torch.fft.rfft(x).abs() / n_times
    power = magnitude.square()
    freqs = torch.fft.rfftfreq(n_times, 1 / sfreq, device=x.device, dtype=x.dtype)
    n_frame = max(1, min(n_frame, n_times // 2))
    frames = _shares(torch.fft.rfft(x.unfold(-1, n_frame, max(1, n_frame // 2))).abs())
    values = [
        *_statistics(envelope),
        torch.linalg.vector_norm(envelope, dim=-1) / math.sqrt(n_times),  # finite slope at zero
        _interquartile_range(envelope),
        _entropy(envelope),
        (power * (freqs <= split)).sum(-1),
        (power * (freqs > split)).sum(-1),
        frames.diff(dim=-2).square().sum(-1).mean(-1),
        (_shares(magnitude) * freqs).sum(-1),
        _roll_off(power, freqs),
        _flatness(magnitude / magnitude.mean(-1, keepdim=True).clamp(min=_TINY)),
        _entropy(magnitude) / math.log2(len(freqs)),
    ]
    return _restore(values, scale, SIGNAL_DESCRIPTORS)


def image_descriptors(image: Tensor, *, freqs: Tensor, split: float, lag: int = 1) -> Tensor:
    """Describe each time-frequency image by the statistics that ``IMAGE_DESCRIPTORS`` names.

    Sums over time are means, so that the values do not depend on the hop.

    Parameters
    ----------
    image : Tensor, shape (..., n_freqs, n_times)
    freqs : Tensor, shape (n_freqs,)
        In hertz.
    split : float
        The border between the low and the high band, in hertz.
    lag : int
        The flux compares frames that are this many apart.

    Returns
    -------
    Tensor, shape (..., 16)

    Examples
    --------
    >>> functional.image_descriptors(torch.rand(8, 40, 32), freqs=torch.arange(40.0), split=4).shape
    torch.Size([8, 16])
    """
    image, scale = _rescale(image, (-2, -1))
    freqs = freqs.to(image.device, image.dtype)
    magnitude, spectrum = image.abs(), image.mean(-1)
    cells = magnitude.flatten(-2)
    lag = min(lag, image.shape[-1] - 1)
    later, earlier = (image.narrow(-1, start, image.shape[-1] - lag) for start in (lag, 0))
    values = [
        *_statistics(image.flatten(-2)),
        _interquartile_range(image).mean(-1),
        _entropy(cells),
        (spectrum * (freqs <= split)).sum(-1),
        (spectrum * (freqs > split)).sum(-1),
        (later - earlier).square().mean(-1).sum(-1),
        (_shares(magnitude.mT) * freqs).sum(-1).mean(-1),
        _roll_off(spectrum.clamp(min=0), freqs),
        _flatness(cells),
        math.log2(cells.shape[-1]) - cells.pow(3).mean(-1).clamp(min=1).log2() / 2,
    ]
    return _restore(values, scale, IMAGE_DESCRIPTORS)


def _rescale(x: Tensor, axes: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Fourth powers of a density in V²/Hz would underflow float32."""
    scale = x.abs().mean(axes, keepdim=True)
    return x / torch.where(scale > 0, scale, 1), scale.squeeze(axes)


def _restore(values: list[Tensor], scale: Tensor, degrees: dict[str, int]) -> Tensor:
    return torch.stack([v * scale**d for v, d in zip(values, degrees.values(), strict=True)], -1)


def _statistics(x: Tensor) -> list[Tensor]:
    mean = x.mean(-1)
    centred = x - mean.unsqueeze(-1)
    squares = centred.square()
    variance = squares.mean(-1)
    safe = variance.clamp(min=_TINY)
    return [
        mean,
        variance,
        (squares * centred).mean(-1) / safe**1.5,
        squares.square().mean(-1) / safe**2,
        safe.sqrt() / mean.abs().clamp(min=math.sqrt(_TINY)),
        centred.abs().mean(-1),
        median((x - median(x)).abs()).squeeze(-1),
    ]


def _interquartile_range(x: Tensor) -> Tensor:
    """Between the values of rank (N + 1) / 4 and 3 (N + 1) / 4, rounded outwards."""
    n = x.shape[-1]
    rank = max(1, (n + 1) // 4)
    low, high = ranked(x, rank, n + 1 - rank)
    return high - low


def _shares(magnitudes: Tensor) -> Tensor:
    return magnitudes / magnitudes.sum(-1, keepdim=True).clamp(min=_TINY)


def _entropy(magnitudes: Tensor) -> Tensor:
    shares = _shares(magnitudes)
    return -(shares * shares.clamp(min=_TINY**2).log2()).sum(-1)


def _roll_off(power: Tensor, freqs: Tensor) -> Tensor:
    below = (_shares(power).cumsum(-1) < _ROLL_OFF).sum(-1).clamp(max=len(freqs) - 1)
    return freqs.index_select(0, below.flatten()).view_as(below)


def _flatness(magnitudes: Tensor) -> Tensor:
    """The geometric mean of magnitudes whose arithmetic mean is one."""
    return magnitudes.clamp(min=_FLATNESS_FLOOR).log().mean(-1).exp()

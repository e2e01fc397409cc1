"""Random changes to batches (n_trials, n_channels, n_times). In ``eval`` mode they do nothing.

Each trial gets its own draw. The draws are made on the host, so that every device gets the same.
"""

import torch
from torch import Tensor, nn

from lspnet.errors import UsageError

from .transforms import widened


def _stretches(x: Tensor, places: Tensor, widest: float) -> Tensor:
    """For each trial, which of the ``places`` lie in a random stretch: (n_trials, 1, n_places)."""
    widths = torch.rand(len(x), 1, 1, device=x.device) * widest
    starts = torch.rand(len(x), 1, 1, device=x.device) * (places[-1] - widths).clamp(min=0)
    return (places >= starts) & (places < starts + widths)


class TimeShift(nn.Module):
    """Moves each trial in time, and mirrors it at the end that comes free.

    Parameters
    ----------
    seconds : float
        The largest shift, either way.
    sfreq : float
        Sampling rate in hertz.

    Examples
    --------
    >>> lspnet.nn.TimeShift(0.05, 128)(torch.randn(8, 3, 256)).shape
    torch.Size([8, 3, 256])
    """

    def __init__(self, seconds: float, sfreq: float) -> None:
        super().__init__()
        self.most = max(1, round(seconds * sfreq))

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        last = x.shape[-1] - 1
        most = min(self.most, last)
        shifts = torch.randint(-most, most + 1, (len(x), 1, 1), device=x.device)
        places = (torch.arange(last + 1, device=x.device) + shifts).abs()
        return x.gather(-1, (last - (last - places).abs()).expand_as(x))


class ChannelDropout(nn.Module):
    """Sets channels to their mean, and leaves each trial at least one.

    Parameters
    ----------
    p : float
        The chance of each channel.

    Examples
    --------
    >>> lspnet.nn.ChannelDropout(0.2)(torch.randn(8, 3, 256)).shape
    torch.Size([8, 3, 256])
    """

    def __init__(self, p: float) -> None:
        super().__init__()
        self.p = p

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        draws = torch.rand(*x.shape[:2], 1, device=x.device)
        is_lost = (draws < self.p) & (draws < draws.amax(1, keepdim=True))
        return torch.where(is_lost, x.mean(-1, keepdim=True), x)


class GaussianNoise(nn.Module):
    """Adds white noise.

    Parameters
    ----------
    level : float
        Its standard deviation, as a share of that of each channel in each trial.

    Examples
    --------
    >>> lspnet.nn.GaussianNoise(0.1)(torch.randn(8, 3, 256)).shape
    torch.Size([8, 3, 256])
    """

    def __init__(self, level: float) -> None:
        super().__init__()
        self.level = level

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        return x + self.level * x.std(-1, keepdim=True) * torch.randn(x.shape, device=x.device).to(
            x.dtype
        )


class TimeMask(nn.Module):
    """Sets one stretch of each trial to the mean of each channel.

    Parameters
    ----------
    seconds : float
        The longest stretch.
    sfreq : float
        Sampling rate in hertz.

    Examples
    --------
    >>> lspnet.nn.TimeMask(0.2, 128)(torch.randn(8, 3, 256)).shape
    torch.Size([8, 3, 256])
    """

    def __init__(self, seconds: float, sfreq: float) -> None:
        super().__init__()
        self.longest = seconds * sfreq

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        is_masked = _stretches(x, torch.arange(x.shape[-1], device=x.device), self.longest)
        return torch.where(is_masked, x.mean(-1, keepdim=True), x)


class FrequencyMask(nn.Module):
    """Takes one band out of each trial.

    Parameters
    ----------
    hertz : float
        The widest band.
    sfreq : float
        Sampling rate in hertz.
    fmax : float
        The band lies below this many hertz.

    Examples
    --------
    >>> lspnet.nn.FrequencyMask(4, 128)(torch.randn(8, 3, 256)).shape
    torch.Size([8, 3, 256])
    """

    def __init__(self, hertz: float, sfreq: float, fmax: float = 40.0) -> None:
        super().__init__()
        self.hertz, self.sfreq, self.fmax = hertz, sfreq, fmax

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        freqs = torch.fft.rfftfreq(x.shape[-1], 1 / self.sfreq, device=x.device).clamp(
            max=self.fmax
        )
        return torch.fft.irfft(
            torch.fft.rfft(widened(x)) * ~_stretches(x, freqs, self.hertz), x.shape[-1]
        )


class Mixup(nn.Module):
    """Blends each trial with another of its batch, and their labels alike.

    It takes and returns ``(x, y)``. Class indices become probabilities (n_trials, n_classes),
    which ``cross_entropy`` takes too. Numbers stay numbers.

    Parameters
    ----------
    alpha : float
        The shares follow the beta distribution with this parameter on both sides.
    n_classes : int, optional
        Needed for class indices.

    Examples
    --------
    >>> x, y = lspnet.nn.Mixup(0.2, 2)(torch.randn(8, 3, 256), torch.arange(8) % 2)
    >>> y.shape
    torch.Size([8, 2])
    """

    def __init__(self, alpha: float, n_classes: int | None = None) -> None:
        super().__init__()
        self.alpha, self.n_classes = alpha, n_classes

    def forward(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        if not self.training:
            return x, y
        if not y.is_floating_point():
            if not self.n_classes:
                raise UsageError("Mixup needs n_classes to blend class indices. Give it.")
            y = (y.unsqueeze(1) == torch.arange(self.n_classes, device=y.device)).to(x.dtype)
        alpha = torch.full((), self.alpha, device=x.device)
        shares = torch.distributions.Beta(alpha, alpha, validate_args=False).sample((len(x),))
        shares, others = shares.minimum(1 - shares), torch.randperm(len(x), device=x.device)

        def blended(own: Tensor) -> Tensor:
            return own.lerp(own[others], shares.to(own).view(-1, *[1] * (own.ndim - 1)))

        return blended(x), blended(y)

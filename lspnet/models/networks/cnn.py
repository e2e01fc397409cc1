"""A compact convolutional network over (channel, frequency, time)."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import conv1d, conv2d, dropout, gelu

from lspnet.errors import UsageError, import_torchaudio
from lspnet.functional.repeatable import bin_means
from lspnet.options import Count, Positive, Share
from lspnet.stages.base import Layout

from .base import BatchedLinear, Network
from .ensemble import ALL


class CNN(Network, name="cnn"):
    """Mixes the channels, then convolves over time with kernels that span all frequencies.

    A rhythm means something else at another frequency, so weights are shared in time only.
    Ensemble are groups of one convolution. There is no batch normalisation, so a trial's output
    never depends on its batch.
    """

    width: Count = 32
    depth: Count = 3
    mixed_channels: Count = 8
    time_bins: Count = 4
    crop: Positive | None = None
    time_mask: Share = 0.0
    freq_mask: Share = 0.0
    restarts: Count = 3
    epochs: Count = 60
    batch_size: Count = 32
    lr: Positive = 0.003
    dropout: Share = 0.2
    patience: Count | None = 10

    accepts = ("image",)

    def build(self, layout: Layout) -> Layout:
        n_frames = layout.shape[-1]
        if self.crop and self.time_bins > 1:
            raise UsageError("A crop has no fixed place in the trial. Set model.time_bins=1.")
        self.n_crop = min(
            n_frames, max(1, round((self.crop or layout.duration) / layout.frame_step))
        )
        self.n_bins = min(self.time_bins, -(-n_frames // 2 ** (self.depth - 1)))
        if self.time_mask or self.freq_mask:
            self.mask = import_torchaudio().functional.mask_along_axis_iid
        return layout

    def create_parameters(self) -> None:
        n_channels, n_freqs, _ = self.input.shape
        restarts, features = self.restarts, self.restarts * self.width
        self.mix: nn.Module = nn.Identity()
        n_in, groups = n_channels * n_freqs, 1
        if n_channels > self.mixed_channels:
            self.mix = nn.Conv2d(n_channels, restarts * self.mixed_channels, 1, bias=False)
            n_in, groups = restarts * self.mixed_channels * n_freqs, restarts
        self.layers = nn.ModuleList([nn.Conv1d(n_in, features, 3, padding=1, groups=groups)])
        for _ in range(1, self.depth):
            self.layers.append(nn.Conv1d(features, features, 3, 2, padding=1, groups=restarts))
        for layer in self.layers:
            nn.init.kaiming_normal_(layer.weight)  # type: ignore[arg-type]
        self.head = BatchedLinear(restarts, self.width * self.n_bins, self.n_classes)

    def bytes_to_fit(self, n_trials: int) -> float:
        n_channels, n_freqs, n_frames = self.input.shape
        rows = min(n_channels, self.mixed_channels) * n_freqs
        weights = 3 * self.width * (rows + self.depth * self.width)
        activations = min(n_trials, self.batch_size) * n_frames * (rows + 4 * self.width)
        return self.restarts * (20 * weights + 8 * activations)

    def augment(self, x: Tensor) -> Tensor:
        """Crops are cut inside the fit, so those of one trial never part across a split."""
        if spare := x.shape[-1] - self.n_crop:
            starts = torch.randint(spare + 1, (len(x), 1, 1, 1), device=x.device)
            frames = starts + torch.arange(self.n_crop, device=x.device)
            x = x.gather(-1, frames.expand(*x.shape[:-1], -1))
        for axis, share in ((2, self.freq_mask), (3, self.time_mask)):
            if share:
                x = self.mask(x, round(share * x.shape[axis]) + 1, 0.0, axis)
        return x

    def logits(self, x: Tensor) -> Tensor:
        return self.logits_of(x, ALL)

    def logits_of(self, x: Tensor, members: slice) -> Tensor:
        n_members = len(range(self.restarts)[members])

        def part(weights: Tensor) -> Tensor:
            return weights.unflatten(0, (self.restarts, -1))[members].flatten(0, 1)

        x = self.augment(x) if self.training else x
        x = (conv2d(x, part(self.mix.weight)) if isinstance(self.mix, nn.Conv2d) else x).flatten(
            1, 2
        )
        layers: Any = self.layers
        for layer in layers:
            groups = n_members if layer.groups > 1 else 1
            x = gelu(conv1d(x, part(layer.weight), part(layer.bias), layer.stride, 1, 1, groups))
        pooled = dropout(bin_means(x, self.n_bins), self.dropout, self.training)
        return self.head(pooled.reshape(x.shape[0], n_members, -1).transpose(0, 1), members)

"""From the paths' features to the logits of each restart."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu

from lspnet.models.networks.base import BatchedLinear

_FIRST_SPREAD = 0.05  # near zero, so that little of the random start outlasts a short fit


class Head(nn.Module):
    """An MLP. With ``convolve``, the first path's image passes convolutions over time before it."""

    def __init__(
        self,
        shapes: Sequence[tuple[int, int, int]],
        sizes: list[int],
        restarts: int,
        convolve: bool,
    ) -> None:
        super().__init__()
        widths, (n_filters, n_rows, n_bins) = [math.prod(shape) for shape in shapes], shapes[0]
        self.convolutions = nn.ModuleList()
        if convolve:
            for n_in, n_out in pairwise([n_filters * n_rows, *sizes[:-1]]):
                layer = nn.Conv1d(restarts * n_in, restarts * n_out, 3, padding=1, groups=restarts)
                self.convolutions.append(layer)
            widths[0] = sizes[-2] * n_bins
        steps = pairwise([sum(widths), *sizes])
        layers = [BatchedLinear(restarts, *step) for step in steps]
        nn.init.normal_(layers[0].weight, std=_FIRST_SPREAD)
        self.layers, self.widths, self.shapes = nn.ModuleList(layers), widths, shapes

    def uses(self) -> list[Tensor]:
        """For each path, the size of the first restart's weights on each of its filters."""
        weights = list(self.get_parameter("layers.0.weight").detach()[0].split(self.widths, 1))
        if self.convolutions:
            first = self.get_parameter("convolutions.0.weight").detach()
            weights[0] = first[: len(weights[0])].flatten(1)
        pairs = zip(weights, self.shapes, strict=True)
        return [own.unflatten(1, (shape[0], -1)).norm(dim=(0, 2)) for own, shape in pairs]

    def forward(self, features: Sequence[Tensor]) -> Tensor:
        image, *others = features
        if self.convolutions:
            planes = image.transpose(0, 1).flatten(1, 3)
            for convolution in self.convolutions:
                planes = gelu(convolution(planes))
            image = planes.unflatten(1, (image.shape[0], -1)).transpose(0, 1).to(image.dtype)
        first, *rest = self.layers
        x = first(torch.cat([part.flatten(2) for part in (image, *others)], 2))
        for layer in rest:
            x = layer(gelu(x))
        return x

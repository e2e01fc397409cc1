"""The papers' multilayer perceptron."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from torch import Tensor, nn


class MLP(nn.ModuleList):
    """Maps features (n_trials, ...) to logits (n_trials, n_outputs) through logistic hidden layers.

    The softmax and the cross-entropy are in the loss, as in `lspnet.SupervisedModule`.

    Parameters
    ----------
    n_inputs, n_outputs : int
        The number of features of a trial, and of classes.
    hidden : sequence of int
        The default is the network of Anderson and Sandsten 2020, and ``[20]`` that of 2018.
    linear : callable
        Makes a layer from its numbers of inputs and outputs.

    Examples
    --------
    >>> lspnet.nn.MLP(3 * 40, 2)(torch.randn(8, 3, 40)).shape
    torch.Size([8, 2])
    """

    def __init__(
        self,
        n_inputs: int,
        n_outputs: int,
        hidden: Sequence[int] = (20, 20),
        linear: Callable[[int, int], nn.Module] = nn.Linear,
    ) -> None:
        super().__init__(linear(*sizes) for sizes in pairwise([n_inputs, *hidden, n_outputs]))

    def forward(self, x: Tensor, **for_each_layer: Any) -> Tensor:
        *hidden, output = self
        x = x.flatten(1)
        for layer in hidden:
            # Logistic units, centred so that the next layer trains faster.
            x = 4 * layer(x, **for_each_layer).sigmoid() - 2
        return output(x, **for_each_layer)

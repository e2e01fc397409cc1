"""The loss that `model.loss` asks for, weighted for each trial and restart."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from lspnet.errors import UsageError, unknown
from lspnet.objects import built, is_named, parameters_of, resolve
from lspnet.targets.base import Target

_OF_NUMBERS = {"mae": nn.functional.l1_loss, "huber": nn.functional.huber_loss}


class Loss(nn.Module):
    def __init__(self, given: Any, target: Target) -> None:
        super().__init__()
        self.target, self.function = target, _function(given, target)

    def forward(self, logits: Tensor, y: Tensor, weights: Tensor) -> Tensor:
        """Sum over the restarts. ``logits`` are (restarts, n_trials, n_outputs)."""
        if self.function is None:
            return (self.target.losses(logits, y) * weights).sum()
        if not self.target.class_names:
            logits, y = logits.squeeze(-1), y.to(logits.dtype)
        total = 0 * logits.sum()
        for own, counts in zip(logits, weights, strict=True):
            if (used := counts > 0).any():  # the others are this restart's to validate on
                losses = self.function(own[used], y[used])
                total = total + (losses.reshape(-1) * counts[used]).sum()
        return total

    @torch.no_grad()
    def weighs_classes(self) -> bool:
        """Whether the same undecided answer costs more for some classes than for others."""
        if self.function is None or not (n := len(self.target.class_names)):
            return False
        try:
            losses = torch.stack(
                [self.function(torch.zeros(2, n), torch.full((2,), k)).mean() for k in range(n)]
            )
        except (RuntimeError, TypeError, ValueError):  # training will say what is wrong with it
            return False
        return bool(losses.max() - losses.min() > 1e-4 * losses.abs().max())


def _function(given: Any, target: Target) -> Callable[..., Tensor] | None:
    names = ["cross_entropy"] if target.class_names else ["mse", *_OF_NUMBERS]
    if given is None or given == names[0]:
        return None
    if isinstance(given, str):
        if given not in names:
            raise unknown("model.loss", given, names)
        given = _OF_NUMBERS[given]
    if is_named(given) and not isinstance(resolve(given["_target_"], "model.loss"), type):
        given = {**given, "_partial_": True}
    function = copy.deepcopy(built(given, "model.loss"))
    if not callable(function):
        raise UsageError(f"model.loss={given!r} is not valid. Give a name, or a function.")
    if hasattr(function, "reduction"):
        function.reduction = "none"
    elif "reduction" in parameters_of(function):
        function = partial(function, reduction="none")
    return function

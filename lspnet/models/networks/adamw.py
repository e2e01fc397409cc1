"""torch's fused AdamW without its Optimizer class, which imports the compiler, for seconds."""

from typing import Any

import torch
from torch.optim.adamw import adamw

_MOMENTS = ("exp_avg", "exp_avg_sq")
_DEFAULTS: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8}


class PlainAdamW:
    """``state`` is as in the ``state_dict`` of torch.optim.AdamW."""

    def __init__(self, groups: list[dict[str, Any]], state: dict[int, dict[str, Any]]) -> None:
        self.param_groups = groups
        self.parameters = [parameter for group in groups for parameter in group["params"]]
        self.state = {}
        for index, parameter in enumerate(self.parameters):
            fresh = {name: torch.zeros_like(parameter) for name in _MOMENTS}
            given = state.get(index) or {"step": torch.zeros(()), **fresh}
            self.state[parameter] = {
                key: value.to(parameter.device) for key, value in given.items()
            }

    def state_dict(self) -> dict[str, Any]:
        return {"state": dict(enumerate(self.state.values()))}

    @torch.no_grad()
    def step(self) -> None:
        """It also clears the gradients."""
        for group in self.param_groups:
            used = [parameter for parameter in group["params"] if parameter.grad is not None]
            means, squares, steps = ([self.state[p][k] for p in used] for k in (*_MOMENTS, "step"))
            options = {**_DEFAULTS, "lr": group["lr"], "weight_decay": group["weight_decay"]}
            tensors: Any = (used, [parameter.grad for parameter in used], means, squares, [], steps)
            adamw(*tensors, fused=True, amsgrad=False, maximize=False, **options)  # type: ignore
        for parameter in self.parameters:
            parameter.grad = None

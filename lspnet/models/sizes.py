"""For modules whose buffers take their size from the fit."""

from typing import Any

from torch import Tensor, nn


def take_stored_sizes(module: nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """A hook that runs before ``load_state_dict``."""
    for name, buffer in list(module.named_buffers()):
        if prefix + name in state:
            setattr(module, name, buffer.new_empty(state[prefix + name].shape))

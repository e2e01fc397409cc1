"""Which weights a fit starts from: new ones, saved ones, frozen ones, and a new head."""

from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from lspnet.errors import UsageError, listing, unknown
from lspnet.models.base import Start

from .ensemble import Ensemble

_PERSONAL = ("person.", "label_is_personal")  # a calibration is not carried on


def _is_frozen(layer: nn.Module) -> bool:
    trains = [parameter.requires_grad for parameter in layer.parameters()]
    return bool(trains) and not any(trains)


def resting_layers(network: nn.Module) -> set[nn.Module]:
    """Return the layers that stay in ``eval`` mode, and so keep their statistics."""
    return {part for layer in network.modules() if _is_frozen(layer) for part in layer.modules()}


def freeze(network: Ensemble) -> None:
    """Stop the training of what ``model.freeze`` names."""
    patterns = [network.freeze] if isinstance(network.freeze, str) else network.freeze
    for member in network.members():
        parameters = dict(member.named_parameters())
        for pattern in patterns:
            names = [
                n for n in parameters if fnmatchcase(n, pattern) or fnmatchcase(n, f"{pattern}.*")
            ]
            if not names:
                layers = [name for name, own in member.named_modules() if list(own.parameters())]
                raise unknown("layer in model.freeze", pattern, filter(None, layers))
            for name in names:
                parameters[name].requires_grad_(False)
        if not any(parameter.requires_grad for parameter in parameters.values()):
            raise UsageError(f"{network.name} has no parameter to train. Unfreeze or add a layer.")


def _reset_layer(layer: nn.Module) -> None:
    if not (reset := getattr(layer, "reset_parameters", getattr(layer, "_reset_parameters", None))):
        return
    if not parametrize.is_parametrized(layer):
        reset()
        return
    chains: Any = layer.parametrizations
    with parametrize.cached():  # or the reset would write into a weight that is thrown away
        reset()
        drawn = {name: getattr(layer, name).clone() for name in chains}
    for name, value in drawn.items():
        if all(hasattr(step, "right_inverse") for step in chains[name]):
            setattr(layer, name, value)
        elif getattr(chains[name], "original", value.new_zeros(0)).shape == value.shape:
            chains[name].original.copy_(value)


@torch.no_grad()
def reset(network: nn.Module, resting: set[nn.Module]) -> None:
    """Draw new weights for every layer that can, and is not frozen."""
    fixed: list[Tensor] = [own for own in network.parameters() if not own.requires_grad]
    fixed += [own for layer in resting for own in layer.buffers(recurse=False)]
    values = [own.clone() for own in fixed]
    for layer in reversed(list(network.modules())):
        if not _is_frozen(layer):
            _reset_layer(layer)
    for own, value in zip(fixed, values, strict=True):
        own.copy_(value)


def survivors(first: nn.Module, second: nn.Module) -> list[str]:
    """Name the values that two copies share, although they were made with different seeds.

    A tensor of one value throughout, such as a bias of zeros, has learned nothing.
    """
    others = second.state_dict()
    return [
        name
        for name, own in first.state_dict().items()
        if not name.endswith(("._u", "._v"))  # a spectral norm finds these anew
        if isinstance(own, Tensor) and len(own.unique()) > 1 and torch.equal(own, others[name])
    ]


def last_layers(members: list[nn.Module], run: Callable[[], Any]) -> list[nn.Module]:
    """Return the head of each member: the last layer with weights that ``run`` passes through."""
    last: dict[nn.Module, nn.Module] = {}
    hooks = [
        layer.register_forward_pre_hook(lambda own, _, member=member: last.update({member: own}))
        for member in members
        for layer in member.modules()
        if list(layer.parameters(recurse=False)) or parametrize.is_parametrized(layer)
        if not isinstance(layer, parametrize.ParametrizationList)
    ]
    try:
        with torch.no_grad():
            run()
    finally:
        for hook in hooks:
            hook.remove()
    return list(last.values())


def resize_head(head: nn.Module, n_outputs: int) -> bool:
    """Give a linear or convolutional layer new weights for so many outputs, if it is one."""
    size = next((name for name in ("out_features", "out_channels") if hasattr(head, name)), None)
    if not size or getattr(head, "groups", 1) > 1:
        return False
    owners: Any = getattr(head, "parametrizations", {})
    places = [(owners[n], "original") if n in owners else (head, n) for n in ("weight", "bias")]
    if not all(hasattr(*place) for place in places):
        return False
    for owner, name in places:
        if (old := getattr(owner, name)) is not None:
            setattr(owner, name, nn.Parameter(old.new_zeros(n_outputs, *old.shape[1:])))
    setattr(head, size, n_outputs)
    reset(head, set())
    return True


def _probe(network: Ensemble) -> Callable[[], Tensor]:
    """Return a call that gives the logits of some fixed noise."""
    device = next((buffer.device for buffer in network.buffers()), None)
    x = torch.randn(2, *network.input.shape, generator=torch.Generator().manual_seed(0)).abs()
    return lambda: network.to(device).eval().logits(x.to(device))


@torch.no_grad()
def _reorder_outputs(network: Ensemble, order: list[int]) -> None:
    probe = _probe(network)
    expected = probe()[..., order]
    for head in last_layers(network.members(), probe):
        for name, value in head.state_dict().items():
            axis = getattr(head, "output_axes", {}).get(name, 0)
            if value.ndim and value.shape[axis] == len(order):
                value.copy_(value.index_select(axis, torch.tensor(order, device=value.device)))
    if not torch.allclose(probe(), expected, atol=1e-3 * float(expected.abs().max())):
        raise UsageError(
            "model.init has the same classes in another order, and its last layer cannot be "
            "reordered. List them in its order, in data.events."
        )


def take_weights(network: Ensemble, start: Start) -> None:
    """Load a saved network's weights and statistics. For other classes, the head stays new."""
    own, new = network.state_dict(keep_vars=True), set[int]()
    if start.outputs is None:
        heads = last_layers(network.members(), _probe(network))
        new = {id(value) for head in heads for value in head.state_dict(keep_vars=True).values()}
    stays = {name for name, value in own.items() if id(value) in new or name.startswith(_PERSONAL)}
    saved = {name: value for name, value in start.state.items() if name not in stays}
    shapes = [{name: value.shape for name, value in side.items()} for side in (own, saved)]
    if odd := sorted({name for name, _ in shapes[0].items() ^ shapes[1].items()} - stays):
        raise UsageError(
            f"The weights of model.init do not fit this network: {listing(odd, 4)} differ. Give "
            "the architecture, and the model.restarts, that it was trained with."
        )
    network.load_state_dict(saved, strict=False)
    if start.outputs and start.outputs != sorted(start.outputs):
        _reorder_outputs(network, start.outputs)

"""One look at a user's network before it trains, for the mistakes that would stay silent."""

import copy

import torch
from torch import Tensor, nn

from lspnet.errors import UsageError, warn
from lspnet.models.seeding import seeded

_N_TRIALS, _TOLERANCE = 4, 1e-3


def probe(network: nn.Module, name: str, shape: tuple[int, ...], n_outputs: int) -> None:
    """Check in ``eval`` mode that each trial has one answer of its own, and that it is logits."""
    with seeded(0), torch.no_grad():
        network = copy.deepcopy(network).cpu().eval()
        for parameter in network.parameters():
            if parameter.is_floating_point() and not parameter.any():  # zeros would hide the rest
                parameter.normal_(std=0.1)
        x = torch.randn(_N_TRIALS, *shape).abs()
        others = torch.cat([x[:1], 1 + 3 * torch.randn(_N_TRIALS - 1, *shape).abs()])
        first, again, among_others = (_outputs(network, name, v, n_outputs) for v in (x, x, others))
        size = _TOLERANCE * float(first.abs().max())
        if (first - again).abs().max() > size:
            raise UsageError(
                f"{name} gives random answers in eval mode, so its predictions would not repeat. "
                "Use nn.Dropout, or F.dropout(x, p, self.training), and draw only while training."
            )
        if (first - among_others)[0].abs().max() > size or (
            (first[:1] - _outputs(network, name, x[:1], n_outputs)).abs().max() > size
        ):
            raise UsageError(
                f"The answer of {name} for a trial depends on the other trials of its batch, so "
                "test trials would inform each other. Let batch normalisation keep running "
                "statistics, and take no mean or attention over the first axis."
            )
        loud = torch.cat([_outputs(network, name, gain * x, n_outputs) for gain in (1, 100, -100)])
    loud = loud[loud.isfinite().all(1)]
    if n_outputs > 1 and len(loud) and loud.min() >= 0 and loud.max() <= 1:
        is_softmax = bool((loud.sum(1) - 1).abs().max() < _TOLERANCE)
        last = next(reversed(list(network.modules())))
        if is_softmax or isinstance(last, nn.Sigmoid):
            warn(
                f"{name} ends in a {'softmax' if is_softmax else 'sigmoid'}, and lspnet applies a "
                "softmax again, which caps the probabilities. Leave it out, and return logits."
            )


def _outputs(network: nn.Module, name: str, x: Tensor, n_outputs: int) -> Tensor:
    try:
        return network(x.clone()).reshape(len(x), n_outputs).float()
    except (
        AssertionError,
        AttributeError,
        IndexError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise UsageError(
            f"{name} does not turn a batch of shape {tuple(x.shape)} into {n_outputs} value(s) for "
            f"each trial ({str(error)[:200]}). It needs a head that does, for any size of batch."
        ) from error

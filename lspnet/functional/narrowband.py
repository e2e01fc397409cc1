"""A bank of narrow-band tapers, applied in the few dimensions that they span within a trial.

Shifted to any frame, a smooth taper is a mixture of the first Slepian sequences of the trial. So
the trial is projected once on those, at each frequency, and every taper of every frame is then a
short product. The cost grows with the square of the trial's length, where that of
`filter_bank_power` grows in proportion; for trials of a few seconds it is several times lower.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ._framing import in_blocks
from .precision import full_precision


def narrowband_power(x: Tensor, groups: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
    """Sum the power behind each frequency's tapers.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
        Real.
    groups : sequence of (waves, tapers)
        ``waves`` (n_freqs, rank, 2, n_times) are the sequences times each frequency's cosine and
        sine. ``tapers`` (n_freqs, n_tapers, n_frames, rank) are the coordinates in the sequences.

    Returns
    -------
    Tensor, shape (..., n_freqs of all groups, n_frames)
    """
    signals = x.reshape(-1, x.shape[-1])

    def of_block(block: Tensor) -> Tensor:
        powers = []
        for waves, tapers in groups:
            n_freqs, n_tapers, n_frames, rank = tapers.shape
            projected = (waves.flatten(0, 2) @ block.T).view(n_freqs, rank, -1)
            parts = tapers.flatten(1, 2) @ projected
            parts = parts.square() if parts.requires_grad else parts.square_()
            cos, sin = parts.view(n_freqs, n_tapers, n_frames, 2, -1).sum(1).unbind(2)
            powers.append(cos + sin)
        return torch.cat(powers).permute(2, 0, 1)

    widest = max(tapers.shape[:3].numel() for _, tapers in groups)
    with full_precision(x):
        power = in_blocks(of_block, signals, 2 * widest * x.element_size())
    return power.reshape(*x.shape[:-1], *power.shape[1:])

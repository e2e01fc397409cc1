"""How much of a GPU's memory a block of work may take."""

from functools import cache

import torch

_LEAST, _MOST = 2**22, 2**28
_COPIES = 16  # a block's working copies, and room for what else comes


@cache
def free_bytes(device: torch.device) -> int:
    """Ask the driver once for each job, since every question makes the host wait."""
    if device.type != "cuda" or not torch.cuda.is_available():
        return _COPIES * _MOST
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def gpu_block_bytes(device: torch.device) -> int:
    """A power of two, so that small changes in the free memory change no rounding."""
    return min(max(_LEAST, 1 << (free_bytes(device) // _COPIES).bit_length() >> 1), _MOST)


def gpu_resident_bytes(device: torch.device) -> int:
    """Return the size up to which trials or features stay on the device. A stack holds a dozen."""
    return free_bytes(device) // (2 * _COPIES)

"""How much of a GPU's memory a block of work may take."""

import torch

_LEAST, _MOST = 2**22, 2**28
_COPIES = 16  # a block's working copies, and room for what else comes


def gpu_block_bytes(device: torch.device) -> int:
    """A power of two, so that small changes in the free memory change no rounding."""
    if device.type != "cuda" or not torch.cuda.is_available():
        return _MOST
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    share = (torch.cuda.mem_get_info(device)[0] + cached) // _COPIES
    return min(max(_LEAST, 1 << share.bit_length() >> 1), _MOST)

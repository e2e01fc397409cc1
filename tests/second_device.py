"""A stand-in for a GPU that computes real numbers, so that fits can run on it.

Tensors stay on the CPU, and their storage is marked as being elsewhere. What CUDA would refuse is
refused: mixed devices, NumPy on device memory, and operations without a deterministic kernel.
"""

import inspect
from unittest import mock

import numpy as np
import torch
from lightning import Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.weak import WeakIdKeyDictionary

from lspnet.models.networks import trainer

DEVICE = torch.device("xpu")
MAY_MIX = {"copy_", "_has_compatible_shallow_copy_type", "__set__", "expand_as", "view_as"}
WAITING = {"item", "tolist", "__bool__", "__float__", "__int__", "nonzero", "unique", "linalg_eigh"}
ERRATIC = {"median", "nanmedian", "kthvalue", "cross_entropy", "nll_loss", "histc"}


class _Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


def _trainer_on_device(**arguments):
    if arguments["accelerator"] == DEVICE.type:
        strategy = SingleDeviceStrategy(DEVICE, _Accelerator())
        arguments |= {"accelerator": "auto", "strategy": strategy}
    return Trainer(**arguments)


class SecondDevice(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.marked = WeakIdKeyDictionary()
        self.bytes_sent, self.waits = 0, []

    def __enter__(self):
        """Lightning knows no such accelerator, so it is told the device by a strategy."""
        self.patch = mock.patch.object(trainer, "Trainer", wraps=_trainer_on_device)
        self.patch.start().__signature__ = inspect.signature(Trainer)
        return super().__enter__()

    def __exit__(self, *error):
        self.patch.stop()
        return super().__exit__(*error)

    def holds(self, value):
        return isinstance(value, torch.Tensor) and value.untyped_storage() in self.marked

    def mark(self, values):
        for value in tree_leaves(values):
            if isinstance(value, torch.Tensor):
                self.marked[value.untyped_storage()] = True
        return values

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.__name__, kwargs or {}
        leaves = tree_leaves((args, kwargs))
        is_there = any(map(self.holds, leaves))
        if name == "__get__" and is_there:
            answers = {"device": DEVICE, "is_cpu": False}
            return answers.get(function.__self__.__name__) or self.attribute(function, args)
        if name in ("_parse_to", "device"):
            return function(*args, **kwargs)
        asked = [leaf for leaf in leaves if isinstance(leaf, torch.device)]
        if name == "to" and isinstance(args[-1], torch.Tensor):
            asked = [DEVICE if self.holds(args[-1]) else torch.device("cpu")]
        if asked or name == "cpu":
            goes_there = asked == [DEVICE]
            args, kwargs = tree_map(self.on_cpu, (args, kwargs))
            out = function(*args, **kwargs)
            if goes_there == self.holds(out):
                return out
            is_copy = any(isinstance(leaf, torch.Tensor | np.ndarray) for leaf in leaves)
            is_copy = is_copy and name in ("to", "cpu", "tensor", "as_tensor")
            self.bytes_sent += out.nbytes if is_copy and goes_there else 0
            if is_copy and not (goes_there and kwargs.get("non_blocking")):
                self.waits.append(name)
            return self.mark(out.clone()) if goes_there else out.clone()
        if is_there:
            self.check(name, args, leaves)
            self.waits += [name] * (name in WAITING)
        out = function(*args, **kwargs)
        stays = name in ("copy_", "expand_as", "view_as") and not self.holds(args[0])
        return self.mark(out) if is_there and not stays else out

    def attribute(self, function, args):
        return False if function.__self__.__name__ == "is_cpu" else self.mark(function(*args))

    @staticmethod
    def on_cpu(value):
        return torch.device("cpu") if isinstance(value, torch.device) else value

    def check(self, name, args, leaves):
        assert name not in ("numpy", "__array__"), "NumPy cannot read a device's memory"
        is_pooled = name.startswith("adaptive_") and args[0].requires_grad
        assert name not in ERRATIC and not is_pooled, f"{name} is not deterministic on CUDA"
        if name in ("__getitem__", "__setitem__"):  # indices, and copied values, may be on the host
            assert self.holds(args[0]) or not any(map(self.holds, tree_leaves(args[1]))), name
        elif name not in MAY_MIX:
            on_host = [t for t in leaves if isinstance(t, torch.Tensor) and not self.holds(t)]
            assert not any(t.ndim and t.numel() for t in on_host), f"{name} mixes devices"

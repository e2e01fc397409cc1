"""What the transforms promise for GPUs, as far as it shows without one."""

import numpy as np
import pytest
import torch
from helpers import each_transform
from second_device import DEVICE, SecondDevice

from lspnet.models.networks.training import make_loader
from lspnet.stages.source import Source


def assert_float32_accuracy(out, exact):
    assert out.dtype == torch.float32
    assert (out.cpu() - exact).abs().max() < 1e-4 * exact.abs().max()


@each_transform
def test_it_compiles_as_one_graph(transform):
    x = torch.randn(4, 3, 100)
    # Tracing is what can fail here. Generating C++ would take minutes, and needs a compiler.
    compiled = torch.compile(transform, fullgraph=True, backend="aot_eager")
    assert_float32_accuracy(compiled(x), transform(x.double()))


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_loaders_pin_memory_for_a_gpu(device):
    source = Source(np.zeros((4, 2)), np.arange(4), torch.device(device), 4, np.inf)
    loader = make_loader(source, np.zeros(4, int), np.ones((1, 4)), 2, 0)
    assert loader.pin_memory == (device == "cuda")


@pytest.mark.parametrize(
    "mistake", [lambda x: x + torch.ones(3), lambda x: x.numpy(), lambda x: x.nanmedian(0)]
)
def test_the_stand_in_for_a_gpu_refuses_what_cuda_would(mistake):
    with SecondDevice():
        x = torch.ones(3).to(DEVICE) * 2
        mistake(x.cpu())
        with pytest.raises(AssertionError):
            mistake(x)

"""What the transforms promise for GPUs, as far as it shows without one."""

from unittest import mock

import numpy as np
import pytest
import torch
from helpers import assert_float32_accuracy, each_transform
from second_device import DEVICE, SecondDevice

from lspnet.stages.source import upload


@each_transform
def test_it_compiles_as_one_graph(transform):
    x = torch.randn(4, 3, 100)
    # Tracing is what can fail here. Generating C++ would take minutes, and needs a compiler.
    compiled = torch.compile(transform, fullgraph=True, backend="aot_eager")
    assert_float32_accuracy(compiled(x), transform(x.double()))


def test_what_goes_to_a_gpu_is_pinned_first():
    with mock.patch.object(torch.Tensor, "pin_memory") as pinned:
        upload(np.zeros(4), torch.device("cpu"))
        pinned.assert_not_called()
        upload(np.zeros(4), card := torch.device("cuda"))
    pinned.return_value.to.assert_called_once_with(card, non_blocking=True)


@pytest.mark.parametrize(
    "mistake", [lambda x: x + torch.ones(3), lambda x: x.numpy(), lambda x: x.nanmedian(0)]
)
def test_the_stand_in_for_a_gpu_refuses_what_cuda_would(mistake):
    with SecondDevice():
        x = torch.ones(3).to(DEVICE) * 2
        mistake(x.cpu())
        with pytest.raises(AssertionError):
            mistake(x)

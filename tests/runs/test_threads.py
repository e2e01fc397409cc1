"""The other tests run on one thread. These repeat the transforms and the presets on two."""

from contextlib import contextmanager

import numpy as np
import pytest
import torch
from helpers import SFREQ, each_transform, rhythms

import lspnet
from lspnet.functional import compiled
from lspnet.presets import group_options
from lspnet.runs import threads
from lspnet.runs.threads import limited_threads


def test_a_blas_that_shares_the_pool_of_torch_does_not_cap_it(monkeypatch):
    @contextmanager
    def openmp_blas(limit, user_api):
        torch.set_num_threads(limit)
        yield
        torch.set_num_threads(3)

    monkeypatch.setattr(threads, "threadpool_limits", openmp_blas)
    with limited_threads(2):
        assert torch.get_num_threads() == 2
    assert torch.get_num_threads() == 1


@each_transform
@pytest.mark.parametrize("path", compiled.kernel_paths())
def test_a_transform_gives_the_same_on_two_threads(transform, path, monkeypatch):
    monkeypatch.setenv("LSPNET_KERNEL", path)
    x = torch.randn(300, 3, 200)
    alone = transform(x)
    with limited_threads(2):
        shared = transform(x)
        assert torch.get_num_threads() == 2
    torch.testing.assert_close(shared, alone, rtol=1e-4, atol=1e-6 * float(alone.abs().max()))


@pytest.mark.parametrize("preset", [None, *group_options("experiment")])
def test_a_preset_learns_the_same_on_two_threads(preset):
    x, y = rhythms(200, 128, amplitude=1.0)
    x = np.concatenate([x, np.random.default_rng(0).standard_normal(x.shape, np.float32)], 1)
    found = []
    for n_threads in (1, 2):
        with limited_threads(n_threads):
            model = lspnet.TimeFrequencyClassifier(sfreq=SFREQ, experiment=preset)
            found.append(model.fit(x[:160], y[:160]).predict_proba(x[160:]))
    assert (found[1].argmax(1) == y[160:]).mean() > 0.8
    np.testing.assert_allclose(*found, atol=0.02)

import itertools

import numpy as np
import pytest
import torch
from scipy.fft import dct

from lspnet import functional as F
from lspnet.functional.mdct import segment_edges


def tilings(n_times, depth, level=0, index=0):
    """Every tiling of one segment, as the level at each of its positions."""
    edges = segment_edges(n_times, level)
    yield [level] * int(edges[index + 1] - edges[index])
    if level < depth:
        halves = (list(tilings(n_times, depth, level + 1, 2 * index + i)) for i in (0, 1))
        yield from (left + right for left, right in itertools.product(*halves))


@pytest.mark.parametrize("n_times", [8, 32, 45, 59])
def test_every_tiling_is_orthonormal_and_inverts(n_times):
    identity = torch.eye(n_times)
    for levels in map(torch.tensor, tilings(n_times, 3)):
        atoms = F.local_cosine(identity, levels, 3)
        torch.testing.assert_close(atoms @ atoms.T, identity, atol=1e-5, rtol=0)
        torch.testing.assert_close(
            F.inverse_local_cosine(atoms, levels, 3), identity, atol=1e-5, rtol=0
        )


@pytest.mark.parametrize("n_times", [1024, 1030, 4097])
def test_long_trials_invert(n_times):
    x, levels = torch.randn(3, n_times), F.best_basis(torch.randn(3, 6, n_times))
    coefficients = F.local_cosine(x, levels, 5)
    torch.testing.assert_close(coefficients.norm(dim=1), x.norm(dim=1))
    torch.testing.assert_close(
        F.inverse_local_cosine(coefficients, levels, 5), x, atol=1e-5, rtol=0
    )


@pytest.mark.parametrize("n_times", [5, 300, 301])
def test_the_root_is_scipys_dct(n_times, rng):
    x = rng.standard_normal(n_times)
    root = F.local_cosine_library(torch.from_numpy(x), 0)[0]
    np.testing.assert_allclose(root, dct(x, 4, norm="ortho"), atol=1e-11)


def test_an_atom_is_a_cosine_under_a_smooth_window():
    atom = F.local_cosine_library(torch.eye(64, dtype=torch.float64), 2, 6)[:, 2, 16 + 3].numpy()
    centres = np.arange(64) + 0.5

    def rise(distance):
        return np.sin(np.pi / 4 * (1 + np.sin(np.pi / 2 * np.clip(distance / 6, -1, 1))))

    window = rise(centres - 16) * rise(32 - centres)
    expected = np.sqrt(2 / 16) * window * np.cos(np.pi * 3.5 * (centres - 16) / 16)
    np.testing.assert_allclose(atom, expected, atol=1e-12)


@pytest.mark.parametrize("n_times", [16, 21])
def test_dynamic_program_equals_brute_force(n_times):
    candidates = torch.tensor(list(tilings(n_times, 3)))
    scores = torch.randn(20, 4, n_times)
    for one, levels in zip(scores, F.best_basis(scores), strict=True):
        assert torch.equal(levels, candidates[one.gather(0, candidates).sum(1).argmax()])


def test_linear_time_divergence_equals_the_pairwise_loop():
    u, v = (torch.rand(n, 2, 9, dtype=torch.float64) for n in (7, 4))
    loop = torch.stack([(a - b) * (a / b).log() for a in u for b in v]).mean(0)
    torch.testing.assert_close(F.mean_pairwise_divergence(u, v), loop)
    a, b = u.mean(0), v.mean(0)
    torch.testing.assert_close(F.class_mean_divergence(u, v), (a - b) * (a / b).log())


def test_gradients_match_finite_differences():
    x = torch.randn(2, 19, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: F.local_cosine_library(x, 2), x)


def test_an_overlap_that_breaks_orthonormality_is_refused():
    with pytest.raises(ValueError, match="0 to 4"):
        F.local_cosine_library(torch.ones(32), 2, 5)

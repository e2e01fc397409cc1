"""The compiled kernel against the torch code, on every vector width that this processor has."""

import shutil

import numpy as np
import pytest
import torch

from lspnet import functional
from lspnet.functional import compiled
from lspnet.functional._framing import fft_bins
from lspnet.functional.multitaper import spectrogram_by_set

SFREQ = 64.0


@pytest.fixture(params=["portable", "avx2", "avx512"])
def path(request, monkeypatch):
    if request.param not in compiled.kernel_paths():
        pytest.skip(f"the {request.param} kernel is not built, or not for this processor")
    monkeypatch.setenv("LSPNET_KERNEL", request.param)


def odd_cases(n=40):
    """Signals with strides and sizes of any kind, a window, a hop and frequencies."""
    rng = np.random.default_rng(0)
    for case in range(n):
        n_times, n_rows = int(rng.choice([1, 2, 7, 33, 130, 701])), int(rng.integers(9, 36))
        x = torch.randn(2 * n_times, 3, n_rows).permute(2, 1, 0)[..., ::2]
        n_window, hop = int(rng.integers(1, 80)), int(rng.choice([1, 2, 3, 4, 15, 100, 1000]))
        on_grid = torch.arange(-3, 70.0) * SFREQ / 2 ** int(rng.integers(2, 8))
        yield x, n_window, hop, on_grid if case % 2 else 40 * torch.rand(case + 1)


def assert_agrees(found, exact):
    assert found.shape == exact.shape and found.dtype == torch.float32
    assert (found - exact).abs().max() <= 3e-5 * exact.abs().max()


def test_an_install_beside_a_compiler_has_the_kernel():
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    assert "portable" in compiled.kernel_paths(), "reinstall: the kernel's source has changed"


each_algorithm = pytest.mark.parametrize(
    "algorithm", [compiled.multitaper_direct, compiled.multitaper_by_lags], ids=["direct", "lags"]
)


@each_algorithm
def test_multitaper(path, algorithm):
    for x, n_window, hop, freqs in odd_cases():
        tapers, weights = torch.randn(3, 4, n_window), torch.randn(3, 4)
        grid = fft_bins(freqs, SFREQ, n_window)
        found = algorithm(x, tapers, weights / SFREQ, freqs.double() / SFREQ, grid, hop)
        assert_agrees(found, spectrogram_by_set(x.double(), tapers, weights, SFREQ, freqs, hop))


@pytest.mark.parametrize("n_fft", [15, 16, 17, 29, 30, 31, 32, 64])
@pytest.mark.parametrize("n_times", [5, 12, 100])
def test_lags_that_share_their_waves(path, n_fft, n_times):
    x, tapers, weights = torch.randn(9, 1, n_times), torch.randn(1, 3, 16), torch.randn(1, 3)
    for bins in (torch.arange(1, 4), torch.arange(-n_fft, n_fft)):  # by product, and by FFT
        cycles = bins.double() / n_fft
        found = compiled.multitaper_by_lags(x, tapers, weights, cycles, (n_fft, bins % n_fft), 3)
        assert_agrees(found, spectrogram_by_set(x.double(), tapers, weights, 1, cycles, 3))


@pytest.mark.parametrize("n_fft", [1, 2, 4, 8, 16, 32])
@pytest.mark.parametrize(("n_window", "period"), [(96, 96), (95, 96), (7, 96), (33, 160)])
def test_every_length_of_strand(path, n_fft, n_window, period, monkeypatch):
    monkeypatch.setattr(compiled.transforms, "_strands", lambda *_: (1, n_fft, period // n_fft))
    x, tapers, weights = torch.randn(21, 2, 150), torch.randn(2, 3, n_window), torch.randn(2, 3)
    cycles = torch.arange(-period, period + 5).double() / period
    found = compiled.multitaper_direct(x, tapers, weights, cycles, None, 7)
    assert_agrees(found, spectrogram_by_set(x.double(), tapers, weights, 1, cycles, 7))
    assert_gradients_agree(x, tapers, weights, 1, cycles, 7)


def assert_gradients_agree(x, tapers, weights, *grid, transform=spectrogram_by_set, wanted=(0, 1)):
    given, found = torch.randn_like(spectrogram_by_set(x, tapers, weights, *grid)), []
    for dtype, own in ((torch.float32, transform), (torch.float64, spectrogram_by_set)):
        pair = [
            t.detach().to(dtype).requires_grad_(k in wanted) for k, t in enumerate((x, weights))
        ]
        out = own(pair[0], tapers, pair[1], *grid)
        found.append(torch.autograd.grad(out, [pair[k] for k in wanted], given.to(dtype)))
    for single, exact in zip(*found, strict=True):
        assert_agrees(single, exact)


@pytest.mark.parametrize("wanted", [(0, 1), (0,), (1,)], ids=["both", "signal", "weights"])
def test_gradients(path, wanted, monkeypatch):
    kinds, run = [], compiled.transforms.run
    monkeypatch.setattr(compiled.transforms, "run", lambda j, c: (kinds.append(j.kind), run(j, c)))
    for x, n_window, hop, freqs in odd_cases(14):
        tapers, weights = torch.randn(3, 4, n_window), torch.randn(3, 4)
        assert_gradients_agree(x, tapers, weights, SFREQ, freqs, hop, wanted=wanted)
    assert kinds.count(compiled.transforms._GRADIENT) == 14


def test_the_operator_compiles_and_has_second_derivatives(path):
    x, tapers, weights = torch.randn(16, 1, 50), torch.randn(1, 2, 16), torch.randn(1, 2)
    grid, found = (SFREQ, torch.arange(4.0, 30, 4), 3), []
    traced = torch.compile(spectrogram_by_set, fullgraph=True, backend="aot_eager")
    assert_gradients_agree(x, tapers, weights, *grid, transform=traced)
    for own in (x.clone().requires_grad_(), x.double().requires_grad_()):
        out = spectrogram_by_set(own, tapers, weights, *grid).square().sum()
        (slopes,) = torch.autograd.grad(out, own, create_graph=True)
        found += torch.autograd.grad(slopes.square().sum(), own)
    assert_agrees(*found)
    operands = (x.requires_grad_(), tapers, weights, grid[1], SFREQ, 3)
    torch.library.opcheck(torch.ops.lspnet.multitaper, operands)


@each_algorithm
def test_a_nan_spoils_only_the_frames_that_hold_it(path, algorithm):
    x, tapers, weights = torch.randn(9, 1, 200), torch.rand(1, 2, 27), torch.rand(1, 2)
    x[4, 0, 100] = torch.nan
    bins = torch.arange(33)
    found = algorithm(x, tapers, weights, bins.double() / 64, (64, bins), 1)
    spoiled = torch.zeros_like(found, dtype=torch.bool)
    spoiled[4, :, :, 87:114] = True
    assert torch.equal(found.isnan(), spoiled)


def test_cohens_class(path):
    for index, (x, n_lags, hop, freqs) in enumerate(odd_cases()):
        x = torch.complex(x, x.flip(0)).conj() if index % 3 else x
        kernel, exact = torch.rand(n_lags, [1, 2, 9, 40, 1][index % 5]), x * torch.ones(1).double()
        grid = {"sfreq": SFREQ, "freqs": freqs, "hop": hop}
        assert_agrees(*(functional.cohen_distribution(s, kernel, **grid) for s in (x, exact)))


def test_morlet(path):
    for x, _, hop, freqs in odd_cases(20):
        grid = {
            "sfreq": SFREQ,
            "freqs": freqs.abs()[:9] % (SFREQ / 2 - 1) + 0.5,
            "hop": hop,
            "n_cycles": 3,
        }
        assert_agrees(*(functional.morlet_scalogram(s, **grid) for s in (x, x.double())))


TRANSFORMS = [
    lambda x, **grid: functional.multitaper_spectrogram(x, *functional.hann_tapers(64), **grid),
    lambda x, **grid: functional.multitaper_spectrogram(x, *functional.dpss_tapers(64, 32), **grid),
    functional.wigner_ville,
    lambda x, freqs, **grid: functional.morlet_scalogram(x, freqs=range(2, 30), **grid),
]


@pytest.mark.parametrize("transform", TRANSFORMS, ids=["direct", "lags", "cohen", "morlet"])
def test_it_runs_unless_torch_has_to_see_the_work_and_threads_change_nothing(
    path, transform, monkeypatch
):
    x, grid = torch.randn(515, 256), {"sfreq": SFREQ, "freqs": torch.arange(2.0, 30), "hop": 2}
    jobs, run = [], compiled.transforms.run
    monkeypatch.setattr(compiled.transforms, "run", lambda *job: jobs.append(run(*job)))
    torch.func.grad(lambda s: transform(s, **grid).sum())(x[:16])
    torch.func.jvp(lambda s: transform(s, **grid), (x[:16],), (x[:16],))
    assert not jobs
    alone = transform(x, **grid)
    torch.set_num_threads(3)
    try:
        assert jobs and torch.equal(transform(x, **grid), alone)
    finally:
        torch.set_num_threads(1)

"""The work that benchmark.py times: lspnet and each peer, asked for the same outputs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import mne
import numpy as np
import scipy.fft
import scipy.signal
import torch
import torchaudio
from joblib import parallel_config
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from lspnet import functional
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.models.base import FitContext
from lspnet.pipeline import Pipeline
from lspnet.stages.base import Layout, make_stage


@dataclass(frozen=True)
class Peer:
    name: str
    run: Callable[[Any], Any]  # takes one of its settings, of which the fastest is used
    settings: Sequence[Any] = (None,)


@dataclass(frozen=True)
class Race:
    work: str
    ours: Callable[[], Any]
    peers: list[Peer]
    tolerance: float = 1e-4  # of the peak


def _mne_peer(transform: Callable[..., np.ndarray], x: Tensor) -> Peer:
    """MNE's jobs share out channels, so signals are dealt into as many as suit it."""
    signals, threads = x.cpu().double().numpy(), torch.get_num_threads()

    def run(setting: tuple[int, str]) -> np.ndarray:
        n_channels, backend = setting
        with parallel_config(backend):
            epochs = signals.reshape(-1, n_channels, x.shape[-1])
            power = transform(epochs, output="power", n_jobs=threads, verbose="error")
        return power.reshape(*x.shape[:-1], *power.shape[2:])

    with parallel_config("loky"):  # starting the workers is not part of the work
        transform(
            signals.reshape(-1, 1, x.shape[-1])[:4].swapaxes(0, 1),
            n_jobs=threads,
            output="power",
            verbose="error",
        )
    return Peer("MNE", run, [(64, "threading"), (8, "loky"), (64, "loky")])


def _product_peer(x: Tensor, tapers: Tensor, weights: Tensor, cycles: Tensor) -> Peer:
    """A matrix product of the frames with the tapered waves."""
    angles = 2 * np.pi * np.outer(cycles, np.arange(128))
    waves = tapers.cpu().numpy()[:, None, None] * np.stack([np.cos(angles), np.sin(angles)])
    rows, both = waves.reshape(-1, 128).astype(np.float32), weights.cpu().numpy().repeat(2)
    signals = x.cpu().numpy()

    def run(batch_size: int) -> np.ndarray:
        padded, out = np.pad(signals, [(0, 0), (64, 60)]), []
        for batch in np.split(padded, len(x) // batch_size):
            frames = sliding_window_view(batch, 128, 1)[:, ::4].reshape(-1, 128)
            parts = rows @ frames.T
            out.append(both @ np.square(parts, out=parts).reshape(len(both), -1))
        return (
            np.stack(out)
            .reshape(len(out), len(cycles), -1, 64)
            .transpose(0, 2, 1, 3)
            .reshape(len(x), -1, 64)
        )

    return Peer("NumPy's matrix product", run, (8, 32, 128))


def gradients(device: torch.device, n_tapers: int) -> Race:
    """One step of training: forward, and backward to the signal and the weights."""
    x, given = torch.randn(1024, 256, device=device), torch.randn(1024, 19, 64, device=device)
    chosen = functional.dpss_tapers(128, n_tapers) if n_tapers > 1 else functional.hann_tapers(128)
    tapers, weights = (own.to(x) for own in chosen)
    freqs = torch.arange(4.0, 41, 2)

    def step(transform: Callable[[Tensor, Tensor], Tensor], batch_size: int) -> Tensor:
        shares, slopes = weights.clone().requires_grad_(), []
        for batch, part in zip(x.split(batch_size), given.split(batch_size), strict=True):
            transform(batch := batch.detach().requires_grad_(), shares).backward(part)
            slopes.append(batch.grad)
        return torch.cat(slopes)  # type: ignore[arg-type]

    def ours(batch: Tensor, shares: Tensor) -> Tensor:
        return functional.multitaper_spectrogram(
            batch, tapers, shares, sfreq=256, freqs=freqs, hop=4
        )

    def theirs(batch: Tensor, shares: Tensor) -> Tensor:
        powers = [_torchaudio_power(batch, taper)[:, 2:21, :64] for taper in tapers]
        return torch.tensordot(shares / 256, torch.stack(powers), 1)

    return Race(
        f"multitaper, forward and backward, {n_tapers} taper(s)",
        partial(step, ours, 1024),
        [Peer("torchaudio", partial(step, theirs), (32, 128, 1024))],
    )


def _torchaudio_power(x: Tensor, taper: Tensor) -> Tensor:
    return torchaudio.functional.spectrogram(
        x, 0, taper, 128, 4, 128, power=2, normalized=False, pad_mode="constant"
    )


def multitaper(device: torch.device, n_tapers: int, narrow: bool, offset: bool = False) -> Race:
    x, sfreq = 15 * torch.randn(4096, 256, device=device) + 4200 * offset, 256.0  # in µV
    bins = slice(2, 21) if narrow else slice(0, 65)
    freqs = 2 * torch.arange(65.0)[bins]
    # MNE's tapers and weights, mirrored because it convolves.
    bandwidth = n_tapers + 1.9  # any lower, and MNE drops the last taper
    slepians, shares = scipy.signal.windows.dpss(
        128, bandwidth / 2, n_tapers, sym=False, return_ratios=True
    )
    slepians /= np.linalg.norm(slepians, axis=1, keepdims=True)
    tapers = torch.tensor(slepians[:, ::-1].copy(), device=device).float()
    weights = torch.tensor(4 * sfreq * shares / shares.sum(), device=device).float()
    if n_tapers == 1:
        tapers = functional.hann_tapers(128)[0].to(tapers)

    def by_torchaudio(batch_size: int) -> Tensor:
        out = x.new_zeros(len(x), len(freqs), 64)
        for batch, total in zip(x.split(batch_size), out.split(batch_size), strict=True):
            for taper, weight in zip(tapers, weights / sfreq, strict=True):
                total.addcmul_(_torchaudio_power(batch, taper)[:, bins, :64], weight)
        return out

    peers = [Peer("torchaudio", by_torchaudio, (32, 128, 512, 4096))]
    if narrow and not offset:
        peers.append(_product_peer(x, tapers, weights / sfreq, freqs.double() / sfreq))
    if narrow and n_tapers == 8 and not offset:  # MNE has no Hann taper, and takes minutes for 32
        options = {"time_bandwidth": bandwidth, "zero_mean": False, "decim": 4}
        transform = partial(
            mne.time_frequency.tfr_array_multitaper,
            sfreq=sfreq,
            freqs=freqs.numpy(),
            n_cycles=freqs.numpy() / 2,
            **options,
        )
        peers.append(_mne_peer(transform, x))
    band = "4–40 Hz" if narrow else "all frequencies"
    return Race(
        f"multitaper, {band}, {n_tapers} taper(s){', offset' if offset else ''}",
        lambda: functional.multitaper_spectrogram(
            x, tapers, weights, sfreq=sfreq, freqs=freqs, hop=4
        ),
        peers,
    )


def _fftw_peer(x: Tensor, freqs: np.ndarray) -> Peer:
    """Morlet's wavelets by convolution. Folding the spectrum keeps every fourth sample."""
    from pyfftw import builders

    wavelets, signals = mne.time_frequency.morlet(160, freqs, 7, zero_mean=True), x.cpu().numpy()
    n_fft = 4 * scipy.fft.next_fast_len(-(-(480 + len(wavelets[0]) // 2) // 4))
    centred = [np.roll(np.pad(w, (0, n_fft - len(w))), -(len(w) // 2)) for w in wavelets]
    filters = (np.fft.fft(centred) / 4).astype(np.complex64).reshape(len(freqs), 4, -1)
    options = {"threads": torch.get_num_threads(), "planner_effort": "FFTW_MEASURE"}
    forward = builders.fft(np.zeros((64, 480), np.complex64), n_fft, **options)
    back = builders.ifft(np.zeros((64, len(freqs), n_fft // 4), np.complex64), **options)

    def run(_: None) -> np.ndarray:
        out = np.empty((*x.shape[:2], len(freqs), 120), np.float32)
        for trial, power in zip(signals, out, strict=True):
            spectra = forward(trial).reshape(64, 1, 4, -1)
            parts = back(sum(spectra[:, :, k] * filters[:, k] for k in range(4)))[..., :120]
            np.add(parts.real**2, parts.imag**2, out=power)
        return out

    return Peer("pyFFTW", run)


def morlet(device: torch.device) -> Race:
    x, freqs = torch.randn(256, 64, 480, device=device), np.arange(4.0, 41)
    transform = partial(
        mne.time_frequency.tfr_array_morlet, sfreq=160, freqs=freqs, n_cycles=7, decim=4
    )
    scaled = x * 320**0.5  # MNE's power is not a density
    return Race(
        "Morlet",
        lambda: functional.morlet_scalogram(scaled, sfreq=160, freqs=freqs.tolist(), hop=4),
        [_mne_peer(transform, x), *([_fftw_peer(x, freqs)] if find_spec("pyfftw") else [])],
    )


def wigner_ville(device: torch.device) -> Race:
    from tftb.processing import WignerVilleDistribution

    z = functional.analytic_signal(torch.randn(256, 256, device=device))
    signals, freqs = z.cpu().numpy(), torch.arange(256.0) / 256
    return Race(
        "Wigner-Ville",
        lambda: functional.wigner_ville(z, sfreq=2, freqs=freqs),
        [
            Peer(
                "tftb",
                lambda _: np.stack([WignerVilleDistribution(s).run()[0] for s in signals]),
            )
        ],
    )


def _numpy_library(x: np.ndarray, depth: int) -> Iterator[np.ndarray]:
    overlap = x.shape[-1] >> (depth + 1)
    position = (np.arange(overlap, dtype=x.dtype) + 0.5) / overlap
    angles = np.pi / 4 * (1 - np.sin(np.pi / 2 * position))
    for level in range(depth + 1):
        segments = x.reshape(*x.shape[:-1], 2**level, -1).copy()
        after, before = segments[..., 1:, :overlap], segments[..., :-1, : -overlap - 1 : -1]
        after[:], before[:] = (
            np.cos(angles) * after + np.sin(angles) * before,
            np.cos(angles) * before - np.sin(angles) * after,
        )
        yield scipy.fft.dct(segments, 4, norm="ortho", workers=torch.get_num_threads()).reshape(
            x.shape
        )


def _numpy_best_basis(x: np.ndarray, y: np.ndarray, depth: int, block: int) -> np.ndarray:
    """The divergence of each atom of the best basis, from ``block`` trials' pairs at a time."""
    x = x / np.linalg.norm(x, axis=-1, keepdims=True)
    scores = []
    for level in _numpy_library(x, depth):
        u, v = (level[y == label] ** 2 + 1e-4 / x.shape[-1] for label in (0, 1))
        parts = (u[start : start + block, None] for start in range(0, len(u), block))
        total = sum(((part - v) * np.log(part / v)).sum((0, 1, 2)) for part in parts)
        scores.append(total / (len(u) * len(v) * x.shape[1]))
    best = scores[-1]
    for depth_of in range(depth - 1, -1, -1):
        whole, halves = (s.reshape(2**depth_of, -1) for s in (scores[depth_of], best))
        best = np.where((whole.sum(1) >= halves.sum(1))[:, None], whole, halves).ravel()
    return best


def best_basis(device: torch.device) -> Race:
    x, y = torch.randn(160, 4, 1024, device=device), torch.arange(160, device=device) % 2
    x[1::2, :, 256:512] += torch.sin(0.3 * torch.arange(256, device=device))
    stage: Any = make_stage("estimator", name="mdct")
    stage.setup(Layout("signal", (4, 1024), 256.0, ("1", "2", "3", "4"), ("a", "b")))
    stage.to(device)
    peers = [
        Peer(
            f"NumPy, {kind}",
            partial(_numpy_best_basis, x.cpu().numpy().astype(kind), y.cpu().numpy(), stage.depth),
            (1, 8, 80),
        )
        for kind in ("float32", "float64")
    ]
    return Race(
        "best-basis fit",
        lambda: stage.fit(x, y).divergence[0],
        peers,
    )


def restarts(device: torch.device) -> Race:
    """The networks start from other weights, so they agree in accuracy only."""
    trials = load_trials(DataConfig(name="simulated"))
    train, test = np.arange(len(trials)) % 2 == 0, np.arange(len(trials)) % 2 == 1

    def pipeline(n_restarts: int) -> Pipeline:
        stages = {
            "estimator": "lsp",
            "model": {"restarts": n_restarts, "epochs": 30, "patience": 30},
        }
        return Pipeline(stages, trials.spec, trials.class_names).to(device)

    first = pipeline(1).fit(trials.x[train], trials.y[train])
    features = first.source(trials.x).then(*first.chain[:-1]).cached()

    models = {1: pipeline(10).model, 10: first.model}

    def accuracy(n_fits: int) -> float:
        model, probabilities = models[n_fits], []
        for seed in range(n_fits):
            model.fit_source(features.subset(train), trials.y[train], FitContext(seed))
            probabilities.append(features.subset(test).then(model).collect().softmax(1))
        return float(np.mean(np.sum(probabilities, 0).argmax(1) == trials.y[test]))

    return Race(
        "ten restarts of the MLP",
        lambda: accuracy(1),
        [Peer("ten fits in turn", accuracy, [10])],
        0.06,
    )


RACES: dict[str, list[Callable[[torch.device], Race]]] = {
    "multitaper": [partial(multitaper, n_tapers=n, narrow=True) for n in (1, 8, 32)],
    "gradients": [partial(gradients, n_tapers=n) for n in (1, 8)],
    "full-band": [partial(multitaper, n_tapers=n, narrow=False) for n in (1, 8)],
    "offset": [partial(multitaper, n_tapers=n, narrow=n > 1, offset=True) for n in (8, 1)],
    "morlet": [morlet],
    "wigner-ville": [wigner_ville] if find_spec("tftb") else [],
    "best-basis": [best_basis],
    "restarts": [restarts],
}

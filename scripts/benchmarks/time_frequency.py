"""Times estimator=hermite and lspnet.tfr beside MNE, for benchmark.py."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import mne
import numpy as np
import torch

import lspnet
from lspnet.lsp import selection

SFREQ, FREQS, STEP = 250, np.arange(4.0, 41), 16
Work = Callable[[], Any]


def pink_trials(n_trials: int, n_channels: int) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal((n_trials, n_channels, 2 * SFREQ))
    return np.fft.irfft(np.fft.rfft(noise) / np.sqrt(1 + np.arange(SFREQ + 1))).astype(np.float32)


def _fit(x: np.ndarray) -> Any:
    selection._shared_on_noise.cache_clear()  # as in a new process
    return lspnet.nn.HermiteSpectrogram.from_trials(x, SFREQ, freqs=FREQS, hop=STEP / SFREQ)


def contests() -> Iterator[tuple[str, Work, Work]]:
    """Yield a title, lspnet's work and MNE's. The estimators differ, and the grid is the same."""
    shared: dict[str, Any] = {"n_cycles": FREQS / 2, "decim": STEP, "verbose": "error"}
    shared["n_jobs"] = torch.get_num_threads()
    for n_channels in (8, 64):
        x = pink_trials(200, n_channels)
        grid = (x, SFREQ, FREQS)
        yield (
            f"`hermite` / multitaper, {n_channels} channels",
            partial(_fit(x), torch.from_numpy(x)),
            partial(mne.time_frequency.tfr_array_multitaper, *grid, output="power", **shared),
        )
        if n_channels == 8:
            morlet = partial(mne.time_frequency.tfr_array_morlet, *grid, output="power", **shared)
            yield "the fit of `hermite` / Morlet, 8 channels", partial(_fit, x), morlet
    trials = lspnet.Trials.from_arrays(x, np.arange(len(x)) % 2, SFREQ)
    epochs = mne.EpochsArray(x, mne.create_info(64, SFREQ, "eeg"), verbose="error")
    wavelets = {"name": "cwt", "n_cycles": FREQS / 2, "hop": STEP / SFREQ}
    for itc in (False, True):
        yield (
            f"`tfr` / `compute_tfr`, 64 channels{', with phase coherence' * itc}",
            partial(lspnet.tfr, trials, wavelets, FREQS, itc=itc, progress=False),
            partial(epochs.compute_tfr, "morlet", FREQS, average=True, return_itc=itc, **shared),
        )


def many_people() -> Work:
    """30 people × 200 trials × 64 channels × 40 frequencies × 100 frames."""
    x, rows = np.random.default_rng(0).standard_normal((6000, 64, 200), np.float32), np.arange(6000)
    trials = lspnet.Trials.from_arrays(x, rows % 2, 100, rows // 200)
    wavelets = {"name": "cwt", "n_cycles": 3, "hop": 0.02}
    return lambda: lspnet.tfr(trials, wavelets, np.arange(5, 45), progress=False).power

"""Finds the eyes' components by MNE's ICA, and the matrix that takes them out."""

import warnings
from collections.abc import Sequence

import numpy as np

from lspnet.data.meaning.channels import eye_channels
from lspnet.errors import UsageError, listing

LEAST_CHANNELS, MAX_REMOVED = 8, 3
_MAX_COMPONENTS, _MAX_SAMPLES = 24, 30_000
_LEAST_CORRELATION, _LEAST_PEAK = 0.4, 2.0  # with a channel at the eyes; over the other channels
_SLOW_SECONDS, _LEAST_SLOW_SHARE = 0.1, 0.5


def check_channels(names: Sequence[str]) -> None:
    if len(names) < LEAST_CHANNELS:
        raise UsageError(
            f"preprocess.remove needs {LEAST_CHANNELS} channels to separate the eyes, and there "
            f"are {len(names)}. Use preprocess.l_freq or data.reject."
        )
    if not eye_channels(names).any():
        raise UsageError(
            f"preprocess.remove finds the eyes by an EOG or a frontal channel such as Fp1, and "
            f"there are only {listing(names, 8)}. Add one with data.channels."
        )


def find_eyes(x: np.ndarray, names: Sequence[str], sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the patterns and the filters, both (n_components, n_channels), of up to three."""
    from mne import create_info
    from mne.io import RawArray
    from mne.preprocessing import ICA
    from scipy.ndimage import uniform_filter1d

    x = (x - x.mean(2, keepdims=True))[:: -(-x[:, 0].size // _MAX_SAMPLES) | 1]
    signals, is_near = np.hstack(x).astype(float), eye_channels(names)
    signals /= signals.std() or 1
    sizes = np.linalg.eigvalsh(signals @ signals.T)
    if (rank := int((sizes > 1e-8 * sizes[-1]).sum())) < 2:
        return np.zeros((2, 0, len(names)))  # type: ignore[return-value]
    with warnings.catch_warnings(action="ignore"):
        ica = ICA(min(rank, _MAX_COMPONENTS), max_iter=200, random_state=0, verbose="error")
        info = create_info(len(names), sfreq, "eeg")
        ica.fit(RawArray(signals, info, verbose="error"), verbose="error")
    patterns = ica.get_components().T
    filters = ica.unmixing_matrix_ @ ica.pca_components_[: len(patterns)]
    sources = filters @ signals
    slow = uniform_filter1d(
        np.vstack([sources, signals[is_near]]), round(_SLOW_SECONDS * sfreq) | 1
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        likeness = np.nan_to_num(abs(np.corrcoef(slow)[: len(sources), len(sources) :])).max(1)
    near, far = abs(patterns[:, is_near]).max(1), abs(patterns[:, ~is_near])
    is_frontal = (near >= far.max(1, initial=0)) & (near * far.shape[1] >= _LEAST_PEAK * far.sum(1))
    is_slow = slow[: len(sources)].var(1) > _LEAST_SLOW_SHARE * sources.var(1)
    merits = likeness * (is_frontal & is_slow)
    chosen = [i for i in np.argsort(-merits)[:MAX_REMOVED] if merits[i] > _LEAST_CORRELATION]
    return patterns[chosen], filters[chosen]

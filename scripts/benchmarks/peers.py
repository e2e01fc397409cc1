"""The standard baselines. Each turns trials into its input, and names its model."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import mne
import numpy as np
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy.linalg import eigh
from scipy.signal import welch
from scipy.special import softmax
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifierCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

Peer = Callable[[np.ndarray, float], tuple[np.ndarray, Any]]  # of the trials and their rate


def _logistic() -> LogisticRegression:
    return LogisticRegression(max_iter=1000, class_weight="balanced")


def _band(x: np.ndarray, sfreq: float, low: float, high: float) -> np.ndarray:
    return mne.filter.filter_data(x, sfreq, low, high, method="iir", verbose="error")


def _log_welch(x: np.ndarray, sfreq: float) -> np.ndarray:
    freqs, power = welch(x, sfreq, nperseg=min(round(sfreq), x.shape[-1]))
    return np.log(power[..., freqs <= 40] + 1e-12 * power.mean()).reshape(len(x), -1)


def _tangent_space(low: float, high: float) -> Peer:
    def peer(x: np.ndarray, sfreq: float) -> tuple[np.ndarray, Any]:
        covariances = Covariances("oas").transform(_band(x, sfreq, low, high))
        return covariances, make_pipeline(TangentSpace(), _logistic())

    return peer


def _csp(x: np.ndarray, sfreq: float) -> tuple[np.ndarray, Any]:
    covariances = Covariances("oas").transform(_band(x, sfreq, 8, 32))
    return covariances, make_pipeline(CSP(6), LinearDiscriminantAnalysis())


def _xdawn(x: np.ndarray, sfreq: float) -> tuple[np.ndarray, Any]:
    xdawn = XdawnCovariances(min(4, x.shape[1]), estimator="oas", xdawn_estimator="oas")
    return _band(x, sfreq, 1, 30), make_pipeline(xdawn, TangentSpace(), _logistic())


def _waveform(x: np.ndarray, sfreq: float) -> tuple[np.ndarray, Any]:
    """On means over 1/16 s. Finer waveforms score up to 0.07 less on uci_pictures."""
    width = round(sfreq / 16)
    means = np.add.reduceat(x, np.arange(0, x.shape[-1], width), -1) / width
    return means.reshape(len(x), -1), LinearDiscriminantAnalysis("lsqr", "auto")


def flicker_peer(freqs: list[float]) -> Peer:
    """Canonical correlation with a sine and its harmonic, at frequencies that it is told."""

    def peer(x: np.ndarray, sfreq: float) -> tuple[np.ndarray, Any]:
        angles = 2 * np.pi * np.multiply.outer(np.outer(freqs, [1, 2]), np.arange(x.shape[-1]))
        waves = np.concatenate([np.cos(angles / sfreq), np.sin(angles / sfreq)], 1)
        trials, references = (np.linalg.qr(a.mT)[0] for a in (_band(x, sfreq, 6, 45), waves))
        correlations = np.linalg.svdvals(trials.mT[:, None] @ references)[..., 0]
        return correlations, LinearDiscriminantAnalysis("lsqr", "auto")

    return peer


class _Templates:
    """Correlates a spatially filtered trial with each filtered class mean, summed over bands."""

    def __init__(self, filters_of: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        self.filters_of = filters_of

    def fit(self, x: np.ndarray, y: np.ndarray) -> "_Templates":
        """``x`` is (trial, band, channel, time)."""
        self.means = np.stack([x[y == label].mean(0) for label in np.unique(y)])
        self.filters = np.stack([self.filters_of(band, y) for band in x.swapaxes(0, 1)])
        return self

    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        trials, means = (_unit_rows(self.filters @ own) for own in (x, self.means))
        weights = np.arange(1, x.shape[1] + 1) ** -1.25 + 0.25
        return softmax(np.einsum("nbi,kbi,b->nk", trials, means, weights), 1)


def _unit_rows(signals: np.ndarray) -> np.ndarray:
    rows = (signals - signals.mean(-1, keepdims=True)).reshape(*signals.shape[:2], -1)
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def _leading_filters(signal: np.ndarray, noise: np.ndarray, n: int) -> np.ndarray:
    between, within = (np.einsum("nct,ndt->cd", a, a, optimize=True) for a in (signal, noise))
    ridge = 1e-6 * np.trace(within) / len(within) * np.eye(len(within))
    return eigh(between, within + ridge)[1][:, -n:].T


def ensemble_trca(lowest: list[float]) -> Peer:
    """Nakanishi et al. 2018, with sub-bands that start at these frequencies."""

    def filters_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        classes = [x[y == label] for label in np.unique(y)]
        return np.vstack([_leading_filters(own.sum(0)[None], own, 1) for own in classes])

    def peer(x: np.ndarray, sfreq: float) -> tuple[np.ndarray, Any]:
        bands = [_band(x, sfreq, low, min(90, 0.45 * sfreq)) for low in lowest]
        return np.stack(bands, 1), _Templates(filters_of)

    return peer


def tdca(x: np.ndarray, sfreq: float, n_delays: int = 8) -> tuple[np.ndarray, Any]:
    """Liu et al. 2021 with two filters, and without the projection that needs the frequencies."""

    def filters_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        means = np.stack([x[y == label].mean(0) for label in np.unique(y)])
        return _leading_filters(means - means.mean(0), x - means[y], 2)

    n_times = x.shape[-1] - n_delays + 1
    delayed = np.concatenate([x[..., delay : delay + n_times] for delay in range(n_delays)], 1)
    return (delayed - delayed.mean(-1, keepdims=True))[:, None], _Templates(filters_of)


PEERS: dict[str, Peer] = {
    "Welch + forest": lambda x, sfreq: (
        _log_welch(x, sfreq),
        RandomForestClassifier(300, random_state=0),
    ),
    "Welch + logistic": lambda x, sfreq: (
        _log_welch(x, sfreq),
        make_pipeline(StandardScaler(), _logistic()),
    ),
    "tangent space, 8–32 Hz": _tangent_space(8, 32),
    "tangent space, 1–40 Hz": _tangent_space(1, 40),
    "CSP + LDA": _csp,
    "xDAWN + tangent space": _xdawn,
    "waveform + LDA": _waveform,
}


class _FilterBankTangentSpace(TransformerMixin, BaseEstimator):
    """Takes covariances (trial, band, channel, channel)."""

    def fit(self, x: np.ndarray, y: Any = None) -> "_FilterBankTangentSpace":
        self.spaces_ = [TangentSpace().fit(band) for band in x.swapaxes(0, 1)]
        return self

    def transform(self, x: np.ndarray) -> np.ndarray:
        return np.hstack([space.transform(x[:, i]) for i, space in enumerate(self.spaces_)])


def _filter_bank(model: Any) -> Peer:
    """Sabbagh et al. 2020, in seven bands."""

    def peer(x: np.ndarray, sfreq: float) -> tuple[np.ndarray, Any]:
        bands = pairwise([0.5, 4, 8, 12, 15, 26, 35, min(49, 0.45 * sfreq)])
        covariances = [Covariances("oas").transform(_band(x, sfreq, *band)) for band in bands]
        steps = (_FilterBankTangentSpace(), StandardScaler(), model)
        return np.stack(covariances, 1), make_pipeline(*steps)

    return peer


class _SoftRidge(RidgeClassifierCV):
    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        scores = self.decision_function(x)
        return softmax(np.c_[-scores, scores] if scores.ndim == 1 else scores, 1)


def _rocket(name: str) -> Peer:
    """Random convolutions from aeon, with a ridge classifier."""

    def peer(x: np.ndarray, sfreq: float) -> tuple[np.ndarray, Any]:
        transform = getattr(
            import_module("aeon.transformations.collection.convolution_based"), name
        )
        steps = (StandardScaler(with_mean=False), _SoftRidge(np.logspace(-3, 6, 19)))
        return (x / x.std()).astype(np.float32), make_pipeline(transform(random_state=0), *steps)

    return peer


# Each runs only on the task where it is known to lead the other peers.
SPECIALISTS: dict[str, dict[str, Peer]] = {
    "dementia": {"filter-bank tangent space": _filter_bank(_logistic())},
    "faces": {
        "every sample + LDA": lambda x, _: (x[:, 0], LinearDiscriminantAnalysis("lsqr", "auto"))
    },
}
if find_spec("aeon"):
    SPECIALISTS["imagery_2b"] = {"MiniRocket": _rocket("MiniRocket")}
    SPECIALISTS["bonn"] = {"MultiRocket": _rocket("MultiRocket")}


NUMBER_PEERS: dict[str, Peer] = {
    "filter-bank tangent space + ridge": _filter_bank(RidgeCV(np.logspace(-3, 6, 19))),
    "Welch + boosted trees": lambda x, sfreq: (
        _log_welch(x, sfreq),
        HistGradientBoostingRegressor(random_state=0),
    ),
    "Welch + RBF kernel": lambda x, sfreq: (
        _log_welch(x, sfreq),
        TransformedTargetRegressor(
            make_pipeline(StandardScaler(), SVR()), transformer=StandardScaler()
        ),
    ),
}

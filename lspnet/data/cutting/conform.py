"""Brings new trials to the channels, rate and times that a model was trained on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lspnet.errors import UsageError, listing

from ..causal import CausalResampler, rate_ratio, same_rate
from ..cleaning import finite_stretches
from ..limits import in_batches
from ..names import find_channels
from ..recording import numbered_channels
from ..trials import InputSpec

_IN_CACHE = 2**16  # values
_AMPLITUDE_TOLERANCE = 30


def resample(
    samples: np.ndarray,
    sfreq: float,
    target: float,
    breaks: Sequence[int] = (),
    causal: bool = False,
    offset: np.ndarray | None = None,
) -> np.ndarray:
    """Each stretch between ``breaks`` by itself. ``offset`` is its first sample."""
    if same_rate(sfreq, target):
        return samples
    if len(breaks):
        edges = np.r_[0, breaks, samples.shape[-1]]
        lengths = np.diff(np.round(edges * target / sfreq)).astype(int)
        parts = (
            resample(part, sfreq, target, causal=causal) for part in np.split(samples, breaks, -1)
        )
        fitted = [
            p[..., np.arange(n).clip(max=p.shape[-1] - 1)]
            for p, n in zip(parts, lengths, strict=True)
        ]
        return np.concatenate(fitted, -1)
    if causal:
        return _resample_causally(np.asarray(samples, np.float32), sfreq, target)
    from scipy.signal import resample_poly

    # The filter's ripple would turn an offset into a tone.
    offset = np.nan_to_num(samples[..., :1]) if offset is None else offset
    changed = resample_poly(samples - offset, *rate_ratio(sfreq, target), axis=-1, padtype="edge")
    return (changed + offset).astype(np.float32)


def _resample_causally(samples: np.ndarray, sfreq: float, target: float) -> np.ndarray:
    n_times = CausalResampler(sfreq, target, samples.shape[-1]).next_place
    out = np.full((*samples.shape[:-1], n_times), np.nan, np.float32)
    for start, stop in finite_stretches(samples):
        resampler = CausalResampler(sfreq, target, start)
        first, changed = resampler.next_place, resampler.push(samples[..., start:stop])
        out[..., first : resampler.next_place] = changed
    return out


def model_channels(
    spec: InputSpec, ch_names: Sequence[str] | None, n_channels: int, where: str
) -> list[int]:
    """By name, or by position where either side has no names."""
    source = spec.source_ch_names or spec.ch_names
    if ch_names and (
        set(source) <= set(ch_names) or list(source) != numbered_channels(len(source))
    ):
        return find_channels(spec.ch_names, ch_names, where)
    if n_channels == len(source) != len(spec.ch_names):
        return find_channels(spec.ch_names, source, where)
    if n_channels != len(spec.ch_names):
        raise UsageError(
            f"{where}: there are {n_channels} channels, and the model takes "
            f"{len(spec.ch_names)} ({listing(spec.ch_names)}). Give those, in that order."
        )
    return list(range(n_channels))


def model_times(spec: InputSpec, n_times: int, tmin: float | None, where: str) -> slice:
    """The model's stretch of trials that are already at its rate."""
    if tmin is None and n_times == spec.n_times:
        return slice(0, n_times)
    start = round((spec.tmin - (spec.source_tmin if tmin is None else tmin)) * spec.sfreq)
    known_origin = tmin is not None or n_times == spec.source_n_times
    if not known_origin or start < 0 or start + spec.n_times > n_times:
        since = "" if tmin is None else f" from {tmin:g} s"
        raise UsageError(
            f"{where}: the trials have {n_times} samples{since}, and the model takes "
            f"{spec.n_times} ({spec.tmin:g} to {spec.tmin + spec.n_times / spec.sfreq:g} s at "
            f"{spec.sfreq:g} Hz). Cut the trials to that stretch."
        )
    return slice(start, start + spec.n_times)


def as_trial_array(x: object) -> np.ndarray:
    """A checked float32 array (n_trials, n_channels, n_times); 2-D input has one channel."""
    array = np.asarray(x.detach().cpu() if hasattr(x, "detach") else x)
    if array.ndim not in (2, 3) or array.dtype.kind not in "fiu" or not array.size:
        raise UsageError(
            f"X must hold real numbers with shape (n_trials, n_channels, n_times); "
            f"it is {array.dtype} with shape {array.shape}."
        )
    array = array.astype(np.float32, copy=False).reshape(len(array), -1, array.shape[-1])
    if bad := np.flatnonzero(~np.isfinite(array).all((1, 2))).tolist():
        raise UsageError(f"X has NaN or infinite samples in trials {listing(bad)}. Remove them.")
    return array


def conform(x: Any, spec: InputSpec) -> np.ndarray:
    """Trials for a model, from an array at its rate."""
    array = np.asarray(x.detach().cpu() if hasattr(x, "detach") else x)
    if array.ndim == 3:  # pick first: a channel that the model ignores may hold anything
        array = array[:, model_channels(spec, None, array.shape[1], "X")]
    elif len(spec.ch_names) > 1:
        raise UsageError(
            f"X has shape {array.shape}, and the model takes (n_trials, {len(spec.ch_names)}, "
            f"{spec.n_times}). Write X[None] for a single trial."
        )
    array = as_trial_array(array)
    times = model_times(spec, array.shape[-1], None, "X")
    first = spec.tmin - times.start / spec.sfreq
    return spec.cleaning.of_trials(array, first, spec.sfreq, "X")[..., times]


def amplitude(x: Any, rows: np.ndarray | None = None) -> float:
    """The typical standard deviation of a channel within a trial."""
    rows = np.arange(len(x)) if rows is None else rows
    batches = in_batches(x, rows, _IN_CACHE)
    spreads = np.concatenate([batch.std(-1, dtype=np.float64) for batch in batches])
    return float(np.median(spreads[spreads > 0])) if spreads.any() else 0.0


def amplitude_warning(trained: float, x: np.ndarray) -> str | None:
    new = amplitude(x)
    if not trained or 1 / _AMPLITUDE_TOLERANCE < new / trained < _AMPLITUDE_TOLERANCE:
        return None
    return (
        f"The amplitude of these trials ({new:.3g}) is far from that of the training data "
        f"({trained:.3g}). If the unit differs (volts against microvolts), convert it: "
        "otherwise the predictions mean nothing."
    )

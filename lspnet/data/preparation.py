"""What MNE had done to a recording before lspnet got it. A model keeps that, and repeats it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

_LEAST_FOR_AN_AVERAGE = 3  # channels
_ROUNDING = 1e-5  # of samples that were stored as float32
_FLOAT32_NOISE = 3e-7  # a few times the rounding of one sample
_SAMPLED_VALUES = 4096


@dataclass(frozen=True)
class Preparation:
    reference: tuple[str, ...] = ()  # the channels whose mean was taken off the EEG
    has_new_reference: bool = False  # also where those are unknown
    projectors: tuple[str, ...] = ()  # their names, unless an average reference is the only one
    channels: tuple[str, ...] = ()  # of ``vectors``
    vectors: tuple[tuple[float, ...], ...] = ()  # what the projectors take out
    baseline: tuple[float, float] | None = None  # seconds; the end is not included
    band: tuple[float, float] | None = None  # hertz; zero where that side is open
    first_rate: float = 0.0  # of epochs that were resampled or decimated
    is_decimated: bool = False
    baseline_came_first: bool = False  # before the decimation, as mne.Epochs does it
    is_detrended: bool = False
    lacks_components: bool = False  # beyond those of the reference and the projectors, as after ICA

    @property
    def is_average(self) -> bool:
        return len(self.reference) >= _LEAST_FOR_AN_AVERAGE


def shared(preparations: Sequence[Preparation | None]) -> Preparation | None:
    """Return what all the recordings of a study have in common."""
    known = [own for own in preparations if own]
    if not known or len(known) < len(preparations):
        return None
    first, blank = known[0], Preparation()
    differing = {f.name for f in fields(first) if len({getattr(o, f.name) for o in known}) > 1}
    differing |= {"channels", "vectors"} if differing & {"channels", "vectors"} else set()
    common = replace(first, **{name: getattr(blank, name) for name in differing})
    if all(own.is_average for own in known):  # their bad channels may differ
        names = dict.fromkeys(name for own in known for name in own.reference)
        common = replace(common, reference=tuple(names))
    if all(own.projectors for own in known):
        common = replace(common, projectors=first.projectors)
    return common


def _reference_in(x: np.ndarray, names: Sequence[str]) -> tuple[str, ...]:
    """MNE keeps no record of the reference channels, but their mean is zero throughout."""
    if not (size := np.linalg.norm(x)) > 0:
        return ()
    if len(x) > 1 and np.linalg.norm(x.sum(0)) < _ROUNDING * size:
        return tuple(names)
    values, vectors = np.linalg.eigh(x @ x.T)
    if (values < (_ROUNDING * size) ** 2 / len(x)).sum() != 1:
        return ()
    weights = vectors[:, 0] / vectors[abs(vectors[:, 0]).argmax(), 0]
    is_plain = np.allclose(weights, weights > 0.5, atol=1e-3)
    return tuple(np.array(names)[weights > 0.5].tolist()) if is_plain else ()


def _vectors(projectors: Sequence[Any], channels: Sequence[str]) -> np.ndarray:
    """Return an orthonormal basis of what they span on those channels."""
    rows = [
        [dict(zip(own["data"]["col_names"], row, strict=True)).get(name, 0) for name in channels]
        for own in projectors
        for row in own["data"]["data"]
    ]
    scaled = rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-30)
    _, sizes, vectors = np.linalg.svd(scaled, full_matrices=False)
    return vectors[sizes > 0.01 * sizes[0]]  # as in MNE


def stated_by(instance: Any, samples: Any) -> Preparation:
    """Describe Raw or Epochs, as they are once their projectors have been applied."""
    info, names = instance.info, instance.ch_names
    lowpass = info["lowpass"] if info["lowpass"] < 0.499 * info["sfreq"] else 0
    found = Preparation(band=(round(float(info["highpass"]), 4), round(float(lowpass), 4)))
    if info["projs"] or info["custom_ref_applied"]:
        some = samples[:, :_SAMPLED_VALUES] if samples.ndim == 2 else np.hstack(samples[:8])
        found = _with_mixing(found, instance, dict(zip(names, np.nan_to_num(some), strict=True)))
    explained = found.has_new_reference + len(found.vectors)
    found = replace(found, lacks_components=_n_missing_components(instance, samples) > explained)
    if samples.ndim == 2:
        return found
    found = replace(found, is_detrended=getattr(instance, "detrend", None) is not None)
    if not np.isclose(rate := first_rate(instance), info["sfreq"]):
        # Resampling would have set the low-pass to the new Nyquist frequency, if it lay above.
        is_decimated = not np.isclose(info["lowpass"], info["sfreq"] / 2)
        found = replace(found, first_rate=rate, is_decimated=is_decimated)
    if not instance.baseline:
        return found
    (start, last), some = instance.baseline, np.nan_to_num(samples[:8])
    held = some[..., (instance.times >= start - 1e-9) & (instance.times <= last + 1e-9)]
    is_zero = held.size and np.median(abs(held.mean(2))) <= _ROUNDING * np.median(abs(some))
    is_first = found.is_decimated and not is_zero
    rate = rate if is_first else info["sfreq"]
    edges = np.array([np.ceil(start * rate - 1e-4), np.floor(last * rate + 1e-4) + 1]) / rate
    return replace(found, baseline=tuple(edges.tolist()), baseline_came_first=bool(is_first))


def _n_missing_components(instance: Any, samples: Any) -> int:
    """MNE keeps no record of ICA, but each component that was removed lowers the EEG's rank."""
    step = max(1, math.prod(samples.shape) // samples.shape[-2] // _SAMPLED_VALUES)
    if samples.ndim == 3:
        few = np.hstack(samples[:: math.isqrt(step)][:_SAMPLED_VALUES, :, :: math.isqrt(step)])
    else:  # a long file on its disk gives only a stretch
        few = (
            samples[:, ::step] if isinstance(samples, np.ndarray) else samples[:, :_SAMPLED_VALUES]
        )
    kinds = zip(instance.ch_names, instance.get_channel_types(), strict=True)
    x = few[[kind == "eeg" and name not in instance.info["bads"] for name, kind in kinds]]
    x = np.nan_to_num(x.real.astype(float), posinf=0, neginf=0)
    if x.shape[1] < 2 or len(x := x[np.ptp(x, axis=1) > 0]) < 2:
        return 0
    sizes = np.linalg.eigvalsh(np.cov(x))
    return int((sizes < _FLOAT32_NOISE**2 * np.mean(x**2)).sum())


def first_rate(epochs: Any) -> float:
    """Return the rate of the Raw that they were cut from, in which their events are counted."""
    return float(np.ravel(getattr(epochs, "_raw_sfreq", None) or epochs.info["sfreq"])[0])


def _with_mixing(found: Preparation, instance: Any, signals: dict[str, Any]) -> Preparation:
    info, kinds = instance.info, zip(instance.ch_names, instance.get_channel_types(), strict=True)
    eeg = [name for name, kind in kinds if kind == "eeg" and name not in info["bads"]]
    if info["custom_ref_applied"]:
        reference = _reference_in(np.array([signals[name] for name in eeg]), eeg) if eeg else ()
        found = replace(found, reference=reference, has_new_reference=True)
    listed = [name for own in info["projs"] for name in own["data"]["col_names"]]
    listed = [name for name in dict.fromkeys(listed) if name not in info["bads"]]
    if not (channels := [name for name in listed if name in signals]):
        return found
    if all(own["active"] for own in info["projs"]):
        x = np.array([signals[name] for name in channels])
        left = np.linalg.norm(_vectors(info["projs"], channels) @ x)
        channels = listed if left > _ROUNDING * np.linalg.norm(x) else channels  # picked later
    names = tuple(own["desc"] for own in info["projs"])
    if all(name.startswith("Average EEG") for name in names):
        return replace(found, reference=tuple(channels), has_new_reference=True)
    vectors = tuple(map(tuple, _vectors(info["projs"], channels).tolist()))
    return replace(found, projectors=names, channels=tuple(channels), vectors=vectors)

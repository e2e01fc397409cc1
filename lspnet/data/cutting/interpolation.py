"""Stands in for bad and missing electrodes, by MNE's spherical splines."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lspnet.errors import listing

from ..names import electrode_keys
from ..positions import standard_positions
from ..recording import Recording
from ..trials import InputSpec

_LEAST_GOOD, _MOST_LOST = 7, 0.2  # channels, and their share; beyond, a spline is a guess
SCALP = ("eeg", "")  # the types of channel that a spline suits
_HEAD_CENTRE = (0.0, 0.0, 0.04)  # metres


def spline_weights(
    good: Sequence[str], lost: Sequence[str], own: Mapping[str, np.ndarray]
) -> np.ndarray | None:
    """Return weights (n_lost, n_good), or None if too few good channels have a known position.

    ``own`` holds the positions that the files give. They are used if they cover the lost channels
    and most others. The standard ones are used only if most names belong to that system.
    """
    if len(good) < _LEAST_GOOD or len(lost) > _MOST_LOST * (len(good) + len(lost)):
        return None
    import mne

    keys = electrode_keys([*good, *lost])
    has_own = own.keys() >= set(keys[len(good) :]) and 2 * len(own.keys() & keys) > len(keys)
    positions = own if has_own else standard_positions()
    placed = [i for i, key in enumerate(keys) if key in positions]
    sources = [i for i in placed if i < len(good)]
    if len(sources) < max(_LEAST_GOOD, len(good) / 2) or len(placed) - len(sources) < len(lost):
        return None
    info = mne.create_info([str(i) for i in placed], 1, "eeg")
    montage = mne.channels.make_dig_montage(
        {str(i): positions[keys[i]] for i in placed}, coord_frame="head"
    )
    # Interpolation is linear, so an impulse on each channel gives its weights.
    impulses = mne.EvokedArray(np.eye(len(placed), len(sources)), info, verbose="error")
    impulses.set_montage(montage, verbose="error").info["bads"] = info.ch_names[len(sources) :]
    impulses.interpolate_bads(origin=_HEAD_CENTRE, verbose="error")
    weights = np.zeros((len(lost), len(good)))
    weights[:, sources] = impulses.data[len(sources) :]
    return weights


def mixed(weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Channels without a weight are left out, since they may hold NaN."""
    used = np.flatnonzero(weights.any(0))
    return (weights[:, used] @ samples[..., used, :]).astype(np.float32)


def with_channels(
    recording: Recording,
    wanted: Sequence[str],
    may_interpolate: bool,
    spec: InputSpec | None = None,
) -> Recording:
    """Return the recording with the wanted channels that are bad or missing interpolated."""
    if not recording.ch_names:
        return recording
    names, keys = recording.names, electrode_keys(recording.names)
    usable = {key for name, key in zip(names, keys, strict=True) if name not in recording.bads}
    pairs = zip(wanted, electrode_keys(wanted), strict=True)
    lost = {
        key: name
        for name, key in pairs
        if name in recording.bads or (key not in usable and name not in names)
    }
    if not lost:
        return recording
    is_eeg = recording.is_eeg or [True] * len(names)
    kinds, positions = dict(zip(keys, recording.kinds, strict=True)), recording.positions
    if spec:
        known = electrode_keys(spec.ch_names)
        kinds = dict(zip(known, spec.kinds, strict=True)) | kinds
        positions = dict(zip(known, map(np.array, spec.positions), strict=False)) | positions
    good = [i for i, key in enumerate(keys) if is_eeg[i] and key in usable and kinds[key] in SCALP]
    weights = spline_weights([names[i] for i in good], list(lost.values()), positions)
    if weights is None or not may_interpolate or any(kinds.get(k, "") not in SCALP for k in lost):
        if bad := [name for key, name in lost.items() if key in keys]:
            recording.notes.append(
                f"{listing(bad)} is marked as bad, and is used as it is, without interpolation"
            )
        return recording
    kept = [i for i, key in enumerate(keys) if key not in lost]
    recording.notes.append(f"{listing(lost.values())} was interpolated")
    parts = [recording.samples[..., kept, :], mixed(weights, recording.samples[..., good, :])]
    return replace(
        recording,
        samples=np.concatenate(parts, -2),
        ch_names=[*(names[i] for i in kept), *lost.values()],
        is_eeg=[*(is_eeg[i] for i in kept), *[True] * len(lost)],
        units=recording.units and [recording.units[i] for i in kept + good[:1] * len(lost)],
        types=recording.types and [recording.types[i] for i in kept + good[:1] * len(lost)],
        bads=[*recording.bads, *lost.values()],
    )

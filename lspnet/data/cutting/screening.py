"""Checks on the samples of the cut trials."""

import hashlib

import numpy as np

from lspnet.errors import UsageError, listing
from lspnet.grouping import numbered

from ..cleaning import peak_to_peak
from ..config import DataConfig
from ..trials import Trials
from .copies import components, find_copies, fingerprints
from .near_copies import LEAST_SAMPLES, MAX_CHANNELS, find_near_copies, whitened

_MAX_SEARCHED_BYTES = 2**29
_RARE_SHARE = 0.01
_AT_ONCE = 2**19  # bytes: the searches make many working copies


def screen(trials: Trials, config: DataConfig, is_for_training: bool) -> Trials:
    """One pass over the samples: refuse NaN, and flag flat channels and duplicates."""
    finite, flat, hashes, holders, digests = [], [], [], [], list[bytes]()
    is_untimed, shapes = np.isnan(trials.onsets), []
    n_bytes = is_untimed.sum() * min(trials.x.shape[1], MAX_CHANNELS) * trials.x.shape[2]
    searches = is_for_training and is_untimed.any() and trials.x.shape[2] >= LEAST_SAMPLES
    if searches and n_bytes > _MAX_SEARCHED_BYTES:
        trials.warnings.append("The trials are too many to be searched for noisy copies.")
        searches = False
    for batch in trials.batches(_AT_ONCE):
        if searches and (own := is_untimed[len(digests) : len(digests) + len(batch)]).any():
            shapes.append(whitened(batch[own]))
        finite.append(np.isfinite(batch).all(2))
        flat.append((batch == batch[..., :1]).all(2))
        if is_for_training:
            found, rows = fingerprints(batch)
            hashes.append(found)
            holders.append(rows + len(digests))
        digests += [hashlib.sha256(trial.tobytes()).digest()[:16] for trial in batch]
    trials.digests = np.array(digests, "V16")
    is_finite, is_flat = np.concatenate(finite), np.concatenate(flat)
    if is_for_training:
        owners = np.char.add(
            np.char.add(trials.files, "/"), np.char.add(trials.subjects, trials.sessions)
        )
        trials.copies = find_copies(
            np.concatenate(hashes), np.concatenate(holders), digests, owners
        )
    if shapes:  # where there are times, they tell which trials overlap
        rows = np.flatnonzero(is_untimed)
        classes = trials.y[rows] if trials.class_names else None
        _join_near_copies(trials, rows[find_near_copies(np.concatenate(shapes), classes)])
    names = np.array(trials.spec.ch_names)
    if not (good := is_finite.all(1)).all():
        if not config.drop_nonfinite or not good.any():
            first = int(np.argmin(good))
            raise UsageError(
                f"{(~good).sum()} trials have NaN or infinite samples, the first being trial "
                f"{first} ({trials.files[first]}, channel {listing(names[~is_finite[first]], 3)}). "
                "Repair them, leave the channel out with data.channels, or drop them with "
                "data.drop_nonfinite=true."
            )
        trials.dropped["has NaN or infinite samples"] += int((~good).sum())
        trials, is_flat = trials.select(np.flatnonzero(good)), is_flat[good]
    if is_flat.any():
        trials.warnings.append(
            f"{is_flat.any(1).sum()} trials have a flat channel: {listing(names[is_flat.any(0)])}."
        )
    if n_copies := len(trials) - len(np.unique(trials.digests)):
        trials.warnings.append(
            f"{n_copies} trials are exact duplicates of others. They stay on one side of every "
            "split, and count once."
        )
    gaps = np.diff(trials.onsets)[trials.files[1:] == trials.files[:-1]]
    n_overlaps = int((abs(gaps) * trials.spec.sfreq < trials.spec.n_times - 0.5).sum())
    if n_overlaps and is_for_training and trials.groups is None:
        trials.warnings.append(
            f"{n_overlaps} trials share samples with the one before. Those at the edge of a split "
            "are not trained on. Lower data.tmax to use them all."
        )
    return trials


def _join_near_copies(trials: Trials, pairs: np.ndarray) -> None:
    known = np.arange(len(trials)) if trials.copies is None else trials.copies
    is_new = known[pairs[:, 0]] != known[pairs[:, 1]]
    if trials.groups is not None:  # the windows of one trial are together already
        is_new &= trials.groups[pairs[:, 0]] != trials.groups[pairs[:, 1]]
    owners = numbered(trials.files, trials.subjects, trials.sessions)
    is_across = owners[pairs[:, 0]] != owners[pairs[:, 1]]
    if len(np.unique(pairs[is_across])) < _RARE_SHARE * len(trials):
        is_new &= ~is_across  # the equipment's test signals and faults, which would join recordings
    if len(pairs := pairs[is_new]):
        trials.copies = components(known[pairs[:, 0]], known[pairs[:, 1]], len(trials))[known]
        trials.warnings.append(
            f"{len(np.unique(pairs))} trials largely repeat others, as augmented copies and "
            "overlapping crops do. Each set stays on one side of every split, and counts once."
        )


def without_rejected(trials: Trials) -> Trials:
    """Counted by class: an artefact that goes with one class is a finding too."""
    if not (limit := trials.spec.cleaning.reject):
        return trials
    amplitudes = np.concatenate([peak_to_peak(batch) for batch in trials.batches()])
    rejected = amplitudes > limit
    typical = (
        f"The median trial spans {np.median(amplitudes):.3g}. data.reject is in the unit of the "
        "file, which is volts for the formats that MNE reads."
    )
    names = trials.class_names or [trials.target_name or "no class"]
    for label, name in [(-1, "no class"), *enumerate(names)]:
        if (own := rejected[trials.strata == label]).any():
            if own.all():
                raise UsageError(f"data.reject={limit:g} rejects every trial of {name}. {typical}")
            trials.dropped[f"exceeds data.reject in {name}"] += int(own.sum())
    if limit > 1000 * np.median(amplitudes):
        trials.warnings.append(f"data.reject={limit:g} is far above these trials. {typical}")
    return trials.select(np.flatnonzero(~rejected))

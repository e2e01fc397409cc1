"""Prepares a recording as a model's training data were, and notes what cannot be repeated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lspnet.errors import listing

from ..causal import same_rate
from ..cleaning import Cleaning
from ..meaning.timeline import Timeline
from ..names import channel_places
from ..preparation import Preparation
from ..recording import LazySamples, Recording
from ..trials import InputSpec

_AVERAGE_NEEDS = 0.8  # of its channels
_ALIASED = 0.01  # of the power; with less, decimating and resampling agree


def _rereferenced(recording: Recording, wanted: Preparation) -> Recording | None:
    places = channel_places(wanted.reference, recording.names)
    good = [i for i in places if i is not None and recording.names[i] not in recording.bads]
    if not good or len(good) < (_AVERAGE_NEEDS if wanted.is_average else 1) * len(places):
        return None
    is_eeg = np.array([kind in ("eeg", "") for kind in recording.kinds])
    is_eeg &= (recording.is_eeg or is_eeg) | np.isin(recording.names, recording.bads)
    is_eeg[good] = True
    samples = np.array(recording.samples, float)
    samples[..., is_eeg, :] -= samples[..., good, :].mean(-2, keepdims=True)
    return replace(recording, samples=samples)


def _is_same_reference(wanted: Preparation, done: Preparation) -> bool:
    """Two averages are one reference if only a few bad channels tell them apart."""
    if not (wanted.is_average and done.is_average):
        return wanted.reference == done.reference
    n_common = sum(i is not None for i in channel_places(wanted.reference, done.reference))
    return n_common >= _AVERAGE_NEEDS * max(len(wanted.reference), len(done.reference))


def _projected(recording: Recording, wanted: Preparation) -> Recording | None:
    places = channel_places(wanted.channels, recording.names)
    if not wanted.vectors or None in places:
        return None
    samples, vectors, rows = np.array(recording.samples, float), np.array(wanted.vectors), places
    samples[..., rows, :] -= vectors.T @ (vectors @ samples[..., rows, :])  # type: ignore
    return replace(recording, samples=samples)


def with_own_projectors(recording: Recording) -> Recording:
    """Apply those that are pending, as MNE does when it cuts epochs."""
    if not (recording.has_pending_projectors and (own := recording.preparation)):
        return recording
    recording.notes.append("its projectors were applied")
    recording = (own.reference and _rereferenced(recording, own)) or recording
    return replace(_projected(recording, own) or recording, has_pending_projectors=False)


def with_mixing(recording: Recording, wanted: Preparation | None) -> Recording:
    """Repeat the reference and the projectors. Doing either twice changes nothing."""
    if not wanted or not recording.ch_names:
        return recording
    own, notes = recording.preparation or Preparation(), recording.notes
    if wanted.projectors and own.projectors:  # each recording has its own artefacts
        recording = with_own_projectors(recording)
    done = Preparation() if recording.has_pending_projectors else own
    is_alike = _is_same_reference(wanted, done)
    if wanted.reference and not is_alike and (changed := _rereferenced(recording, wanted)):
        recording = changed
    elif wanted.has_new_reference and not done.has_new_reference:
        to = f" to {listing(wanted.reference, 4)}" * bool(wanted.reference)
        notes.append(
            f"the training data were re-referenced{to}, which cannot be repeated here; give it "
            "the same reference"
        )
    elif done.has_new_reference and not (wanted.has_new_reference and is_alike):
        notes.append("its reference differs from that of the training data")
    if wanted.projectors and not done.projectors:
        if not (changed := _projected(recording, wanted)):
            notes.append(f"it lacks the training data's projectors ({listing(wanted.projectors)})")
        recording = changed or recording
    elif done.projectors and not wanted.projectors:
        notes.append(f"the training data lacked its projectors ({listing(done.projectors)})")
    if wanted.lacks_components and not own.lacks_components:
        notes.append(
            "the training data had lost spatial components, as by ICA or interpolation; clean it "
            "alike, if it is not"
        )
    if wanted.is_detrended and not own.is_detrended:
        notes.append("the training epochs were detrended, which is not repeated; detrend it alike")
    return recording


def _band_text(band: Sequence[float]) -> str:
    kinds = zip(("high-pass", "low-pass"), band, strict=True)
    return " and ".join(f"a {kind} at {edge:g} Hz" for kind, edge in kinds if edge) or "no filter"


def with_filters(recording: Recording, spec: InputSpec) -> Recording:
    """Repeat the filters of the training data, where the recording states a wider band."""
    if not spec.preparation or not (wanted := spec.preparation.band):
        return recording
    own, sfreq = recording.preparation and recording.preparation.band, recording.sfreq or spec.sfreq
    if not own:
        if any(wanted):
            recording.notes.append(
                f"the training data had passed {_band_text(wanted)}; filter it alike, if it is not"
            )
        return recording
    highest = min(spec.sfreq, sfreq) / 2
    (low, high), (own_low, own_high) = ((a, min(b or highest, highest)) for a, b in (wanted, own))
    if own_low > low or own_high < high:
        recording.notes.append(
            f"it has passed {_band_text(own)}, and the training data {_band_text(wanted)}"
        )
    missing = (low if low > own_low else 0, high if high < own_high else 0)
    if not any(missing):
        return recording
    recording.notes.append(f"it was given {_band_text(missing)}, as the training data had been")
    breaks = [] if recording.is_epoched else Timeline(recording, sfreq, sfreq).breaks.tolist()
    cleaning = Cleaning(missing[0] or None, missing[1] or None)
    return replace(recording, samples=cleaning.filtered(_whole(recording), sfreq, breaks))


def _whole(recording: Recording) -> np.ndarray:
    samples = recording.samples
    return samples.whole() if isinstance(samples, LazySamples) else samples


def _share_above(recording: Recording, edge: float) -> float:
    from scipy.signal import periodogram

    freqs, power = periodogram(np.nan_to_num(recording.samples[:32]), recording.sfreq, "hann")
    return float(power[..., freqs > edge].sum() / max(power.sum(), 1e-300))


def with_decimation(recording: Recording, spec: InputSpec) -> Recording:
    """Pick the samples of epochs as MNE did for the training data."""
    wanted, sfreq = spec.preparation, recording.sfreq
    if not (wanted and wanted.first_rate and sfreq) or same_rate(sfreq, spec.sfreq):
        return recording
    step = round(sfreq / spec.sfreq)
    if not (wanted.is_decimated and recording.is_epoched and same_rate(sfreq, step * spec.sfreq)):
        recording.notes.append(
            f"MNE had {'decimated' if wanted.is_decimated else 'resampled'} the training epochs, "
            "and resampling this gives slightly other samples"
        )
        return recording
    # Under a low-pass below the new Nyquist frequency, MNE keeps no sign of which it was.
    is_guess = wanted.band and 0 < wanted.band[1] < spec.sfreq / 2
    if is_guess and (share := _share_above(recording, spec.sfreq / 2)) > _ALIASED:
        recording.notes.append(
            f"it was decimated, and {share:.0%} of its power lies above {spec.sfreq / 2:g} Hz; if "
            "the training epochs were resampled, resample it alike"
        )
    if wanted.baseline and wanted.baseline_came_first:
        cleaning, own = (
            Cleaning(baseline=[*wanted.baseline]),
            recording.preparation or Preparation(),
        )
        samples = cleaning.of_trials(recording.samples, recording.tmin or 0, sfreq, recording.name)
        recording = replace(
            recording, samples=samples, preparation=replace(own, baseline=wanted.baseline)
        )
    first = round((spec.tmin - (recording.tmin or 0)) * sfreq) % step
    tmin = (recording.tmin or 0) + first / sfreq
    return replace(
        recording, samples=recording.samples[..., first::step], sfreq=spec.sfreq, tmin=tmin
    )


def at_own_rate(recording: Recording, used: Sequence[int], spec: InputSpec | None) -> Recording:
    """Undo MNE's upsampling to the rate of a channel that is not used. It keeps the samples."""
    if not (recording.rates and recording.sfreq and used) or recording.clock:
        return recording
    rate = max(recording.rates[index] for index in used)
    step = round(recording.sfreq / rate)
    if same_rate(rate, recording.sfreq) or (spec and spec.sfreq > 1.001 * rate):
        return recording
    if not same_rate(recording.sfreq, step * rate):
        from scipy.signal import resample

        n_times = round(recording.samples.shape[-1] * rate / recording.sfreq)
        return replace(recording, samples=resample(_whole(recording), n_times, axis=-1), sfreq=rate)
    if spec and isinstance(recording.samples, LazySamples):  # it is too long to be held
        return recording
    return replace(recording, samples=_whole(recording)[..., ::step], sfreq=rate)

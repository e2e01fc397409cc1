"""Brings each recording to the unit and the channels of a study or a model, and finds its rate."""

from dataclasses import replace
from itertools import compress, repeat

import numpy as np

from lspnet.errors import UsageError

from ..config import DataConfig, as_list
from ..limits import MAX_CHANNELS
from ..meaning.equipment import UNSTATED, equipment_of
from ..meaning.units import OTHER_UNITS, convert
from ..names import (
    channel_places,
    electrode_keys,
    find_channels,
)
from ..preparation import Preparation
from ..recording import Recording
from ..trials import InputSpec
from .conform import model_channels, same_rate
from .interpolation import with_channels
from .repeating import at_own_rate, with_decimation, with_filters, with_mixing, with_own_projectors


class Matcher:
    """``target`` is the input of a trained model. Without it, the first recording sets the rest."""

    def __init__(self, config: DataConfig, target: InputSpec | None) -> None:
        self.config, self.target = config, target
        self.sfreq = target.sfreq if target else config.sfreq
        self.electrodes: set[str] = set()  # that some file has recorded
        self.unit = target.unit if target else ""

    def prepared(self, recording: Recording) -> Recording:
        """Return it at the rate of the channels in use, and filtered as the training data were."""
        if recording.rates:
            wanted = self.target.ch_names if self.target else as_list(self.config.channels)
            places = (
                channel_places(wanted, recording.names) if wanted else self._channels(recording)
            )
            recording = at_own_rate(recording, [i for i in places if i is not None], self.target)
        if not self.target:
            return recording
        return with_decimation(with_filters(recording, self.target), self.target)

    def channel_map(self, recording: Recording) -> tuple[np.ndarray, float]:
        """Return the weights from a recording's channels to the model's, and its rate.

        All of that is linear, so an impulse on each channel gives them.
        """
        impulses = replace(recording, samples=np.eye(_n_channels(recording)))
        impulses, picks, sfreq = self._matched(impulses)
        return impulses.samples[picks].astype(float), sfreq

    def _matched(self, recording: Recording) -> tuple[Recording, list[int], float]:
        """Return the recording in the study's unit, its channels to use, and its own rate."""
        sfreq = recording.sfreq or self.config.sfreq
        if self.target and (
            recording.is_epoched or not self.config.events
        ):  # no event has to be timed
            sfreq = sfreq or self.target.sfreq
        if not sfreq:
            raise UsageError(
                f"{recording.name} does not state its sampling rate. Give it in hertz, "
                "for example data.sfreq=256."
            )
        self.sfreq = self.sfreq or sfreq
        if not same_rate(sfreq, self.sfreq):
            recording.notes.append(f"resampled from {sfreq:g} to {self.sfreq:g} Hz")
        self.electrodes.update(electrode_keys(recording.names))
        self._convert_unit(recording)
        if self.target:
            recording = with_mixing(recording, self.target.preparation)
        else:
            recording = with_own_projectors(recording)
        if wanted := self.target.ch_names if self.target else as_list(self.config.channels):
            recording = with_channels(recording, wanted, self.config.interpolate, self.target)
        picks = self._channels(recording)
        if self.target:
            pairs = zip((recording.kinds[i] for i in picks), self.target.kinds, strict=True)
            for own, wanted_kind in dict.fromkeys(pairs):
                if own and own != wanted_kind and {own, wanted_kind} & OTHER_UNITS.keys():
                    recording.notes.append(
                        f"it has channels of type {own} where the training data had "
                        f"{wanted_kind or 'eeg'}"
                    )
        if self.target and not (self.target.preparation or Preparation()).reference:
            reference = equipment_of(recording, picks, sfreq)["reference"].replace(UNSTATED, "")
            if reference and self.target.reference not in ("", reference):
                recording.notes.append(
                    f"its reference is {reference}, and the model's {self.target.reference}"
                )
        return recording, picks, sfreq

    def _convert_unit(self, recording: Recording) -> None:
        """A study takes the first unit that is stated, and a model keeps that of its study."""
        if not self.target and not self.unit:
            is_eeg = recording.is_eeg or repeat(True)
            self.unit = next(filter(None, compress(recording.sample_units or [], is_eeg)), "")
        if self.unit:
            convert(recording, self.unit)

    def _channels(self, recording: Recording) -> list[int]:
        n_channels = _n_channels(recording)
        if self.target:
            return model_channels(self.target, recording.ch_names, n_channels, recording.name)
        if wanted := as_list(self.config.channels):
            return find_channels(wanted, recording.names, recording.name)
        return np.flatnonzero(recording.is_eeg or [True] * n_channels).tolist()


def _n_channels(recording: Recording) -> int:
    n_channels = recording.samples.shape[-2]
    if n_channels > MAX_CHANNELS:
        raise UsageError(
            f"{recording.name} has {n_channels} channels, and the limit is {MAX_CHANNELS}. "
            "If its axes are in another order, give data.axes or data.table."
        )
    return n_channels

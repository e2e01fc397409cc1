"""Finds the usual confounds: signals that separate the classes and are not brain activity."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise, takewhile

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from lspnet.data.meaning.channels import eye_channels
from lspnet.data.names import natural_order
from lspnet.errors import UsageError, listing, warn
from lspnet.functional.interference import MAINS
from lspnet.functional.ridge import RidgePath
from lspnet.grouping import numbered
from lspnet.pipeline.steps import Steps
from lspnet.stages.source import even_spread
from lspnet.targets.scoring import in_a_sentence

from .config import EvaluationConfig
from .grouped import GroupedTrials
from .independence import cluster_caution, is_anonymous
from .metrics import overall_score
from .splits import Split, make_splits
from .units import has_too_few_units, recordings, session_numbers, unit_ids, with_units

_SLOW, _EEG_ENDS = 4.0, 40.0  # Hz
_TIME_BINS = 8
_FRONTAL_SHARE = 0.8
_DAMPED = 0.01  # of the pass band's peak
_MAX_SPLITS, _MAX_CLUSTERED = 100, 1500
_BAND_EDGES = (1.0, 4.0, 8.0, 13.0, 20.0, 30.0, 45.0)


def _spectrum(x: Tensor) -> Tensor:
    """The window keeps strong rhythms from leaking."""
    window = torch.blackman_window(x.shape[-1], device=x.device)
    return torch.fft.rfft(x * window).abs().double() ** 2


def _band_levels(x: Tensor, sfreq: float, bands: list[tuple[float, float]]) -> Tensor:
    """Log power (n_trials, n_channels × n_bands)."""
    power = _spectrum(x)
    freqs = torch.fft.rfftfreq(x.shape[-1], 1 / sfreq)
    levels = [power[..., (freqs >= low) & (freqs <= high)].sum(-1) for low, high in bands]
    return torch.cat(levels, 1).log()


def _slow_means(x: Tensor, sfreq: float) -> Tensor:
    n_bins = int(np.clip(2 * _SLOW * x.shape[-1] / sfreq, 2, _TIME_BINS))
    return torch.nn.functional.adaptive_avg_pool1d(x, n_bins).double()


def _slow_waves(x: Tensor, sfreq: float) -> Tensor:
    return torch.cat([_slow_means(x, sfreq).flatten(1), _band_levels(x, sfreq, [(0, _SLOW)])], 1)


def _predict(features: Tensor, trials: GroupedTrials, split: Split) -> np.ndarray:
    target, y = trials.target, trials.y[split.train]
    target.learn(y)
    seen = features[split.train]
    centre = seen.nanmedian(0).values
    spread = (seen - centre).abs().nanmedian(0).values
    seen, unseen = (
        ((features[r] - centre) / spread).nan_to_num(0, 0, 0).clamp(-6, 6)
        for r in (split.train, split.test)
    )
    targets, weights = map(torch.from_numpy, (target.design(target.encode(y)), target.weights(y)))
    path = RidgePath(seen, targets, weights, seen.new_tensor([2.0]))
    return target.output((unseen @ path.coefficients() + path.intercepts())[0]).numpy()


class Suspects:
    """Classifies the trials by each suspect signal alone, with a ridge regression.

    It sees them as the ``pipeline`` leaves them ahead of its spatial filters. Without splits that
    train, it makes folds of its own.
    """

    def __init__(
        self,
        pipeline: Steps,
        trials: GroupedTrials,
        splits: Sequence[Split],
        config: EvaluationConfig,
    ) -> None:
        # What a step has learned from the labels of all trials must not reach the splits.
        steps = list(takewhile(lambda stage: not stage.uses_labels, pipeline.before("spatial")))
        self.layout, self.source = steps[-1].output, pipeline.source(trials.x).then(*steps).cached()
        if not splits or not len(splits[0].train):
            y, names = trials.target.narrowed(trials.y) if trials.class_names else (trials.y, [])
            config = EvaluationConfig("kfold", unit=config.unit)
            trials = with_units(trials.ungrouped(y=y, class_names=names), config)
            try:
                splits = make_splits(trials, config, 0)
            except UsageError:
                warn(
                    "These trials are too few to be checked for the eyes and for high frequencies."
                )
                splits = []
        self.trials, self.config = trials, config
        self.splits = list(splits[:: 1 + (len(splits) - 1) // _MAX_SPLITS]) if splits else []

    def alone(self, extract: Callable[[Tensor], Tensor]) -> str | None:
        """Say how well these features predict the target, if they do."""
        if not self.splits:
            return None
        trials, splits = self.trials, self.splits
        name, chance, least = trials.target.scoring.association  # a trifle can be significant
        features = self.source.then(extract).collect().nan_to_num(torch.nan, torch.nan, torch.nan)
        predictions = [_predict(features, trials, split) for split in splits]
        score, (low, _) = overall_score(trials, splits, predictions, self.config, name)
        text = f"{trials.target.words.predicts}, with a {in_a_sentence(name)} of {score:.2f}"
        return text if low > chance and score >= least else None

    def is_filtered_out(self, low: float, high: float) -> bool:
        """Whether a filter was to take that band out, and the samples show that it did."""
        start, stop = self.layout.passband
        if start < high and low < stop:
            return False
        some = self.source.subset(np.arange(0, len(self.source), 1 + len(self.source) // 100))
        power = some.then(_spectrum).collect().mean(1).median(0).values
        freqs = torch.fft.rfftfreq(self.layout.shape[1], 1 / self.layout.sfreq)
        left, passed = (power[(freqs >= a) & (freqs <= b)] for a, b in ((low, high), (start, stop)))
        return not (len(left) and len(passed)) or bool(left.median() < _DAMPED * passed.max())


def eyes(suspects: Suspects) -> str | None:
    layout, y = suspects.layout, suspects.trials.target.levels(suspects.trials.y)[0]
    is_near = torch.from_numpy(eye_channels(layout.ch_names))
    if not is_near.any() or suspects.is_filtered_out(0, _SLOW):
        return None
    if not (near := suspects.alone(lambda x: _slow_waves(x[:, is_near], layout.sfreq))):
        return None
    # A slow wave of the brain reaches the forehead too, but is larger further back.
    waves = suspects.source.then(lambda x: _slow_means(x, layout.sfreq)).collect()
    classes = [waves[y == label] for label in np.unique(y)]
    shapes = torch.stack([rows.median(0).values for rows in classes]).std(0).mean(1)
    sizes = shapes + torch.stack([rows.std(2).median(0).values for rows in classes]).std(0)
    if sizes[is_near].max() < _FRONTAL_SHARE * sizes.max():
        return None
    names = listing((name for name, n in zip(layout.ch_names, is_near, strict=True) if n), 6)
    return (
        f"Slow frontal activity alone ({names}) {near}. That is usually the eyes. See what remains "
        "with preprocess.remove=[eyes], with preprocess.l_freq=8, or without those channels."
    )


def high_frequencies(suspects: Suspects) -> str | None:
    layout, highest = suspects.layout, suspects.layout.sfreq / 2
    if highest < _EEG_ENDS + 5 or suspects.is_filtered_out(_EEG_ENDS + 5, highest):
        return None
    if layout.passband[1] >= _EEG_ENDS + 5:
        highest = min(highest, layout.passband[1])
    width = max(1, 1 / layout.duration)
    # The window smears a rhythm over three bins, which must not reach into the band.
    lowest = _EEG_ENDS + max(0, 3 / layout.duration - 5)
    bands = [(lowest, min(highest, 60)), *((f - width, f + width) for f in MAINS if f < highest)]
    bands += [(60, highest)] if highest > 65 else []
    if not (high := suspects.alone(lambda x: _band_levels(x, layout.sfreq, bands))):
        return None
    return (
        f"Power at high frequencies alone (above {lowest:.0f} Hz, mains included) {high}. "
        "That is usually muscle or the equipment, and reaches into the EEG band too. "
        "Check that all were recorded alike."
    )


def clusters(suspects: Suspects) -> str | None:
    trials, sfreq = suspects.trials, suspects.layout.sfreq
    if not is_anonymous(trials) or trials.copies is not None:
        return None
    levels = trials.target.levels(trials.y)[0]
    rows = even_spread(levels, _MAX_CLUSTERED / len(levels))
    bands = [band for band in pairwise(_BAND_EDGES) if band[0] < sfreq / 2]
    powers = suspects.source.subset(rows).then(lambda x: _band_levels(x, sfreq, bands)).collect()
    return cluster_caution(powers.nan_to_num(0, 0, 0).numpy(), levels[rows])


def _places_of_files(trials: GroupedTrials) -> np.ndarray:
    """Return the sessions' numbers, or the order of files whose names differ only in digits."""
    if np.isfinite(numbers := session_numbers(trials)).all():
        return numbers
    names = {name: place for place, name in enumerate(natural_order(trials.files.tolist()))}
    is_series = len({re.sub(r"\d+", "", name) for name in names}) == 1
    return np.array([names[name] if is_series else np.nan for name in trials.files])


def order(trials: GroupedTrials) -> str | None:
    """Whether the place in a recording, or among a person's sessions, tells the class."""
    owners, times = recordings(trials), trials.onsets
    if trials.unit == "file":
        owners, times = numbered(trials.subjects), _places_of_files(trials)
    rows = np.flatnonzero(~trials.target.dependence.is_uniform(owners, trials.y))
    if not len(rows) or np.isnan(times).any():
        return None
    places = np.zeros(len(trials))
    for owner in np.unique(owners[rows]):
        places[owners == owner] = (stats.rankdata(times[owners == owner]) - 0.5) / np.sum(
            owners == owner
        )
    units = unit_ids(trials)[rows] if trials.unit in ("block", "file") else rows
    _, first, unit_of_row = np.unique(units, return_index=True, return_inverse=True)
    means = np.bincount(unit_of_row, places[rows]) / np.bincount(unit_of_row)
    labels = trials.target.levels(trials.y)[0][rows][first]
    between = sum(
        np.mean(labels == k) * (means[labels == k].mean() - means.mean()) ** 2 for k in set(labels)
    )
    explained = between / (means.var() or 1)
    p_value = stats.chi2.sf(explained * (len(means) - 1), len(set(labels)) - 1)
    if explained < 0.2 or (p_value > 0.01 and not has_too_few_units(trials)):
        return None
    return (
        f"The order of recording alone {trials.target.words.predicts}: one comes early and another "
        "late. Drift, drying electrodes and fatigue would all look like an effect. Vary the order."
    )

"""What a model depends on: how its answer for a held-out trial changes with one part swapped.

The part, be it channels, a band or a stretch of time, comes from a trial of another class. That
works for any pipeline. Each trial serves a few parts, so the cost stays near that of predicting.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lspnet.data.trials import InputSpec, Trials
from lspnet.functional.trend import mirrored_spectrum
from lspnet.pipeline import Pipeline
from lspnet.stages.preprocess import early_level

from .splits import Split

_BAND_EDGES = (0, 4, 8, 13, 20, 30, 45)
_N_STRETCHES = 6
_CHEAP_SAMPLES = 2**22  # so many may always be predicted anew
_USUAL_SWAPS, _MOST_SWAPS = 800, 100  # of all parts, and of each

Part = dict[str, Any]


def parts_of(spec: InputSpec) -> list[Part]:
    names = spec.ch_names if len(spec.ch_names) > 1 else ()
    nyquist, duration = spec.sfreq / 2, spec.n_times / spec.sfreq
    edges = [edge for edge in _BAND_EDGES if edge < nyquist - 1] + [nyquist]
    times = (spec.tmin + np.linspace(0, duration, _N_STRETCHES + 1)).tolist()
    return [
        *({"kind": "channels", "channels": [name]} for name in names),
        *({"kind": "bands", "low": low, "high": high} for low, high in pairwise(edges)),
        *({"kind": "times", "start": start, "stop": stop} for start, stop in pairwise(times)),
    ]


def _only(part: Part, x: Tensor, spec: InputSpec) -> Tensor:
    if part["kind"] == "channels":
        return x * torch.tensor([name in part["channels"] for name in spec.ch_names]).unsqueeze(1)
    if part["kind"] == "bands":
        freqs = torch.fft.rfftfreq(2 * spec.n_times, 1 / spec.sfreq)
        inside = (freqs >= part["low"]) & (freqs < part["high"])
        return torch.fft.irfft(mirrored_spectrum(x) * inside)[..., : spec.n_times]
    times = spec.tmin + (torch.arange(spec.n_times) + 0.5) / spec.sfreq
    margins = torch.minimum(times - part["start"], part["stop"] - times)
    return x * (0.5 + 4 * margins / (part["stop"] - part["start"])).clamp(0, 1)  # faded: no click


def swap_parts(
    pipeline: Pipeline,
    trials: Trials,
    splits: Sequence[Split],
    number: int,
    tested: np.ndarray,
    memo: Any = None,
) -> list[list[float]]:
    """For that fold, pairs of a part's index and how far its swap worsens the output.

    A ``memo`` shares the model's inputs among the jobs of a sweep; see runs/sharing.py.
    """
    spec, y, split, parts = trials.spec, trials.y, splits[number - 1], parts_of(trials.spec)
    budget = max(len(trials) // 2, _CHEAP_SAMPLES // (len(spec.ch_names) * spec.n_times))
    least = np.clip(_USUAL_SWAPS // len(parts), 4, 10)
    n_swaps = len(parts) * int(np.clip(budget // len(parts), least, _MOST_SWAPS))
    own = np.array_split(np.arange(n_swaps), len(splits))[number - 1]
    rng = np.random.default_rng(number)
    places = rng.integers(len(split.test), size=len(own))
    rows, chosen = split.test[places], own % len(parts)
    donors = np.array([rng.choice(_donors(trials, split, row)) for row in rows], int)
    if not len(rows):
        return []
    at_once = max(1, _CHEAP_SAMPLES // (len(spec.ch_names) * spec.n_times))
    batches = np.array_split(np.c_[rows, donors, chosen], -(-len(rows) // at_once))
    swapped = (_swapped(pipeline, trials, *batch.T) for batch in batches)
    outputs = np.concatenate(_outputs(pipeline, swapped, memo))
    falls = trials.target.scoring.fall(tested[places], outputs, y, (rows, donors))
    return np.c_[chosen, np.nan_to_num(falls)].tolist()


def _outputs(pipeline: Pipeline, batches: Iterator[np.ndarray], memo: Any) -> list[np.ndarray]:
    if not memo:
        return [pipeline.transform(x) for x in batches]
    if (inputs := memo.read()) is None:
        inputs = [pipeline.source(x).then(*pipeline.before("model")).collect() for x in batches]
        memo.write(inputs)
    last_steps = pipeline.model, pipeline.target.output
    return [pipeline.source(x).then(*last_steps).collect().numpy() for x in inputs]


def _swapped(
    pipeline: Pipeline, trials: Trials, rows: np.ndarray, donors: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    spec, parts = trials.spec, parts_of(trials.spec)
    x = torch.from_numpy(np.array(trials.x[rows], np.float32))
    changes = torch.from_numpy(np.asarray(trials.x[donors], np.float32)) - x
    if pipeline.config["preprocess"]["demean"] and not spec.cleaning.baseline:
        changes -= early_level(changes, spec.tmin, spec.sfreq)  # or the offsets would make steps
    for index in np.unique(chosen):
        x[chosen == index] += _only(parts[index], changes[chosen == index], spec)
    return x.numpy()


def _donors(trials: Trials, split: Split, row: int) -> np.ndarray:
    """Of another class; held out too, and of the same person, as far as there are such."""
    for pool in (split.test, split.train):
        if len(others := pool[trials.y[pool] != trials.y[row]]):
            break
    same_person = others[trials.subjects[others] == trials.subjects[row]]
    return same_person if len(same_person) else others


def summarise_swaps(spec: InputSpec, swaps: list[list[float]]) -> dict[str, list[Part]]:
    indices, falls = np.reshape(swaps, (-1, 2)).T
    summary: dict[str, list[Part]] = {}
    for index, part in enumerate(parts_of(spec)):
        if len(own := falls[indices == index]) > 1:
            found = {"fall": own.mean(), "standard_error": own.std(ddof=1) / np.sqrt(len(own))}
            summary.setdefault(part.pop("kind"), []).append({**part, **found})
    return summary

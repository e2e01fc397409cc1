"""Joins the trials of many recordings on one set of channels."""

from collections import Counter
from typing import Any

import numpy as np

from lspnet.errors import UsageError, listing

from ..config import DataConfig
from ..names import electrode_keys, find_channels
from ..recording import Recording
from ..scratch import ScratchRows
from ..trials import InputSpec, SpilledTrials
from .epoching import Cut
from .interpolation import SCALP, mixed, spline_weights

Cuts = list[tuple[Recording, Cut]]


def join(
    cuts: Cuts, config: DataConfig, warnings: list[str], scratch: ScratchRows | None
) -> tuple[Any, InputSpec]:
    """Keep the channels that all files have or can have interpolated, in the order of the first."""
    first, spec = cuts[0][0], cuts[0][1].spec
    if len(cuts) == 1:
        return cuts[0][1].x, spec
    keys = [electrode_keys(cut.spec.ch_names) for _, cut in cuts]
    if config.interpolate:
        _fill_in(cuts, keys, warnings, scratch)
    shared, all_names = list(zip(keys[0], cuts[0][1].spec.ch_names, strict=True)), {}
    for (recording, cut), own in zip(cuts, keys, strict=True):
        all_names.update(named := dict(zip(own, cut.spec.ch_names, strict=True)))
        shared = [(key, name) for key, name in shared if key in named]
        if not shared and (
            bads := [f"{listing(r.bads, 3)} in {r.name}" for r, _ in cuts if r.bads]
        ):
            raise UsageError(
                f"No channel is good in all files: marked as bad are {listing(bads, 6)}, and too "
                "few are left to interpolate from. Leave out some files, or name the channels in "
                "data.channels to use them as they are."
            )
        if not shared:
            raise UsageError(
                f"{recording.name} ({listing(cut.spec.ch_names, 5)}) shares no channel with the "
                "files before it. Point data.path at one kind of recording."
            )
        if cut.spec.n_times != spec.n_times or abs(cut.spec.tmin - spec.tmin) > 1 / spec.sfreq:
            raise UsageError(
                f"Trials have {spec.n_times} samples from {spec.tmin:g} s in {first.name}, but "
                f"{cut.spec.n_times} from {cut.spec.tmin:g} s in {recording.name}. "
                "Cut them alike with data.tmin and data.tmax, or with data.window."
            )
    kept, names = zip(*shared, strict=True)
    if left_out := [name for key, name in all_names.items() if key not in kept]:
        warnings.append(f"Channels missing from some files were left out: {listing(left_out)}.")
    x = np.concatenate([c.x[:, find_channels(names, c.spec.ch_names, r.name)] for r, c in cuts])
    return SpilledTrials(scratch.mapped(), x) if scratch else x, cuts[0][1].spec.with_channels(
        names
    )


def _fill_in(
    cuts: Cuts, keys: list[list[str]], warnings: list[str], scratch: ScratchRows | None
) -> None:
    """Add the channels that at least half of the files have to the others, and to their keys."""
    counts = Counter(key for own in keys for key in own)
    kinds = {
        k: t
        for (_, c), own in zip(cuts, keys, strict=True)
        for k, t in zip(own, c.spec.kinds, strict=True)
    }
    wanted = [key for key, n in counts.items() if 2 * n >= len(cuts) and kinds[key] in SCALP]
    names, positions = dict[str, str](), dict[str, np.ndarray]()
    for (recording, cut), own in zip(cuts, keys, strict=True):
        names.update(zip(own, cut.spec.ch_names, strict=True))
        positions.update(recording.positions)

    def weights_for(index: int, lost: list[str]) -> np.ndarray | None:
        recording, cut = cuts[index]
        good = [i for i, kind in enumerate(cut.spec.kinds) if kind in SCALP]
        own = [cut.spec.ch_names[index] for index in good]
        if (found := spline_weights(own, lost, positions | recording.positions)) is None:
            return None
        (weights := np.zeros((len(lost), len(cut.spec.ch_names))))[:, good] = found
        return weights

    # A channel that one file cannot have is lost to the study, and not worth adding elsewhere.
    plans: dict[int, dict[str, np.ndarray]] = {}
    for index, own in enumerate(keys):
        if lost := [key for key in wanted if key not in own]:
            if (weights := weights_for(index, [names[key] for key in lost])) is None:
                wanted = [key for key in wanted if key in own]
            else:
                plans[index] = dict(zip(lost, weights, strict=True))
    done = []
    for index, plan in plans.items():
        if not (lost := [key for key in plan if key in wanted]):
            continue
        (recording, cut), added = cuts[index], [names[key] for key in lost]
        weights = np.stack([plan[key] for key in lost])
        if scratch:
            start, stored = scratch.n_rows, scratch.so_far()
            for rows in cut.x:
                scratch.append(mixed(weights, stored[rows]))
            new = np.arange(start, scratch.n_rows).reshape(len(cut.x), -1)
        else:
            new = mixed(weights, cut.x)
        cut.x = np.concatenate([cut.x, new], 1)
        cut.spec = cut.spec.with_channels((*cut.spec.ch_names, *added))
        keys[index] += lost
        done.append(f"{' and '.join(added)} in {recording.name}")
    if done:
        warnings.append(f"Bad or missing channels were interpolated: {listing(done, 50)}.")

"""Cells: sets of trials that agree in everything that could stand in for the class.

A model can recognise the subject, the session, the equipment or the hour. Within a cell all of
those are equal, so only the signal can tell the classes apart there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lspnet.grouping import centred, is_pure, numbered, sums
from lspnet.targets.base import Target

from .covariates import continuous_confounds, smooth_basis
from .grouped import GroupedTrials
from .splits import Split
from .units import recorded_order, recordings, session_numbers, unit_ids

_STRETCH = 40  # items, and at least this many for every ten classes
# A slow target hardly moves in so few. Its stretches may last this many times its memory, as long
# as a recording keeps so many of them.
_MEMORIES, _LEAST_STRETCHES = 5, 5
_BINS = 5  # of a continuous confound, where it is scored alone


@dataclass(frozen=True)
class Cells:
    """An item is what is compared: a trial, or a block, file or subject that has one class."""

    target: Target
    items: np.ndarray  # of each trial
    # The others have an entry for each item.
    y: np.ndarray
    cells: np.ndarray
    owners: np.ndarray  # the cell, if time played no part
    order: np.ndarray  # rises along a recording, and is NaN for items that are not part of one
    times: np.ndarray  # the same, but zero where the stored order is not the recorded one
    is_slow: bool  # whether neighbouring items are alike in their target
    covariates: np.ndarray  # (n_items, n_terms)

    def detrended(self, values: np.ndarray, items: np.ndarray, within: np.ndarray) -> np.ndarray:
        """Take each mean of ``within`` off the rows of ``values``, and each cell's trend in time.

        Cells of two items share one trend, so that they count if their order varies. A smooth
        function of the continuous confounds is taken off too.
        """
        values = self._without_trends(values, items, within)
        if not self.covariates.shape[1]:
            return values
        basis = self._without_trends(self.covariates[items], items, within)
        return values - basis @ np.linalg.lstsq(basis, values, rcond=1e-8)[0]

    def _without_trends(
        self, values: np.ndarray, items: np.ndarray, within: np.ndarray
    ) -> np.ndarray:
        values, times = centred(values, within), centred(self.times[items, None], within)
        lines = np.where(np.bincount(self.cells)[self.cells] > 2, self.cells + 1, 0)[items]
        slopes = sums(times * values, lines) / sums(times**2, lines).clip(1e-12)
        return values - times * slopes[lines]


def confound_levels(trials: GroupedTrials) -> dict[str, np.ndarray]:
    """Number the values of each kind of equipment, and of each confound that the user named."""
    levels, numbers = {}, continuous_confounds(trials)
    for name, values in trials.confounds.items():
        ids = numbered(values)
        if name == "set of channels":  # one that a single subject has only tells who that is
            owners = numbered(np.where(trials.subjects == "", trials.files, trials.subjects))
            ids = numbered(np.where(is_pure(ids, owners), -1, ids))
        elif name in numbers:
            edges = np.nanquantile(numbers[name], np.linspace(0, 1, _BINS + 1))
            ids = numbered(np.searchsorted(edges[1:], numbers[name]))
        if ids.any():
            levels[name] = ids
    return levels


def _is_held_out_whole(
    ids: np.ndarray, trials: GroupedTrials, splits: Sequence[Split]
) -> np.ndarray:
    if not splits:
        return ~np.isin(ids, ids[~is_pure(ids, numbered(unit_ids(trials)))])
    is_divided = np.zeros(ids.max() + 1, bool)
    for split in splits:
        is_trained = np.bincount(ids[split.train], minlength=len(is_divided)) > 0
        is_divided[ids[split.test]] |= is_trained[ids[split.test]]
    return ~is_divided[ids]


def find_cells(trials: GroupedTrials, splits: Sequence[Split] = ()) -> Cells:
    """A trial's item is the largest thing around it that has one class and is held out whole.

    Its cell is the next larger thing, with the same equipment and, within a recording, the same
    stretch of time. Without ``splits``, the trials' groups are taken to be held out.
    """
    n, everything = len(trials), np.zeros(len(trials), int)
    atoms = np.arange(n) if trials.atoms is None else trials.atoms
    levels = [everything, numbered(trials.subjects), numbered(trials.subjects, trials.sessions)]
    levels += [recordings(trials), numbered(atoms, trials.y), np.arange(n)]
    depth = np.full(n, len(levels) - 1)
    for index in range(len(levels) - 2, 0, -1):
        ids = levels[index]
        depth[
            trials.target.dependence.is_uniform(ids, trials.y)
            & _is_held_out_whole(ids, trials, splits)
        ] = index
    table, rows = np.stack(levels), np.arange(n)
    items = numbered(depth, table[depth, rows])
    first = np.unique(items, return_index=True)[1]

    numbers = continuous_confounds(trials)
    discrete = (ids for name, ids in confound_levels(trials).items() if name not in numbers)
    equipment = numbered(everything, *discrete)
    marks = np.random.default_rng(0).integers(2**40, size=equipment.max() + 1)
    pairs = np.unique(numbered(items, equipment), return_index=True)[1]
    kinds = np.bincount(items[pairs], marks[equipment[pairs]])  # an item may have several
    owners = numbered(depth[first], table[depth - 1, rows][first], kinds)

    is_within_recording = depth[first] > 3
    places = recorded_order(trials).argsort()
    middles = np.bincount(items, places) / np.bincount(items)
    sessions = session_numbers(trials)[first]  # they are in order, as the blocks of a file are
    is_session = (depth[first] == 2) & (np.bincount(owners, np.isnan(sessions))[owners] == 0)
    middles = np.where(is_session, sessions, middles)
    by_time, sizes = np.lexsort((middles, owners)), np.bincount(owners)
    ranks = by_time.argsort() - (sizes.cumsum() - sizes)[owners]
    y = trials.target.dependence.value_of_each(items, trials.y)
    is_timed = is_within_recording & trials.is_in_order
    usual = _STRETCH * max(1, trials.target.n_outputs / 10)
    timed = by_time[is_timed[by_time]]
    memory = trials.target.dependence.memory(y[timed], numbered(owners[timed])) if len(timed) else 1
    longest = np.maximum(usual, np.minimum(_MEMORIES * memory, sizes / _LEAST_STRETCHES))
    stretches = ranks * np.ceil(sizes / longest)[owners] // sizes[owners] * is_timed
    order = np.where(is_within_recording, ranks, np.nan)
    cells = numbered(owners, stretches)
    values = np.reshape([*numbers.values()], (-1, n)).T
    covariates = smooth_basis(sums(values, items) / np.bincount(items)[:, None])
    times = ranks * (is_timed | is_session) * 1.0
    if trials.target.dependence.is_often_sorted:
        covariates = np.hstack([covariates, _shared_places(cells, y, ranks, is_timed | is_session)])
    return Cells(trials.target, items, y, cells, owners, order, times, memory > 1, covariates)


def _shared_places(
    cells: np.ndarray, y: np.ndarray, ranks: np.ndarray, is_timed: np.ndarray
) -> np.ndarray:
    """Mark each place in the cells where every class comes once. Drift there may have any shape."""
    sizes, firsts = np.bincount(cells), np.unique(numbered(cells, y), return_index=True)[1]
    is_single = ((sizes == np.bincount(cells[firsts])) & (sizes > 2))[cells] & is_timed
    return (ranks[:, None] == np.unique(ranks[is_single])) & is_single[:, None]


def shuffle_labels(
    trials: GroupedTrials, rng: np.random.Generator, cells: Cells | None = None
) -> np.ndarray:
    """Draw labels under the null hypothesis: the items of each cell exchange their classes."""
    cells = cells or find_cells(trials)
    return cells.y[cells.target.dependence.exchange(cells.cells, cells.order, rng)][cells.items]

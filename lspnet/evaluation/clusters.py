"""A cluster-based permutation test of where the classes' images differ, within the cells.

MNE's tests exchange all observations freely, which would count who was recorded and when.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, stats

from lspnet.grouping import centred, is_pure, numbered, sign_patterns, sums

from .cells import Cells

_N_PERMUTATIONS, _N_PROBES, _MOST_GROUPS = 199, 56, 100
_AT_ONCE = 2**25  # values of the weighted sums
LEVEL = 0.025  # half the usual one, since drift leaves trials only nearly exchangeable
LEAST_PEOPLE = 7  # fewer have too few patterns of signs to reach the level
_NEIGHBOURS = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))


@dataclass(frozen=True)
class Clusters:
    significant: np.ndarray  # (channel, frequency, time)
    p_values: list[float]  # of the significant clusters, rising
    n_items: int  # that were permuted
    n_people: int  # in whose own trials the classes were compared

    @property
    def is_over_people(self) -> bool:
        return self.n_people >= LEAST_PEOPLE


class Images(NamedTuple):
    """The images of some trials, which need never be in memory together."""

    shape: tuple[int, ...]  # (channel, frequency, time)
    weighted_sums: Callable[[np.ndarray], np.ndarray]  # from (n, n_trials) to (n, n_points)
    valid: Any = True  # which points may be marked

    @classmethod
    def of(cls, images: np.ndarray) -> "Images":
        return cls(images.shape[1:], lambda weights: weights @ images.reshape(len(images), -1))


def cluster_test(
    images: Images, rows: np.ndarray, cells: Cells, people: np.ndarray | None = None, seed: int = 0
) -> Clusters | None:
    """Test whether the images of the trials ``rows`` differ between their classes.

    A cluster lies within a channel, and the correction is over all channels. Where enough
    ``people`` have several classes, the test flips the sign of each one's contrast. Return None if
    no cell holds two classes.
    """
    items, first, item_of_row = np.unique(cells.items[rows], return_index=True, return_inverse=True)
    within, dependence = numbered(cells.cells[items]), cells.target.dependence
    classes = dependence.contrasts(cells.y[items], within)
    is_compared = (sums(cells.detrended(classes, items, within) ** 2, within).sum(1) > 1e-9)[within]
    if not is_compared.any():
        return None
    contrasts, sizes, _ = np.linalg.svd(centred(classes, within)[is_compared], full_matrices=False)
    contrasts, rng = contrasts[:, sizes > 1e-9], np.random.default_rng(seed)
    (n_items, n_contrasts), compared = contrasts.shape, numbered(within[is_compared])
    at_once = max(1, _AT_ONCE // (n_contrasts * max(math.prod(images.shape), 8 * len(rows))))

    def effects(columns: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """For each (n_items, n_contrasts), weigh the items' mean images without their trends."""
        while block := list(islice(columns, at_once)):
            weights = np.zeros((len(items), len(block) * n_contrasts))
            weights[is_compared] = np.hstack(block)
            weights = cells.detrended(weights, items, within) / np.bincount(item_of_row)[:, None]
            found = images.weighted_sums(weights[item_of_row].T.astype(np.float32))
            yield from found.reshape(len(block), n_contrasts, -1)

    owners = numbered(np.zeros(len(rows)) if people is None else people)[first][is_compared]
    n_people = len(set(owners)) if is_pure(compared, owners).all() else 0
    if n_people >= LEAST_PEOPLE:
        parts = (contrasts * (owners == person)[:, None] for person in np.unique(owners))
        by_person = np.stack([*effects(part / np.linalg.norm(part) for part in parts)])
        return _clusters(images, *_over_groups(by_person, rng), n_items, n_people)

    # Random weights, which know no label, tell each point's variance in the same pass.
    n_probes = -(-_N_PROBES // n_contrasts)
    probes = (rng.choice((-1.0, 1.0), contrasts.shape) for _ in range(n_probes))
    order = cells.order[items][is_compared]
    exchanged = (
        contrasts[dependence.exchange(compared, order, rng)] for _ in range(_N_PERMUTATIONS)
    )
    squares = ((effect**2).sum(0) for effect in effects(chain(probes, [contrasts], exchanged)))
    total = (sum(islice(squares, n_probes)) / np.float32(n_probes * n_contrasts)).clip(1e-24)
    # The share of a point's variance that the classes explain follows a beta distribution.
    n_free = max(1, n_items - compared.max() - 1 - n_contrasts)
    threshold = stats.beta.isf(0.05, n_contrasts / 2, n_free / 2)
    return _clusters(images, (square / total for square in squares), threshold, n_items, n_people)


def change_test(images: Images, groups: np.ndarray, people: np.ndarray, seed: int = 0) -> Clusters:
    """Test whether images of changes differ from zero, by flipping their signs.

    It flips whole ``people`` where there are enough, and else whole ``groups`` of trials.
    """
    n_people = len(set(people))
    ids = numbered(people if n_people >= LEAST_PEOPLE else groups)
    if n_people < LEAST_PEOPLE and ids.max() >= _MOST_GROUPS:  # neighbours are flipped together
        ids = ids * _MOST_GROUPS // (ids.max() + 1)
    members = np.arange(ids.max() + 1)[:, None] == ids
    means = images.weighted_sums((members / members.sum(1, keepdims=True)).astype(np.float32))
    shares = _over_groups(means[:, None], np.random.default_rng(seed))
    return _clusters(images, *shares, len(members), n_people)


def _over_groups(
    effects: np.ndarray, rng: np.random.Generator
) -> tuple[Iterator[np.ndarray], float]:
    """Give the share of the effects (group, contrast, point) that their mean explains, by flip."""
    n, n_contrasts = effects.shape[:2]
    effects /= np.sqrt(n * np.einsum("gcp,gcp->p", effects, effects)).clip(1e-12)
    patterns = sign_patterns(n, 1 + _N_PERMUTATIONS, rng).astype(np.float32)
    shares = ((np.tensordot(signs, effects, 1) ** 2).sum(0) for signs in patterns)
    return shares, stats.beta.isf(0.05, n_contrasts / 2, n_contrasts * max(1, n - 1) / 2)


def _clusters(
    images: Images, shares: Iterator[np.ndarray], threshold: float, n_items: int, n_people: int
) -> Clusters:
    """Set the masses of the first map's clusters against the largest of each other map."""

    def masses(explained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_above = (explained.reshape(images.shape) > threshold) & images.valid
        labels = ndimage.label(is_above, _NEIGHBOURS)[0]
        return labels, np.bincount(labels[is_above], explained[is_above.ravel()], 1)[1:]

    labels, found = masses(next(shares))
    nulls = [masses(explained)[1].max(initial=0) for explained in shares]
    p_values = (1 + (np.c_[nulls] >= found * (1 - 1e-5)).sum(0)) / (1 + len(nulls))
    significant = np.r_[False, p_values <= LEVEL][labels]
    return Clusters(significant, sorted(p_values[p_values <= LEVEL].tolist()), n_items, n_people)

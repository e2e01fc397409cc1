"""Finds trials that repeat the samples of another recording, even shifted or in another unit."""

import numpy as np

_N_VALUES, _MAX_CHANNELS, _REACH = 24, 4, 4
_STEPS = 8  # to which the values of a fingerprint are rounded
_LEAST_SHARED, _OF_A_TRIAL, _OF_A_RECORDING = 3, 0.3, 0.05  # fingerprints that make a copy
_MAX_HOLDERS = 16  # a fingerprint that more trials have is a common shape, and tells nothing
_FACTORS = np.random.default_rng(0).integers(2**62, size=_N_VALUES)


def fingerprints(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hash the shape of the signals after each sharp bend. Return the hashes and their trials."""
    picks = np.unique(np.linspace(0, x.shape[1] - 1, _MAX_CHANNELS).astype(int))
    bends, span = (
        np.diff(np.nan_to_num(x[:, picks], posinf=0, neginf=0), 2),
        _N_VALUES // len(picks),
    )
    sizes, n = abs(bends).max(1), bends.shape[2] - _REACH - max(span, _REACH)
    if n < 1:
        return np.zeros(0, np.int64), np.zeros(0, int)
    is_peak, centre = np.ones((len(x), n), bool), sizes[:, _REACH : _REACH + n]
    for shift in (*range(_REACH), *range(_REACH + 1, 2 * _REACH + 1)):
        is_peak &= centre > sizes[:, shift : shift + n]
    trials, times = np.nonzero(is_peak)
    after = times[:, None] + _REACH + np.arange(span)
    values = bends[trials[:, None], :, after] / centre[trials, times, None, None]
    steps = np.rint(_STEPS * values.clip(-8, 8)).astype(np.int64).reshape(len(trials), _N_VALUES)
    is_varied = np.count_nonzero(steps, 1) > _N_VALUES // 2
    return steps[is_varied] @ _FACTORS, trials[is_varied]


def find_copies(
    hashes: np.ndarray, holders: np.ndarray, digests: list[bytes], recordings: np.ndarray
) -> np.ndarray | None:
    """Give the same id to trials that are linked by shared samples. None if there are no such."""
    n = len(digests)
    order = np.lexsort((holders, hashes))
    hashes, trials = hashes[order], holders[order]
    _, run, lengths = np.unique(hashes, return_inverse=True, return_counts=True)
    is_rare = (lengths[run] > 1) & (lengths[run] <= _MAX_HOLDERS)
    run, trials = run[is_rare], trials[is_rare]
    codes = [
        (n * trials[:-step] + trials[step:])[run[:-step] == run[step:]]
        for step in range(1, _MAX_HOLDERS)
    ]
    pairs, shared = np.unique(np.concatenate(codes), return_counts=True)
    (a, b), owners = np.divmod(pairs, n), np.unique(recordings, return_inverse=True)[1]

    def share_much(ids: np.ndarray, share: float) -> np.ndarray:
        """For each pair of trials, whether the things that they belong to share that much."""
        counts = np.bincount(ids[holders], minlength=n)
        couples = np.unique(n * ids[a] + ids[b], return_inverse=True)[1]
        needed = np.maximum(_LEAST_SHARED, share * np.minimum(counts[ids[a]], counts[ids[b]]))
        return np.bincount(couples, shared)[couples] >= needed

    is_link = share_much(np.arange(n), _OF_A_TRIAL) | share_much(owners, _OF_A_RECORDING)
    is_link &= owners[a] != owners[b]
    _, first, same = np.unique(digests, return_index=True, return_inverse=True)
    if len(first) == n and not is_link.any():
        return None
    return components(np.r_[a[is_link], np.arange(n)], np.r_[b[is_link], first[same]], n)


def components(a: np.ndarray, b: np.ndarray, n: int) -> np.ndarray:
    """Number the sets of ``n`` nodes that the links from ``a`` to ``b`` connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return connected_components(coo_array((np.ones(len(a)), (a, b)), (n, n)), directed=False)[1]

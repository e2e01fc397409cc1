"""Finds trials that largely repeat each other despite noise, a shift, a scale or a sign.

Each trial is whitened by its own spectrum and clipped, so that what trials share for other reasons
(a rhythm, the mains, a blink) counts for little. Constellations of peaks and random planes then
propose partners for each trial, and their correlation decides. So the time is about linear.
"""

from itertools import combinations

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from lspnet.grouping import numbered

MAX_CHANNELS, LEAST_SAMPLES = 4, 32
_STEPS, _CLIP = 16, 20  # of the stored integers: to a mean absolute value, and where they count
_BINS, _FLOOR = 10, 1.5
_COARSE = 5  # samples: noise moves the peaks of a smooth signal
_ANCHORS, _PEAKS, _REACH = 16, 4, 48  # of a trial; after each anchor; within so many samples
_NEIGHBOURS, _PARTNERS = 6, 4  # among the holders of a key; that are checked for each trial
_LEAST_OVERLAP, _LEAST_CORRELATION, _LEAST_DEVIATIONS = 0.45, 0.6, 7.5
_LINE, _LEAST_BESIDE_LINE = 5, 0.45  # bins on either side of it; a correlation
_SKETCH, _BLOCK, _ROUNDS = 256, 128, 16  # values of a trial; trials
_SURE_BESIDE_LINE, _AUGMENTED_SHARE = 0.7, 0.15
_ALIKE, _ALIKE_DEVIATIONS = (0.3, 0.45), 2.5  # from which correlation trials resemble each other
_REFERENCES, _COMMON_SHARE = 128, 0.08
_MATES, _ALIKE_MATES, _LEAST_KIND = 12, 10, 5  # that are drawn; of those; trials
_AT_ONCE, _TALLIES = 2**16, 16  # values; parts of the trials


def whitened(x: np.ndarray) -> np.ndarray:
    """Return a few channels of each trial as int8."""
    picks = np.unique(np.linspace(0, x.shape[1] - 1, MAX_CHANNELS).astype(int))
    x = np.nan_to_num(x[:, picks], posinf=0, neginf=0)
    x = x - x.mean(2, keepdims=True)
    spectra = fft.dct(x / abs(x).mean(2, keepdims=True).clip(1e-30), norm="ortho")
    power = (spectra**2).mean(1, keepdims=True)
    # Without a floor, added noise would fill a stop band. The medians keep lines out of it.
    blocks = power[..., : power.shape[2] // _BINS * _BINS].reshape(len(x), 1, -1, _BINS)
    floor = _FLOOR * np.median(blocks, 3).mean(2, keepdims=True)
    power = uniform_filter1d(power, _BINS).clip(0)
    x = fft.idct(spectra / np.sqrt(power + floor + 1e-12), norm="ortho")
    return (
        np.rint(_STEPS * x / abs(x).mean(2, keepdims=True).clip(1e-30)).clip(-127, 127).astype("i1")
    )


def _keys(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the constellations (n_trials, n_keys), and the time of each one's first peak."""
    (n, n_channels, n_times), sizes = z.shape, abs(z).astype(np.int16)
    reach, rows = min(_REACH, n_times // 4), np.arange(n)[:, None]
    is_peak = (sizes[..., 1:-1] > sizes[..., :-2]) & (sizes[..., 1:-1] >= sizes[..., 2:])
    sizes = np.pad(sizes[..., 1:-1] * is_peak, ((0, 0), (0, 0), (1, 1)))
    early = sizes[..., : n_times - reach].reshape(n, -1)
    channels, times = np.divmod(np.argsort(-early, 1, kind="stable")[:, :_ANCHORS], n_times - reach)
    after = np.lib.stride_tricks.sliding_window_view(sizes[..., 1:], reach, 2)[rows, :, times]
    places = np.argsort(-after.reshape(*times.shape, -1), 2, kind="stable")[..., :_PEAKS]
    others, lags = np.divmod(places, reach)
    signs = (z[rows[..., None], others, times[..., None] + 1 + lags] > 0) ^ (
        z[rows, channels, times] > 0
    )[..., None]
    base, keys = 2 * n_channels * reach, []
    for side, own in ((1, lags), (-1, lags // _COARSE)):
        codes = np.sort(2 * (others * reach + own) + signs, 2)
        keys += [
            side
            * (((channels * base + codes[..., a]) * base + codes[..., b]) * base + codes[..., c])
            for a, b, c in combinations(range(_PEAKS), 3)
        ]
    return np.hstack(keys), np.tile(times, len(keys))


def _candidates(z: np.ndarray) -> np.ndarray:
    """Return rows of two trials and their shift: for each trial, those with most keys in common."""
    n, n_times = len(z), z.shape[2]
    parts = [_keys(some) for some in np.array_split(z, min(n, -(-z.size // _AT_ONCE)))]
    keys = np.concatenate([keys * n_times + times for keys, times in parts])
    del parts
    keys = (keys * n + np.arange(n)[:, None]).ravel()  # one number each, as those sort fastest
    keys.sort()  # unshifted copies then are neighbours
    # Some trials at a time, as their tallies take many times the memory of their keys.
    tallies, found = (keys % n * _TALLIES // n).astype("u1"), []
    for tally in range(_TALLIES):
        own = keys[places := np.flatnonzero(tallies == tally)]
        places = places[:, None] + np.arange(1, _NEIGHBOURS + 1)
        others, ends = keys.take(places, mode="clip"), (own // (n * n_times) + 1) * n * n_times
        is_same = (others < ends[:, None]) & (places < len(keys))
        first, a = np.divmod(own.repeat(is_same.sum(1)), n)
        second, b = np.divmod(others[is_same], n)
        is_useful = (a != b) & (second - first <= (1 - _LEAST_OVERLAP) * n_times)
        codes = ((a * n + b) * 2 + 1) * n_times + second - first
        found.append(_most_voted(codes[is_useful], n, n_times))
    return np.vstack(found)


def _most_voted(codes: np.ndarray, n: int, n_times: int) -> np.ndarray:
    found, votes = np.unique(codes, return_counts=True)
    pairs, shifts = np.divmod(found, 2 * n_times)
    order = np.lexsort((-votes, pairs // n))
    a, b = np.divmod(pairs[order], n)
    return np.c_[a, b, shifts[order] - n_times][np.arange(len(a)) - a.searchsorted(a) < _PARTNERS]


def _unshifted_candidates(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the same, for the trial that each one resembles most as it lies.

    This outlasts noise that moves the peaks. Random planes sort similar trials into the same
    block, in each of several rounds, and a block compares all its pairs.
    """
    n, flat = len(z), z.reshape(len(z), -1)
    n_summed = -(-flat.shape[1] // _SKETCH)  # with random signs, which keeps the correlations
    signs, sketches = rng.choice(np.array([-1, 1], np.float32), flat.shape[1]), []
    for some in np.array_split(flat, min(n, 1 + flat.size // _AT_ONCE)):
        own = np.pad(some * signs, ((0, 0), (0, n_summed * _SKETCH - len(signs))))
        own = own.reshape(len(some), n_summed, _SKETCH).sum(1)
        sketches.append(own / np.linalg.norm(own, axis=1, keepdims=True).clip(1))
    units, sizes, partners = np.concatenate(sketches), np.zeros(n), np.arange(n)
    for _ in range(_ROUNDS if n > _BLOCK else 1):
        sides = rng.standard_normal((n.bit_length(), _SKETCH), np.float32) @ units.T > 0
        for rows in np.array_split(np.lexsort(sides ^ sides[-1]), -(-n // _BLOCK)):
            among = abs((own := units[rows]) @ own.T)
            np.fill_diagonal(among, 0)
            best = among.argmax(1)
            found = among[np.arange(len(rows)), best]
            partners[rows] = np.where(found > sizes[rows], rows[best], partners[rows])
            sizes[rows] = np.maximum(found, sizes[rows])
    return np.c_[np.arange(n), partners, np.zeros(n, int)][sizes > 0]


def _without_shared_line(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return their spectra without the band in which they share most."""
    taper = np.hanning(x.shape[2])  # whitening gathers a line's leakage at the ends
    x, y = fft.dct(x * taper), fft.dct(y * taper)
    centres = abs(uniform_filter1d((x * y).sum(1), _LINE, mode="constant")).argmax(1)
    is_far = abs(np.arange(x.shape[2]) - centres[:, None, None]) > min(_LINE, x.shape[2] // 10)
    return x * is_far, y * is_far


def _correlations(z: np.ndarray, candidates: np.ndarray, skips_line: bool = False) -> np.ndarray:
    """Return their size over the samples that both trials hold."""
    found, n_times = np.zeros(len(candidates)), z.shape[2]
    order = candidates[:, 2].argsort()
    for rows in np.split(order, np.flatnonzero(np.diff(candidates[order, 2])) + 1):
        for some in np.array_split(rows, 1 + len(rows) * z[0].size // _AT_ONCE):
            (a, b, _), shift = candidates[some].T, candidates[rows[:1], 2].sum()
            x = z[a, :, max(0, -shift) : n_times - max(0, shift)].astype(np.float32)
            y = z[b, :, max(0, shift) : n_times - max(0, -shift)].astype(np.float32)
            x, y = _without_shared_line(x, y) if skips_line else (x, y)
            xy, xx, yy = (np.einsum("nct,nct->n", *own) for own in ((x, y), (x, x), (y, y)))
            found[some] = abs(xy) / np.sqrt(xx * yy).clip(1)
    return found


def _is_common(z: np.ndarray, rows: np.ndarray, references: np.ndarray, alike: float) -> np.ndarray:
    """Tell the trials that resemble many others, as under a strong evoked response."""

    def units(own: np.ndarray) -> np.ndarray:
        flat = z[own].reshape(len(own), -1).astype(np.float32)
        return flat / np.linalg.norm(flat, axis=1, keepdims=True).clip(1)

    others, least = units(references).T, max(6, _COMMON_SHARE * len(references))
    batches = np.array_split(rows, min(len(rows), 1 + len(rows) * z[0].size // _AT_ONCE))
    return np.concatenate([(abs(units(own) @ others) > alike).sum(1) > least for own in batches])


def _is_like_its_kind(
    z: np.ndarray, rows: np.ndarray, kinds: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Tell those that resemble nearly all of their kind, as each of a speller's targets does."""
    order, counts = kinds.argsort(kind="stable"), np.bincount(kinds)
    firsts, sizes = (counts.cumsum() - counts)[kinds[rows]], counts[kinds[rows]]
    steps = rng.integers(1, sizes.clip(2), (_MATES, len(rows)))
    mates = order[firsts + (order.argsort()[rows] - firsts + steps) % sizes].ravel()
    found = _correlations(z, np.c_[np.tile(rows, _MATES), mates, 0 * mates]).reshape(steps.shape)
    return ((found > _ALIKE[0]).sum(0) >= _ALIKE_MATES) & (sizes >= _LEAST_KIND)


def find_near_copies(z: np.ndarray, kinds: np.ndarray | None = None) -> np.ndarray:
    """Return pairs (n_pairs, 2) among the `whitened` trials.

    ``kinds`` are their classes, which may each share an evoked response. They only remove pairs.
    """
    if len(z) < 4 or z.shape[2] < LEAST_SAMPLES:
        return np.zeros((0, 2), int)
    candidates, z, rng = _candidates(z), z.clip(-_CLIP, _CLIP), np.random.default_rng(0)
    candidates = np.vstack([candidates, _unshifted_candidates(z, rng)])
    chance = _correlations(z, np.c_[rng.integers(len(z), size=(1000, 2)), rng.integers(3, 9, 1000)])
    sizes, overlaps = _correlations(z, candidates), 1 - abs(candidates[:, 2]) / z.shape[2]
    deviations = np.arctanh(sizes.clip(max=0.9999)) * np.sqrt(overlaps)
    is_sure = deviations > _LEAST_DEVIATIONS * (spread := 1.48 * np.median(chance))
    likely = candidates[is_sure & (sizes > _LEAST_CORRELATION)]
    # A strong steady response outlasts the whitening, but only in its own band.
    beside = _correlations(z, likely, skips_line=True)
    pairs = likely[beside > _LEAST_BESIDE_LINE, :2]
    if len(np.unique(pairs)) < _AUGMENTED_SHARE * len(z):  # a few weak ones may be chance
        pairs = likely[beside > _SURE_BESIDE_LINE, :2]
    if not len(pairs):
        return pairs
    alike = np.clip(_ALIKE_DEVIATIONS * spread, *_ALIKE)
    is_common = _is_common(z, np.unique(pairs), rng.permutation(len(z))[:_REFERENCES], alike)
    if kinds is not None:
        is_common |= _is_like_its_kind(z, np.unique(pairs), numbered(kinds), rng)
    return pairs[~is_common[numbered(pairs.ravel())].reshape(-1, 2).any(1)]

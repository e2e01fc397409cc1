"""Counts how often each test of lspnet.tfr marks a study without an effect, and one with."""

import argparse
import warnings

import numpy as np
from scipy.signal import lfilter

import lspnet
from lspnet.runs.threads import limited_threads

RATE, FREQS, BASELINE = 64, [6.0, 10.0, 14.0, 20.0], (-1.0, 0.0)
DESIGNS = (
    "within people",
    "between people",
    "one person",
    "baseline, people",
    "baseline, one person",
)


def study(seed: int, design: str, effect: float) -> lspnet.Trials:
    """Draw falling noise with loud trials, people of unlike gain, and unequal numbers of trials."""
    rng = np.random.default_rng(seed)
    n_people = 1 if "one" in design else rng.choice([8, 16])
    counts = rng.integers(1, 4, (n_people, 1)) * [[3, 9]] * (3 if n_people == 1 else 1)
    if design == "between people":
        counts[np.arange(n_people), (np.arange(n_people) < 0.35 * n_people).astype(int)] = 0
    y = np.concatenate([rng.permutation(np.repeat([0, 1], pair)) for pair in counts])
    people, times = np.arange(n_people).repeat(counts.sum(1)), np.arange(-RATE, 1.5 * RATE) / RATE
    x = lfilter([1], [1, -0.9], rng.standard_normal((len(y), 3, len(times) + RATE)))[..., RATE:]
    x *= rng.lognormal(0, 0.3, (len(y), 1, 1)) * rng.lognormal(0, 0.2, (n_people, 3, 1))[people]
    waves = np.sin(2 * np.pi * 10 * times + rng.uniform(0, 7, (len(y), 1)))
    x[:, 0] += effect * (y == 0)[:, None] * waves * (times > 0.2)
    return lspnet.Trials.from_arrays(x, y, RATE, people, tmin=-1)


def is_marked(seed: int, design: str, estimator: str, effect: float = 0.0) -> bool:
    options = {"name": estimator, "hop": 0.125}
    found = lspnet.tfr(
        study(seed, design, effect), options, FREQS, BASELINE, seed=seed, progress=False
    )
    return bool(found.test("0", None if "baseline" in design else "1").significant.any())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200, help="half with hermite, half with cwt")
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.studies)
    print("| test | null: marked | found |\n|---|---|---|")
    with limited_threads(None), warnings.catch_warnings(action="ignore"):
        for design in DESIGNS:
            null, found = (
                100 * np.mean([is_marked(s, design, ("hermite", "cwt")[s % 2], size) for s in some])
                for size, some in ((0.0, seeds), (1.5, seeds[: len(seeds) // 10]))
            )
            print(f"| {design} | {null:.1f} | {found:.0f} |", flush=True)


if __name__ == "__main__":
    main()

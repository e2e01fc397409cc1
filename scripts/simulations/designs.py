"""Draws study designs, and studies from them, for simulate_verdicts.py."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lspnet.data.trials import InputSpec, Trials
from lspnet.evaluation.config import EvaluationConfig

# How the classes are spread over a study.
FAMILIES = (
    "equal shares",
    "shares differ by subject",
    "shares differ by session",
    "shares change in time",
    "some subjects have one class",
    "blocks",
    "a class a file",
    "a class a subject",
)
# How a number is.
NUMBER_FAMILIES = (
    "a number a trial",
    "means differ by subject",
    "a random walk",
    "slow waves",
    "one course in every recording",
    "steps",
    "a number a file",
    "a number a subject",
)
_ONE_A_FILE = (*FAMILIES[6:], *NUMBER_FAMILIES[6:])
_LEVELS = ("subject", "session", "file")


@dataclass(frozen=True)
class Design:
    """Sizes of offsets and effects are in standard deviations of a feature's noise."""

    seed: int
    family: str
    n_subjects: int
    n_sessions: int  # of a subject
    n_files: int  # of a session
    n_trials: int  # of a typical file
    size_spread: float  # of the logarithm of that, between subjects
    n_classes: int
    imbalance: float
    block_length: int
    n_features: int
    offset: float  # of subjects, and half of it of sessions, files and blocks
    drift: float
    equipment_bias: float | None  # how surely the class decides the equipment; None for one kind
    has_times: bool
    model: str
    evaluation: EvaluationConfig
    effect: float

    @property
    def first_new_level(self) -> int:
        """The index in _LEVELS from which the interval is meant to hold for new ones."""
        config, family = self.evaluation, self.family
        if config.name == "cross_subject" or config.per_subject or family.endswith("a subject"):
            return 0
        by_file = (*FAMILIES[5:], *NUMBER_FAMILIES[2:])
        return 1 if config.name == "cross_session" else 2 if family in by_file else 3


def draw_design(seed: int, has_effect: bool = False, family: str | None = None) -> Design:
    rng = np.random.default_rng([seed, 0])

    def pick(*options: object) -> object:
        return options[rng.integers(len(options))]

    def count(*options: int) -> int:
        return int(rng.choice(options))

    family = family or FAMILIES[seed % len(FAMILIES)]
    n_classes, n_sessions, n_files = count(2, 2, 2, 3, 4, 8), count(1, 1, 2, 3), count(1, 1, 2)
    n_subjects = count(1, 1, 3, 6, 10, 20)
    if family.endswith("a subject"):
        n_classes = min(n_classes, 4)
        n_subjects = n_classes * count(4, 6, 10, 20)
    elif "subject" in family:
        n_subjects = count(3, 6, 10, 20)
    elif family == "shares differ by session":
        n_sessions = count(2, 3, 6)
    elif family.endswith("a file"):
        n_files = n_classes * (count(4, 8) if n_subjects == 1 else count(1, 2))
    per_file = count(120, 250, 500, 1000) // (n_subjects * n_sessions * n_files)
    names = ["holdout", "kfold", "kfold", *["cross_session"] * (n_sessions > 1)]
    name = str(pick(*names, *["cross_subject"] * 2 * (n_subjects > 2)))
    is_personal = family in (*FAMILIES[4::3], NUMBER_FAMILIES[-1])
    is_within = name != "cross_subject" and n_subjects > 1 and not is_personal
    evaluation = EvaluationConfig(
        name,  # type: ignore[arg-type]
        repeats=count(1, 10) if name == "holdout" else count(1, 1, 1, 3) if name == "kfold" else 1,
        folds={"kfold": count(2, 5, 5, 10), "cross_subject": 5 if n_subjects > 12 else None}.get(
            name
        ),
        per_subject=is_within and bool(rng.random() < 0.3),
    )
    return Design(
        seed,
        family,
        n_subjects,
        n_sessions,
        n_files,
        max(per_file, 4 if family in _ONE_A_FILE else 8 * n_classes),
        float(rng.choice([0, 0, 0.3, 1])),
        n_classes,
        float(rng.choice([0, 0, 0.7])),
        count(5, 10, 20),
        count(2, 8, 20, 60),
        float(rng.choice([0.3, 1, 2])),
        float(rng.choice([0, 0.5, 1, 3])),
        pick(None, None, None, 0.0, 0.7, 1.0),  # type: ignore[arg-type]
        has_times=bool(rng.random() < 0.7),
        model=str(pick("ridge", "ridge", "neighbours", "naive Bayes")),
        evaluation=evaluation,
        effect=float(rng.choice([1, 2, 4, 8])) * has_effect,
    )


def _labels(
    design: Design,
    n: int,
    place: tuple[int, int, int],
    shares: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw the classes of one file. ``shares`` are the subject's, the session's and the usual."""
    (subject, _, file), k, family = place, design.n_classes, design.family
    if family == "a class a subject":
        has_more = design.imbalance and subject >= 3 * k and subject % 2
        return np.full(n, 0 if has_more else subject % k)
    if family == "a class a file" or (family == "some subjects have one class" and subject % 3):
        return np.full(n, (file if family == "a class a file" else subject) % k)
    if family == "blocks":
        length = min(design.block_length, n // (2 * k))
        lengths = np.rint(length * rng.uniform(0.7, 1.3, n) if design.imbalance else [length] * n)
        first = rng.integers(k) if design.seed // 8 % 2 else 0
        return ((first + np.arange(n)) % k).repeat(lengths.astype(int))[:n]
    chances = np.tile(shares[{FAMILIES[1]: 0, FAMILIES[2]: 1}.get(family, 2)], (n, 1))
    if family == "shares change in time":
        t = np.linspace(-1, 1, n)[:, None]
        course = [t, np.sign(t - rng.uniform(-0.5, 0.5)), np.sin(5 * t)][design.seed // 8 % 3]
        direction = rng.choice([-1, 1]) if design.seed // 24 % 2 else 1
        chances = chances * np.exp(direction * course * np.linspace(-1, 1, k))
    return (
        (rng.random((n, 1)) > (chances / chances.sum(1, keepdims=True)).cumsum(1))
        .sum(1)
        .clip(max=k - 1)
    )


def _slow_waves(shape: tuple[int, ...], width: float, rng: np.random.Generator) -> np.ndarray:
    noise = rng.standard_normal(shape)
    return gaussian_filter1d(noise, width, axis=0, mode="wrap") * (2 * np.pi**0.5 * width) ** 0.5


def _numbers(design: Design, n: int, personal: float, rng: np.random.Generator) -> np.ndarray:
    """Draw the targets of one file. ``personal`` is the subject's own level."""
    t, noise, length = np.linspace(0, 1, n), rng.standard_normal(n), design.block_length
    courses = [np.exp(-5 * t), np.sin(5 * t), t, np.tanh(20 * (t - 0.5))]
    y = [
        noise,
        personal + noise,
        2 * noise.cumsum() / n**0.5,
        _slow_waves((n,), min(length, n / 8), rng),
        2 * courses[design.seed // 8 % 4] + 0.1 * noise * (design.seed // 32 % 2),
        noise.repeat(min(length, n // 4))[:n],
        np.full(n, noise[0]),
        np.full(n, personal + 0.1 * noise[0] * (design.seed // 8 % 2)),
    ][NUMBER_FAMILIES.index(design.family)]
    return np.exp(y / 2) if design.imbalance else y  # skewed


def draw_study(design: Design, replicate: int = 0) -> Trials:
    """Draw a table of features. Replicates share whatever the evaluation does not hold out."""
    kept, new = (
        np.random.default_rng([design.seed, 1]),
        np.random.default_rng([design.seed, 2, replicate]),
    )
    of_subject, of_session, of_file = (
        new if i >= design.first_new_level else kept for i in range(3)
    )
    k, d = design.n_classes, design.n_features
    patterns = np.linalg.qr(kept.standard_normal((max(d, k), k)))[0].T[:, :d] / 2**0.5
    amplifiers, warming = 2 * kept.standard_normal((2, d)), kept.standard_normal(d)
    usual = np.exp(-design.imbalance * np.arange(k) / (k - 1) * 2)
    is_number = design.family in NUMBER_FAMILIES
    columns: list[list[np.ndarray]] = []
    for subject in range(design.n_subjects):
        n = max(
            design.n_trials // 3, round(design.n_trials * kept.lognormal(0, design.size_spread))
        )
        n = n if design.family in _ONE_A_FILE else max(n, 6 * k)
        person, gain = of_subject.standard_normal(d), of_subject.uniform(0.3, 1.7)
        own_shares = of_subject.dirichlet(np.full(k, 3.0))
        personal = of_subject.standard_normal() if is_number else 0.0
        for session in range(design.n_sessions):
            day, shares = of_session.standard_normal(d), of_session.dirichlet(np.full(k, 3.0))
            for file in range(design.n_files):
                if is_number:
                    y = _numbers(design, n, personal, new)
                else:
                    place = (subject, session, file)
                    y = _labels(design, n, place, np.stack([own_shares, shares, usual]), new)
                x = design.offset * (person + (day + of_file.standard_normal(d)) / 2)
                walk = of_file.standard_normal((n, d)).cumsum(0) / n**0.5
                x = x + design.drift * (walk + np.outer(np.linspace(-0.5, 0.5, n), warming))
                if is_number:  # electrodes settle, and the state of the brain wanders
                    x += design.drift * np.outer(np.exp(-np.linspace(0, 5, n)), warming[::-1])
                    x += design.drift / 2 * _slow_waves((n, d), design.block_length, of_file)
                if design.family in ("blocks", "steps"):
                    blocks = np.r_[0, np.diff(y) != 0].cumsum()
                    x += design.offset / 2 * new.standard_normal((n, d))[blocks]
                kind = of_file.integers(2) if design.equipment_bias is not None else 0
                if of_file.random() < (design.equipment_bias or 0):
                    kind = int(y.mean() > (0.5 if is_number else (k - 1) / 2))
                signal = np.outer(y, patterns[0]) if is_number else patterns[y]
                x += amplifiers[kind] + design.effect * gain * signal + new.standard_normal((n, d))
                ids = (subject, session, f"{subject}-{session}-{file}", kind)
                columns.append([x, y, 2.0 * np.arange(n), *(np.full(n, str(i)) for i in ids)])
    x, y, onsets, subjects, sessions, files, kinds = map(np.concatenate, zip(*columns, strict=True))
    table = {"subject": subjects, "session": sessions, "file": files, "format": kinds}
    table["onset"] = onsets if design.has_times else np.nan * onsets
    class_names = [] if is_number else [str(label) for label in range(k)]
    spec, target_name = InputSpec(("x",), 1.0, 1), "y" if is_number else None
    return Trials(x, y, spec, class_names, table, target_name, {"file format": "format"})

"""One class against the rest, as a clinic judges it: by person, where each has one class."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit
from sklearn.metrics import brier_score_loss

from lspnet.along.decisions import Operating, at_prevalence
from lspnet.grouping import numbered, sums
from lspnet.targets.class_intervals import interval
from lspnet.targets.scoring import Tested

from .grouped import GroupedTrials

_MAX_BINS, _EDGE = 10, 1e-6


def is_personal(trials: GroupedTrials) -> bool:
    """Whether each of several people has one class or number."""
    subjects = trials.subjects
    is_uniform = trials.target.dependence.is_uniform(subjects, trials.y).all()
    return bool(len(set(subjects)) > 1 and "" not in subjects and is_uniform)


def means_by(values: np.ndarray, ids: np.ndarray) -> np.ndarray:
    return (sums(values, ids).T / np.bincount(ids)).T


def choose_threshold(
    trials: GroupedTrials, positive: str, wanted: float, rows: np.ndarray, outputs: np.ndarray
) -> Operating:
    """Pick from held-out outputs the risk that this share of new cases is expected to reach."""
    index, by_person = trials.class_names.index(positive), is_personal(trials)
    is_case = trials.y[rows] == index
    ids = numbered((trials.subjects[rows] if by_person else rows)[is_case])
    risks = np.sort(means_by(outputs[is_case, index], ids))
    place = max(1, int((1 - wanted) * (len(risks) + 1) + 1e-9))
    return Operating(positive, float(risks[min(place, len(risks)) - 1]), by_person)


def _share(tested: Tested, is_called: np.ndarray, among: np.ndarray) -> list[float]:
    """Return the share that is called among those rows, and its interval."""
    clusters = None if tested.clusters is None else tested.clusters[among]
    outputs, y = np.eye(2)[is_called[among].astype(int)], np.ones(among.sum(), int)
    own = replace(
        tested,
        **{"y": y, "outputs": outputs, "clusters": clusters, "parts": None},  # type: ignore[arg-type]
        units=tested.units[among],
        folds=tested.folds[among],
    )
    share = float(is_called[among].mean())
    return [share, *interval("accuracy", share, own)]


def _predictive(right: list[float], wrong: list[float], prevalence: float) -> list[float]:
    """Combine the intervals of two shares into that of their ratio (Zou and Donner's method)."""
    (a, a_low, a_high), (b, b_low, b_high) = np.log(np.clip([right, wrong], 1e-9, 1))
    is_zero = np.array([right[0], wrong[0]]) == 0
    low = a_low - b_high if is_zero.any() else a - b - np.hypot(a - a_low, b_high - b)
    high = a_high - b_low if is_zero.any() else a - b + np.hypot(a_high - a, b - b_low)
    values = expit(logit(prevalence) + np.array([a - b, low, high]))
    return (values * np.nan if is_zero.all() else values).tolist()


def _calibration(is_case: np.ndarray, risks: np.ndarray, prevalence: float) -> dict[str, Any]:
    """Judge the risks where the class is that common. A slope below one means overconfidence."""
    from scipy.optimize import brentq
    from sklearn.linear_model import LogisticRegression

    weights = np.where(is_case, prevalence / is_case.mean(), (1 - prevalence) / (~is_case).mean())
    logits = logit(risks.clip(_EDGE, 1 - _EDGE))
    fit = LogisticRegression(tol=1e-8).fit(100 * logits[:, None], is_case, sample_weight=weights)
    bins = np.array_split(risks.argsort(kind="stable"), np.clip(len(risks) // 12, 1, _MAX_BINS))
    return {
        "slope": 100 * float(fit.coef_[0, 0]),  # scaled up, so that its penalty hardly counts
        "intercept": brentq(lambda shift: weights @ (is_case - expit(logits + shift)), -40, 40),
        "stated": [np.average(risks[own], weights=weights[own]) for own in bins],
        "observed": [np.average(is_case[own], weights=weights[own]) for own in bins],
    }


def diagnose(
    trials: GroupedTrials,
    rows: np.ndarray,
    tested: Tested,
    positive: str,
    thresholds: np.ndarray | None,
    prevalence: float | None,
    is_balanced: bool,
) -> dict[str, Any] | None:
    """Return ``diagnosis`` of metrics.json. Without thresholds, the likeliest class is called."""
    index, outputs, by_person = (
        trials.class_names.index(positive),
        tested.outputs,
        is_personal(trials),
    )
    if by_person:
        people = numbered(trials.subjects[rows])
        y, outputs = tested.y[np.unique(people, return_index=True)[1]], means_by(outputs, people)
        tested = Tested(y, outputs, np.arange(len(y)), None, 0 * y, 0.0)
        thresholds = None if thresholds is None else means_by(thresholds, people)
    is_case, risks = tested.y == index, outputs[:, index]
    if is_case.all() or not is_case.any():
        return None
    is_called = outputs.argmax(1) == index if thresholds is None else risks >= thresholds
    hits, passes = _share(tested, is_called, is_case), _share(tested, ~is_called, ~is_case)
    misses, false_alarms = ([1 - value, 1 - high, 1 - low] for value, low, high in (hits, passes))
    share = prevalence or float(is_case.mean())
    found = {
        "sensitivity": hits,
        "specificity": passes,
        "positive_predictive_value": _predictive(hits, false_alarms, share),
        "negative_predictive_value": _predictive(passes, misses, 1 - share),
    }
    assumed = 1 / len(trials.class_names) if is_balanced else float(is_case.mean())
    stated = prevalence or assumed
    return {
        "positive": positive,
        "by_person": by_person,
        "threshold": None if thresholds is None else float(thresholds.mean()),
        "prevalence": share,
        **{name: values[0] for name, values in found.items()},
        "intervals": {name: values[1:] for name, values in found.items()},
        "brier_score": float(brier_score_loss(is_case, risks.clip(0, 1))),
        "calibration": {
            "prevalence": stated,
            **_calibration(is_case, at_prevalence(risks, assumed, stated), stated),
        },
    }

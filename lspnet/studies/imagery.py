"""The MDCT paper's two experiments: two synthetic bursts, and motor imagery by subject."""

from typing import Any, cast

import numpy as np

from lspnet.data.trials import InputSpec, Trials
from lspnet.evaluation.splits import EvaluationConfig
from lspnet.evaluation.statistics import wilcoxon_test
from lspnet.pipeline import Pipeline
from lspnet.stages.estimator.mdct import BestBasis

from .config import StudyConfig, evaluate

BURSTS = ((12.0, 2.0, 3.0), (20.0, 4.5, 6.5))  # hertz, start and stop in seconds
_SFREQ, _SECONDS, _N_TRIALS = 256.0, 8, 20
_PUBLISHED_IMPROVED = {"csp": "10 of 11", "cssp": "8 of 11"}


def two_bursts(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Pink noise stands in for the paper's EEG sample; the second class adds the bursts to it."""
    rng = np.random.default_rng(seed)
    times = np.arange(_SECONDS * _SFREQ) / _SFREQ
    spectrum = np.fft.rfft(rng.standard_normal((_N_TRIALS, 1, len(times))))
    background = np.fft.irfft(spectrum / np.sqrt(np.fft.rfftfreq(len(times), 1 / _SFREQ).clip(1)))
    background /= background.std()
    bursts = sum(
        np.sin(2 * np.pi * (hertz * times + rng.random((_N_TRIALS, 1, 1))))
        * ((times >= start) & (times < stop))
        for hertz, start, stop in BURSTS
    )
    return np.concatenate([background, background + bursts]), np.repeat([0, 1], _N_TRIALS)


def _find_bursts(seed: int) -> tuple[list[dict[str, Any]], BestBasis]:
    x, y = two_bursts(seed)
    spec = InputSpec(("EEG",), _SFREQ, x.shape[-1])
    pipeline = Pipeline({"estimator": "mdct"}, spec, ["without", "with"], until="features").fit(
        x, y
    )
    atoms = pipeline.findings()["strongest_atoms"]
    rows = []
    for hertz, start, stop in BURSTS:
        inside = (
            {"rank": rank, **atom}
            for rank, atom in enumerate(atoms, 1)
            if start <= (atom["start"] + atom["stop"]) / 2 <= stop
            and abs(atom["frequency"] - hertz) <= 1 / (atom["stop"] - atom["start"])
        )
        rows.append({"frequency": hertz, "start": start, "stop": stop, "atom": next(inside, None)})
    return rows, cast(BestBasis, pipeline.stages["estimator"])


def _compare(trials: Trials, spatial: str, seed: int) -> dict[str, Any]:
    scores = {}
    for method, estimator in {"log_variance": "none", "mdct": "mdct"}.items():
        metrics = evaluate(
            trials,
            EvaluationConfig(name="loo", per_subject=True),
            seed,
            preprocess={"l_freq": 4, "h_freq": 28},
            spatial={"name": spatial},
            estimator={"name": estimator},
            model={"name": "svm"},
        )
        rows = metrics["subjects"] or [{"subject": "all", **metrics}]
        scores[method] = np.array([row["accuracy"] for row in rows])
    gains = scores["mdct"] - scores["log_variance"]
    return {
        "subjects": [row["subject"] for row in rows],
        "by_subject": scores,
        "accuracy": {method: values.mean() for method, values in scores.items()},
        "standard_error": {
            m: v.std(ddof=1) / np.sqrt(len(v)) if len(v) > 1 else None for m, v in scores.items()
        },
        "improved": f"{(gains > 1e-9).sum()} of {len(gains)}",
        "published_improved": _PUBLISHED_IMPROVED[spatial],
        "p_value": wilcoxon_test(gains),
    }


def imagery(config: StudyConfig, trials: Trials | None) -> dict[str, Any]:
    bursts, basis = _find_bursts(config.seed)
    filters = [] if trials is None else list(_PUBLISHED_IMPROVED)
    return {
        "bursts": bursts,
        "comparison": {s: _compare(cast(Trials, trials), s, config.seed) for s in filters},
        "plots": {"basis": basis},
    }

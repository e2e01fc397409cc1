"""A paragraph of methods, written from a run's own record, for an author to adapt."""

from collections.abc import Mapping
from typing import Any

from lspnet.evaluation.evidence import LEVEL
from lspnet.targets.scoring import headline_of, in_a_sentence

_SPLITS = {
    "holdout": "repeated holdout",
    "kfold": "k-fold cross-validation",
    "loo": "leave-one-out cross-validation",
    "cross_subject": "cross-validation over people",
    "cross_dataset": "cross-validation over data sets",
    "cross_session": "cross-validation over sessions",
}
_STAGES = {
    "spatial": "spatial filter",
    "estimator": "time-frequency estimator",
    "features": "features",
    "model": "model",
}


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _cleaning(subject: str, options: Mapping[str, Any]) -> str:
    kind = "causal" if options.get("causal") else "zero-phase"
    wording = {
        "reference": "referenced to the {}",
        "l_freq": f"high-pass filtered at {{}} Hz ({kind})",
        "h_freq": f"low-pass filtered at {{}} Hz ({kind})",
        "notch": "notch filtered at {} Hz",
        "resample": "resampled to {} Hz",
        "baseline": "corrected by the baseline {} s",
        "reject": "screened with an amplitude limit of {}",
        "repair": "repaired where an electrode stood apart from the others",
        "remove": "cleared of eye components by ICA",
    }
    done = [text.format(options[key]) for key, text in wording.items() if options.get(key)]
    return f"{subject} {_joined(done)}." if done else ""


def _stage(title: str, options: Mapping[str, Any]) -> str:
    settings = [
        f"{key} = {value}" for key, value in options.items() if key != "name" and value is not None
    ]
    return f"the {title} {options['name']}" + f" ({', '.join(settings)})" * bool(settings)


def methods_paragraph(metrics: Mapping[str, Any], used: list[str]) -> str:
    """``used`` names the groups of the stages that took part."""
    config, data = metrics["config"], metrics["data"]
    evaluation, end = config["evaluation"], data["tmin"] + data["n_times"] / data["sfreq"]
    people = f" of {data['n_subjects']} people" * (data["n_subjects"] > 1)
    stages = [
        _stage(_STAGES.get(group, f"step {group}"), config[group])
        for group in used
        if group != "preprocess" and (config.get(group) or {}).get("name", "none") != "none"
    ]
    if metrics.get("is_scored"):
        testing = (
            "A model that had been trained before was tested on them without further training."
        )
    else:
        within = " within each person" * bool(evaluation.get("per_subject"))
        whole = f", with each {metrics['unit']} kept whole" * (metrics["unit"] != "trial")
        testing = (
            f"It was tested by {_SPLITS[evaluation['name']]}{within}, in {len(metrics['folds'])} "
            f"split(s){whole}. Every step was fitted to the training trials only."
        )
    if metrics.get("calibration_curve"):
        is_all = evaluation["calibration"] == "all"
        trials = (
            "all their unlabelled trials" if is_all else "their first trials, which were not tested"
        )
        testing += f" The model was then adapted to each held-out person on {trials}."
    if config.get("context", "none") != "none":
        testing += (
            f" Outputs were smoothed over neighbouring windows (context = {config['context']})."
        )
    sentences = [
        f"We analysed {data['n_trials']} trials{people} ({len(data['channels'])} channel(s), "
        f"{data['sfreq']:g} Hz, {data['tmin']:g} to {end:g} s) with lspnet "
        f"{metrics['versions']['lspnet']}.",
        _cleaning("The data were", config.get("data") or {}),
        _cleaning("Each trial was", config.get("preprocess") or {}),
        f"The pipeline consisted of {_joined(stages)}." * bool(stages),
        testing,
        f"We report {in_a_sentence(headline_of(metrics))} with a 95 % interval. A result counted "
        "as better than chance if that interval lay above chance, and a rank test among trials of "
        f"the same person, session, equipment and stretch of time gave p ≤ {LEVEL}.",
    ]
    return " ".join(filter(None, sentences))

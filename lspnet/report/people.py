"""The clinical sections: the class of interest, what the EEG adds, and the learning curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lspnet.targets.scoring import SCORES, headline_of, in_a_sentence

from .page import Section, format_cell, guarded, interval_text, panels, short


def diagnosis_line(found: Mapping[str, Any]) -> str:
    scores = ", ".join(
        f"{name} {format_cell(found[name])} ({interval_text(found['intervals'][name])})"
        for name in ("sensitivity", "specificity")
    )
    at = "" if found["threshold"] is None else f", at a risk of {found['threshold']:.2f}"
    return f"For {found['positive']}{', by person' * found['by_person']}{at}: {scores}"


def _diagnosis(found: Mapping[str, Any]) -> list[Section]:
    name, curve = short(found["positive"]), found["calibration"]
    rows = [
        [key.replace("_", " ").capitalize(), found[key], interval_text(interval)]
        for key, interval in found["intervals"].items()
    ]
    figure, (axes,) = panels(size=(3.6, 3.3))
    axes.plot([0, 1], [0, 1], color="black", linestyle="--", lw=1)
    axes.plot(curve["stated"], curve["observed"], "o-")
    axes.set(xlabel=f"Stated risk of {name}", ylabel="Observed share")
    text = (
        f"The class of interest is {name} (evaluation.positive). The predictive values are for a "
        f"prevalence of {found['prevalence']:.2f}. The risks in the figure assume one of "
        f"{curve['prevalence']:.2f}: a model takes the classes to be equally common, unless "
        "model.class_weight is null. evaluation.prevalence sets both. The calibration slope is "
        f"{curve['slope']:.2f} and its intercept {curve['intercept']:.2f}; ideally they are 1 and "
        f"0. The Brier score is {found['brier_score']:.3f}."
    )
    if found["threshold"] is not None:
        text += " The threshold was picked on held-out training data."
    title = f"The class of interest{', by person' * found['by_person']}"
    header = ["Score", "Value", "95 % interval"]
    return [Section(title, text, header, rows, figure, name="class_of_interest")]


def added_value_line(found: Mapping[str, Any]) -> str:
    outcome = "adds to" if found["eeg_adds"] else "is not shown to add to"
    return (
        f"The EEG {outcome} {', '.join(found['names'])}: it changes the "
        f"{in_a_sentence(found['metric'])} by {found['gain']:+.3f} "
        f"({interval_text(found['interval'])}), and given them p = {format_cell(found['p_value'])}."
    )


def _learning_curve(metrics: Mapping[str, Any]) -> list[Section]:
    curve, name = metrics["learning_curve"], headline_of(metrics)
    sizes, what = [point["size"] for point in curve["points"]], f"Training {curve['counts']}"
    points = [point.get("by_person", point) for point in curve["points"]]
    title = SCORES[name].title + ", by person" * ("by_person" in curve["points"][0])
    limits = np.array([point["intervals"][name] for point in points], float)
    figure, (axes,) = panels(size=(5, 3))
    axes.fill_between(sizes, *limits.T, alpha=0.2)
    axes.plot(sizes, [point[name] for point in points], "o-")
    axes.axhline(metrics["chance"][name], color="black", linestyle="--")
    axes.set(xlabel=what, ylabel=title, xticks=sizes)
    rows = [
        [size, point[name], interval_text(point["intervals"][name])]
        for size, point in zip(sizes, points, strict=True)
    ]
    text = "All points have the same test trials. If the curve still rises, more data should help."
    return [Section("More data", text, [what, title, "95 % interval"], rows, figure)]


def clinical_sections(metrics: Mapping[str, Any]) -> list[Section]:
    sections = []
    if found := metrics.get("diagnosis"):
        sections += guarded("The class of interest", lambda: _diagnosis(found))
    if added := metrics.get("covariates"):
        titles = {"covariates": "The covariates alone", "eeg": "The EEG alone", "both": "Both"}
        rows = [[titles[key], score] for key, score in added["scores"].items()]
        header = ["Predictor", SCORES[added["metric"]].title + ", by person" * added["by_person"]]
        sections.append(Section("What the EEG adds", added_value_line(added), header, rows))
    if "learning_curve" in metrics:
        sections += guarded("More data", lambda: _learning_curve(metrics))
    return sections

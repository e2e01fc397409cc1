"""The report of one run."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lspnet.data.trials import Trials, summary_rows
from lspnet.errors import listing
from lspnet.evaluation.contrast import Contrast
from lspnet.evaluation.evidence import LEVEL
from lspnet.evaluation.metrics import clears_chance, is_better_than_chance
from lspnet.evaluation.repairs import shares_text
from lspnet.models.base import NOT_SAVED
from lspnet.pipeline import Pipeline
from lspnet.targets.scoring import SCORES, headline_of, in_a_sentence

from .along import along_sections, event_line
from .images import change_sections, image_sections
from .methods import method_sections
from .page import Page, Section, format_cell, guarded, interval_text
from .paragraph import methods_paragraph
from .people import added_value_line, clinical_sections, diagnosis_line
from .reliance import reliance_sections
from .scores import (
    calibration_section,
    curves_figure,
    outcome_sections,
    probability_section,
    subjects_figure,
)


def against_chance(metrics: Mapping[str, Any], name: str | None = None) -> str:
    if not metrics.get("can_claim", True):
        return "No claim can be made."
    if not is_better_than_chance(metrics, name):
        return "Not shown to be better than chance."
    return "Better than chance."


def _score_text(scores: Mapping[str, Any], metrics: Mapping[str, Any]) -> str:
    name = headline_of(metrics)
    interval, chance = interval_text(scores["intervals"][name]), metrics["chance"][name]
    return f"{format_cell(scores[name])} (95 % interval {interval}; chance {format_cell(chance)})"


def verdict(metrics: Mapping[str, Any]) -> tuple[str, str]:
    name = headline_of(metrics)
    headline = f"{SCORES[name].title} {_score_text(metrics, metrics)}"
    if people := metrics.get("by_person"):
        headline = f"By person: {in_a_sentence(name)} {_score_text(people, metrics)}"
    text = against_chance(metrics)
    if metrics["better_than_chance"] and metrics.get("assumption"):
        text += f" {metrics['assumption']}"
    p_value = metrics["evidence"]["p_value"]
    if metrics["can_claim"] and clears_chance(metrics) and p_value > LEVEL:
        text += (
            " The score is above chance, but too little of that remains among trials that agree "
            f"in subject, session, equipment and time (p = {p_value:.2g})."
        )
    if test := metrics.get("permutation_test"):
        text += f" Permutation test: p = {test['p_value']:.3g} ({len(test['scores'])} shuffles)"
        agrees = metrics["better_than_chance"] or test["p_value"] > 0.05
        text += "." if agrees else ", but a claim needs the other evidence too."
    evaluation = metrics["config"]["evaluation"]
    within = " within each subject" if evaluation.get("per_subject") else ""
    if metrics.get("is_scored"):
        text += " A saved model was tested on these trials, and nothing was trained."
    else:
        text += f" Tested by {evaluation['name']}{within}, in {len(metrics['folds'])} fold(s)."
    if (curve := metrics.get("calibration_curve")) and curve[-1]["n_trials"] == "all":
        text += (
            " Each person was centred on all their unlabelled test trials. That is another "
            f"protocol, for offline use where everyone has all classes; without it the score is "
            f"{curve[0][name]:.3f}."
        )
    elif curve:
        text += (
            f" That is after {curve[-1]['n_trials']} calibration trials each; without them it is "
            f"{curve[0][name]:.3f}."
        )
    if alone := metrics.get("without_context"):
        text += f" Without context it is {format_cell(alone[name])}, and the claim rests on that."
    if "events" in metrics:
        text += f" {event_line(metrics['events'])}"
    if metrics["unit"] != "trial" and metrics["n_units"]:
        text += (
            f" Each of the {metrics['n_units']} {metrics['unit']}s stayed whole, and counts once."
        )
    if metrics["data"]["n_subjects"] > 1 and metrics["tested_subjects_were_trained_on"]:
        text += " The same subjects were trained on, so this says nothing of new subjects."
    return headline, text


def _repairs_text(repairs: dict[str, Any]) -> str:
    channels = listing((f"{name} ({n})" for name, n in repairs["by_channel"].items()), 6)
    return (
        f"Repaired {repairs['n_trials']} of {repairs['n_tested']} test trials "
        f"({shares_text(repairs)}), at {channels}."
    )


def summary_lines(metrics: Mapping[str, Any]) -> list[str]:
    lines = [*verdict(metrics), *(f"Caution: {c['text']}" for c in metrics["cautions"])]
    name = headline_of(metrics)
    if "by_person" in metrics:
        lines.append(f"By trial: {in_a_sentence(name)} {_score_text(metrics, metrics)}")
    is_asked_for = metrics["config"]["evaluation"].get("positive")
    if (found := metrics.get("diagnosis")) and (found["by_person"] or is_asked_for):
        lines.append(diagnosis_line(found))
    if "covariates" in metrics:
        lines.append(added_value_line(metrics["covariates"]))
    if (repairs := metrics.get("repairs")) and repairs["n_trials"]:
        lines.append(_repairs_text(repairs))
    if "nights" in metrics:
        lines.append(f"Cohen's kappa {format_cell(metrics['kappa'])}")
    first, second = (key for key in metrics["chance"] if key != name)
    return [
        *lines,
        f"{SCORES[first].title} {format_cell(metrics[first])}, "
        f"{in_a_sentence(second)} {format_cell(metrics[second])}",
    ]


def warning_lines(metrics: Mapping[str, Any]) -> list[str]:
    return [f"Warning: {text}" for text in metrics.get("warnings", ())]


def _score_table(scores: Mapping[str, Any], metrics: Mapping[str, Any]) -> dict[str, Any]:
    headline = headline_of(metrics)
    rows = [
        [SCORES[key].title, scores[key], interval_text(scores["intervals"][key]), chance]
        for key, chance in sorted(metrics["chance"].items(), key=lambda item: item[0] != headline)
    ]
    negative, positive = metrics.get("classes", ["", ""])[:2]
    if (metrics.get("diagnosis") or {}).get("positive") == negative:
        negative, positive = positive, negative
    titles = {
        "sensitivity": f"Sensitivity ({positive})",
        "specificity": f"Specificity ({negative})",
        "average_precision": f"Average precision ({positive})",
    }
    rows += [[title, scores[key], None, None] for key, title in titles.items() if key in scores]
    return {"header": ["Score", "Value", "95 % interval", "Chance"], "rows": rows}


def _transfer_text(metrics: Mapping[str, Any]) -> str:
    """Only where each trial could be a selection of an interface."""
    rate = metrics.get("information_transfer")
    if not rate or metrics["unit"] != "trial" or not metrics["better_than_chance"]:
        return ""
    pause = metrics["config"]["evaluation"].get("pause", 0.5)
    return (
        f"As an interface, its information transfer rate is {rate['bits_per_minute']:.1f} bits a "
        f"minute. That takes a selection to last {rate['seconds_per_selection']:.3g} s: from the "
        f"event to the end of the trial, and a pause of {pause:g} s (evaluation.pause)."
    )


def _confound_section(metrics: Mapping[str, Any], noun: str) -> Section:
    evidence, text = metrics["evidence"], f"No two comparable trials differ in their {noun}."
    headline = headline_of(metrics)
    if evidence["p_value"] is not None:
        text = (
            f"The verdict compares {evidence['n_compared']} trials or groups within "
            f"{evidence['n_cells']} cell(s) that agree in subject, session, equipment and time. "
            f"That rank test gives p = {evidence['p_value']:.2g}, and a claim needs p ≤ {LEVEL}."
        )
    rows = [["The model", metrics[headline]]]
    rows += [[f"No EEG: {name}", score] for name, score in metrics["confounds"].items()]
    rows.append(["Chance", metrics["chance"][headline]])
    header = ["Predictor", SCORES[headline].title]
    return Section("The model beside the confounds", text, header, rows)


def run_page(
    metrics: Mapping[str, Any],
    pipeline: Pipeline,
    trials: Trials,
    contrast: Contrast | None,
    curves: Sequence[Mapping[str, Any]],
    channels: Sequence[str] = (),
) -> Page:
    words = trials.target.words
    sections = [Section("Scores", _transfer_text(metrics), **_score_table(metrics, metrics))]
    sections.append(_confound_section(metrics, words.noun))
    if people := metrics.get("by_person"):
        text = (
            f"Each of the {len(people['people'])} people is predicted by the mean of their trials."
        )
        sections.insert(0, Section("Scores by person", text, **_score_table(people, metrics)))
    sections += clinical_sections(metrics)
    if "calibration_curve" in metrics:
        sections += guarded("Calibration", lambda: [calibration_section(metrics)])
    if (repairs := metrics.get("repairs")) and repairs["n_trials"]:
        rows = [list(pair) for pair in repairs["by_channel"].items()]
        sections.append(Section("Repairs", _repairs_text(repairs), ["Channel", "Trials"], rows))
    sections += along_sections(metrics)
    sections.append(
        Section("Data", rows=summary_rows(metrics["data"]), warnings=metrics["warnings"])
    )

    def drawn(title: str, text: str, draw: Callable[..., Any], *values: Any) -> list[Section]:
        return guarded(title, lambda: [Section(title, text, figure=draw(*values))])

    sections += guarded("Test predictions", lambda: outcome_sections(metrics))
    sections += guarded("Permutation importance", lambda: reliance_sections(metrics, words))
    if "reliability" in metrics:
        sections += guarded("Probabilities", lambda: [probability_section(metrics)])
    if len(subjects := metrics["subjects"]) > 1:
        name = trials.target.scoring.of_a_subject
        sections += drawn(
            "Scores by subject", "", subjects_figure, subjects, metrics["chance"][name], name
        )
    if any(losses for curve in curves for losses in curve.values()):
        text = "Each line is a fold. Any validation uses a part of that fold's training trials."
        sections += drawn("Learning curves", text, curves_figure, curves, words.loss)
    if contrast:
        sections += guarded("Images", lambda: image_sections(contrast, trials, channels))
        sections += guarded("Change", lambda: change_sections(contrast), is_slow=True)
    sections += method_sections(pipeline, trials, channels)
    text = methods_paragraph(metrics, [stage.group for stage in pipeline.with_parts])
    sections.append(Section("Methods, for you to adapt", text))
    versions = ", ".join(f"{name} {number}" for name, number in metrics["versions"].items())
    text = f"Run on {metrics['device']} with {versions}. Data hash {metrics['data_hash']}."
    unsaved = [] if pipeline.can_be_saved else [f"The model was not saved. {NOT_SAVED}"]
    sections.append(Section("Repeat this run", text, warnings=unsaved, code=metrics["command"]))
    shown = pipeline.with_parts if "features" in pipeline.stages else pipeline.chain
    stages = [stage.name for stage in shown if stage.group != "preprocess"]
    stages = [name for name in stages if name != "none"]
    return Page(
        f"lspnet: {' → '.join(stages)}",
        *verdict(metrics),
        sections,
        [caution["text"] for caution in metrics["cautions"]],
    )

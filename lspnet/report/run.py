"""The report of one run."""

from collections.abc import Mapping, Sequence
from typing import Any

from lspnet.data.trials import Trials, summary_rows
from lspnet.pipeline import Pipeline

from .images import image_sections
from .methods import method_sections
from .page import Page, Section
from .scores import confusion_figure, curves_figure, subjects_figure

SCORE_TITLES = {
    "balanced_accuracy": "Balanced accuracy",
    "accuracy": "Accuracy",
    "roc_auc": "ROC-AUC",
}


def interval_text(interval: Sequence[float | None]) -> str:
    low, high = interval
    return "–" if low is None or high is None else f"{low:.3f} to {high:.3f}"


def against_chance(interval: Sequence[float | None], chance: float) -> str:
    is_better = (interval[0] or 0) > chance
    return "Better than chance." if is_better else "Not shown to be better than chance."


def verdict(metrics: Mapping[str, Any]) -> tuple[str, str]:
    interval, chance = (
        metrics["intervals"]["balanced_accuracy"],
        metrics["chance"]["balanced_accuracy"],
    )
    headline = (
        f"Balanced accuracy {metrics['balanced_accuracy']:.3f} "
        f"(95 % interval {interval_text(interval)}; chance {chance:.3f})"
    )
    text = against_chance(interval, chance)
    if test := metrics.get("permutation_test"):
        text += f" Permutation test: p = {test['p_value']:.3g} ({len(test['scores'])} shuffles)."
    evaluation = metrics["config"]["evaluation"]
    within = " within each subject" if evaluation.get("per_subject") else ""
    text += f" Tested by {evaluation['name']}{within}, in {len(metrics['folds'])} fold(s)."
    if metrics["data"]["n_subjects"] > 1 and evaluation["name"] != "cross_subject":
        text += " The same subjects were trained on, so this says nothing of new subjects."
    return headline, text


def run_page(
    metrics: Mapping[str, Any],
    pipeline: Pipeline,
    trials: Trials,
    curves: Sequence[Mapping[str, Any]],
) -> Page:
    score_rows = [
        [title, metrics[key], interval_text(metrics["intervals"][key]), metrics["chance"][key]]
        for key, title in SCORE_TITLES.items()
    ]
    sections = [
        Section("Scores", header=["Score", "Value", "95 % interval", "Chance"], rows=score_rows),
        Section("Data", rows=summary_rows(metrics["data"]), warnings=trials.warnings),
        Section(
            "Confusion matrix",
            "Test predictions, summed over folds and repeats.",
            figure=confusion_figure(metrics["confusion_matrix"], metrics["classes"]),
        ),
    ]
    if len(metrics["subjects"]) > 1:
        figure = subjects_figure(metrics["subjects"], metrics["chance"]["balanced_accuracy"])
        sections.append(Section("Scores by subject", figure=figure))
    if any(curves):
        text = "A line for each fold. Validation uses a part of that fold's training trials."
        sections.append(Section("Learning curves", text, figure=curves_figure(curves)))
    sections += image_sections(pipeline, trials) + method_sections(pipeline, trials)
    versions = ", ".join(f"{name} {number}" for name, number in metrics["versions"].items())
    text = f"Run on {metrics['device']} with {versions}. Data hash {metrics['data_hash']}."
    sections.append(Section("Repeat this run", text, code=metrics["command"]))
    stages = [stage.name for stage in pipeline.chain[1:] if stage.name != "none"]
    return Page(f"lspnet: {' → '.join(stages)}", *verdict(metrics), sections)

"""Figures of how well a pipeline did."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lspnet.runs.loggers import epochs_of
from lspnet.targets.scoring import SCORES

from .page import COLOURS, Section, panels, short


def draw_confusion(axes: Any, matrix: Any, classes: Sequence[str]) -> None:
    counts = np.array(matrix)
    shares = counts / counts.sum(1, keepdims=True).clip(1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    axes.set(xlabel="Predicted class", ylabel="True class")
    names = [short(name, 14) for name in classes]
    if len(classes) > 12:  # no room for the counts, and past 50 classes not for every name
        step = -(-len(names) // 50)
        axes.set_xticks(range(0, len(names), step), names[::step], rotation=90, fontsize=7)
        axes.set_yticks(range(0, len(names), step), names[::step], fontsize=7)
        return
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
    axes.set_yticks(range(len(names)), names)
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, count, ha="center", va="center", color=colour, in_layout=False)


def confusion_figure(matrix: Any, classes: Sequence[str]) -> Figure:
    side = min(2.6 + 0.35 * len(classes), 7)
    figure, (axes,) = panels(size=(side + 0.8, side))
    draw_confusion(axes, matrix, classes)
    figure.colorbar(axes.images[0], label="Share of the true class", shrink=0.8)
    return figure


def _scatter_section(points: Mapping[str, Any], name: str) -> Section:
    true, predicted = np.asarray(points["true"]), np.asarray(points["predicted"])
    figure, (against, residuals) = panels(2, size=(4, 3.4))
    style = {"s": 12, "alpha": float(np.clip(200 / len(true), 0.15, 0.8)), "linewidths": 0}
    against.scatter(true, predicted, **style)
    against.plot(*[[true.min(), true.max()]] * 2, color="black", linestyle="--", lw=1)
    against.set(title="Predicted against true", xlabel=f"True {name}", ylabel=f"Predicted {name}")
    residuals.scatter(predicted, true - predicted, **style)
    residuals.axhline(0, color="black", linestyle="--", lw=1)
    residuals.set(title="Residuals", xlabel=f"Predicted {name}", ylabel="True less predicted")
    text = (
        f"The figure shows {len(true)} test predictions. An uncertain model keeps near the mean, "
        "so it overestimates low values and underestimates high ones. Chance is the mean of each "
        "fold's training trials, whose correlation with the test trials is negative."
    )
    return Section("Predicted against true", text, figure=figure)


def outcome_sections(metrics: Mapping[str, Any]) -> list[Section]:
    """Draw the test predictions against the truth."""
    if "scatter" in metrics:
        return [_scatter_section(metrics["scatter"], short(metrics["target"]))]
    text = "The test predictions are summed over folds and repeats."
    figure = confusion_figure(metrics["confusion_matrix"], metrics["classes"])
    return [Section("Confusion matrix", text, figure=figure)]


def subjects_figure(
    subjects: Sequence[Mapping[str, Any]], chance: float, name: str = "balanced_accuracy"
) -> Figure:
    figure, (axes,) = panels(size=(min(3.5 + 0.3 * len(subjects), 9.3), 3))
    axes.bar(range(len(subjects)), [row[name] for row in subjects])
    axes.axhline(chance, color="black", linestyle="--", label="Chance")
    step, is_crowded = -(-len(subjects) // 100), len(subjects) > 40
    names = [short(row["subject"], 14) for row in subjects][::step]
    style = {"rotation": 90, "fontsize": 6} if is_crowded else {"rotation": 45, "ha": "right"}
    axes.set_xticks(range(0, len(subjects), step), names, **style)
    axes.set(xlabel="Subject", ylabel=SCORES[name].title)
    axes.set_ylim(0, 1.1 if SCORES[name].sign > 0 else None)
    axes.legend(loc="upper right")
    return figure


def curves_figure(curves: Sequence[Mapping[str, list[float]]], loss: str = "Loss") -> Figure:
    figure, (axes,) = panels(size=(5.5, 3))
    kinds = {"train_loss": "Training", "val_loss": "Validation"}
    for (key, label), colour in zip(kinds.items(), COLOURS, strict=False):
        for index, curve in enumerate(curve for curve in curves[:20] if curve.get(key)):
            losses, epochs = curve[key], epochs_of(curve, key)
            axes.plot(epochs, losses, color=colour, alpha=0.6, lw=1, label=None if index else label)
    axes.set(xlabel="Epoch", ylabel=loss)
    axes.legend()
    return figure


def probability_section(metrics: Mapping[str, Any]) -> Section:
    curves, found = metrics.get("curves"), metrics["reliability"]
    figure, grid = panels(2 if curves else 1, size=(3.1, 3))
    if not curves:  # two classes have the calibration of the class of interest
        (axes,), chance = grid, metrics["chance"]["balanced_accuracy"]
        axes.plot([chance, 1], [chance, 1], color="black", linestyle="--", lw=1)
        axes.plot(found["stated"], found["observed"], "o-")
        axes.set(
            title="Calibration", xlabel="Probability of the predicted class", ylabel="Accuracy"
        )
        text = (
            f"The stated probabilities are off by {found['calibration_error']:.3f} on average; "
            f"points below the diagonal are overconfident. Brier score {found['brier_score']:.3f}."
        )
    else:
        roc, precision = grid
        roc.plot([0, 1], [0, 1], color="black", linestyle="--", lw=1)
        roc.plot([0, *curves["false_positive_rate"]], [0, *curves["sensitivity"]])
        roc.set(title="ROC", xlabel="1 − specificity", ylabel="Sensitivity")
        precision.axhline(curves["precision"][-1], color="black", linestyle="--", lw=1)
        precision.plot(curves["sensitivity"], curves["precision"])
        precision.set(
            title="Precision and recall", xlabel="Recall", ylabel="Precision", ylim=(0, 1.03)
        )
        positive = short(metrics["diagnosis"]["positive"])
        text = f"The curves pool the trials of all folds. The class of interest is {positive}."
    return Section("Curves and calibration", text, figure=figure)


def calibration_section(metrics: Mapping[str, Any]) -> Section:
    curve = metrics["calibration_curve"]
    sizes, scores = ([point[key] for point in curve] for key in ("n_trials", "balanced_accuracy"))
    sizes = list(map(str, sizes)) if "all" in sizes else sizes
    lows, highs = np.transpose([point["intervals"]["balanced_accuracy"] for point in curve])
    figure, (axes,) = panels(size=(5, 3))
    axes.fill_between(sizes, lows, highs, alpha=0.2, label="95 % interval")
    axes.plot(sizes, scores, "o-")
    axes.axhline(
        metrics["chance"]["balanced_accuracy"], color="black", linestyle="--", label="Chance"
    )
    axes.set(xlabel="Calibration trials", ylabel="Balanced accuracy", xticks=sizes)
    axes.legend()
    kind = "with" if metrics["config"]["evaluation"].get("calibration_labels", True) else "without"
    text = (
        f"The first trials of each held-out subject or session adapt the model, {kind} their "
        "labels. All points are tested on the same later trials, and the verdict is the last one's."
    )
    if "all" in sizes:
        text = "Each held-out person is centred on all their trials, without the labels."
    rows = [[p["n_trials"], p["balanced_accuracy"], p["roc_auc"]] for p in curve]
    header = ["Calibration trials", "Balanced accuracy", "ROC-AUC"]
    return Section("Calibration to a new person", text, header, rows, figure)

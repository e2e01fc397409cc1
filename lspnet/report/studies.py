"""The page of each study: the published figures beside ours, and the papers' plots."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import norm

from lspnet.studies.imagery import BURSTS
from lspnet.studies.mse import N_TIMES, SFREQ

from .methods import tapers_figure, tiling_figure
from .page import COLOURS, Page, Section, panels, short
from .run import interval_text
from .scores import draw_confusion

Result = dict[str, Any]


def _recorded_mse(result: Result) -> Page:
    estimators = result["estimators"]

    def section(measure: str, title: str) -> Section:
        hann = estimators["hann"][measure]["mse"]
        rows = [
            [name, *row[measure].values(), row[measure]["mse"] / (hann or np.nan), row.get("r_fit")]
            for name, row in estimators.items()
        ]
        header = ["Estimator", "Tuning", "MSE", "Standard error", "Of Hann's", "R² of r"]
        return Section(title, header=header, rows=rows)

    return Page(
        "Mean squared error of spectral estimators, on recordings",
        f"Least error: {min(estimators, key=lambda name: estimators[name]['plain']['mse'])}",
        f"Each of {result['n_trials']} trials against the mean Wigner-Ville distribution of the "
        "others. Other trials fitted the tapers and chose the windows. Loud trials count most.",
        [
            section("plain", "Mean squared error"),
            section("relative_to_trend", "The same, relative to the 1/f trend"),
        ],
    )


def _mse(result: Result) -> Page:
    if "estimators" in result:
        return _recorded_mse(result)
    errors, plots = result["mse"], result["plots"]
    tapers, weights = plots["tapers"]
    rows = [
        [
            name,
            result["tuning"][name],
            value,
            result["standard_error"][name],
            result["published"].get(name),
            interval_text(result["range_at_the_papers_size"][name]),
        ]
        for name, value in errors.items()
    ]
    header = ["Estimator", "Tuning", "MSE", "Standard error", "Published", "Mean of 100 trials"]
    exact = ", ".join(f"{value:.3f} ({n})" for n, value in result["exact_hann_mse"].items())
    text = (
        "The published figures are means of 100 trials. The last column is the range in which "
        "95 % of such means fall. Computed from the covariance, with no sampling error, the Hann "
        f"spectrogram's MSE by window length is {exact}."
    )
    boxes, (axes,) = panels(size=(7, 3))
    axes.boxplot(
        list(plots["errors"].values()), tick_labels=list(errors), flierprops={"markersize": 2}
    )
    axes.set(ylabel="MSE of a trial (unit⁴/Hz²)", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")

    images, grid = panels(len(plots["examples"]), 4, (2.2, 2.1), sharex=True, sharey=True)
    top = plots["examples"]["truth"].max()
    for axes, (name, image) in zip(grid, plots["examples"].items(), strict=True):
        extent = (0, N_TIMES / SFREQ, 0, len(image))
        drawn = axes.imshow(image, origin="lower", aspect="auto", extent=extent, vmin=0, vmax=top)
        axes.set(title=name, xlabel="Time (s)", ylabel="Frequency (Hz)")
        axes.label_outer()
    images.colorbar(drawn, ax=grid, label="Power (unit²/Hz)")

    traces, (axes,) = panels(size=(7, 2.5))
    axes.plot(np.arange(N_TIMES) / SFREQ, plots["trials"].T)
    axes.set(xlabel="Time (s)", ylabel="Amplitude (unit)")
    return Page(
        "Mean squared error of spectral estimators",
        f"LSP-HATS: {errors['lsp_hats']:.3f} (published {result['published']['lsp_hats']})",
        f"Over {result['n_trials']} trials. Predicting zero scores {result['zero_mse']:.3f}.",
        [
            Section("Mean squared error", text, header, rows, boxes),
            Section("Estimates from one trial", "That of median power.", figure=images),
            Section("Realizations", figure=traces),
            Section("Optimal tapers", figure=tapers_figure(tapers, weights, SFREQ)),
        ],
    )


def _realizations(result: Result) -> Page:
    rows = [list(row.values()) for row in result["realizations"]]
    counts, ours, error, published, published_error = np.array(rows, float).T
    figure, (axes,) = panels(size=(5.5, 3.2))
    axes.errorbar(counts, ours, 1.96 * error, marker="o", label="lspnet")
    if np.isfinite(published).all():
        axes.errorbar(
            counts, published, 1.96 * published_error, marker="s", ls="--", label="Published"
        )
    axes.set(xlabel="Trials given to HATS", ylabel="MSE (unit⁴/Hz²)", xscale="log")
    axes.minorticks_off()
    axes.set_xticks(counts, [f"{count:g}" for count in counts])
    axes.legend()
    header = ["Trials", "MSE", "Standard error", "Published", "Its standard error"]
    return Page(
        "How many trials HATS needs",
        f"MSE {ours[0]:.3f} from one trial, and {ours[-1]:.3f} from {counts[-1]:g}",
        f"Means of {result['repeats']} simulations; the bars are 95 % intervals.",
        [Section("MSE by number of trials", "", header, rows, figure)],
    )


def _confusions(methods: Result, key: str, classes: list[str]) -> Any:
    shown = {name: method for name, method in methods.items() if method[key]}
    figure, grid = panels(len(shown), 3, (3, 3))
    for axes, (name, method) in zip(grid, shown.items(), strict=True):
        draw_confusion(axes, method[key], classes)
        axes.set_title(name + "\nuses test labels" * method["uses_test_labels"])
    return figure


def _classification(result: Result) -> Page:
    methods = result["methods"]
    usable = {name: m["accuracy"] for name, m in methods.items() if not m["uses_test_labels"]}
    best = max(usable, key=usable.__getitem__)
    rows = [
        [
            name,
            m["accuracy"],
            m["standard_error"],
            m["published"],
            "uses test labels" * m["uses_test_labels"],
        ]
        for name, m in methods.items()
    ]
    text = (
        "The papers give each test trial the tapers of its true class, which no one can do for a "
        "trial whose class is unknown. That row is for comparison only."
    )
    if not result["same_data_as_published"]:
        text += " The published figures are from the authors' private recordings, not from these."
    sections = [
        Section(
            "Accuracy", text, ["Method", "Accuracy", "Standard error", "Published", "Note"], rows
        ),
        Section(
            "Confusion matrices", figure=_confusions(methods, "confusion_matrix", result["classes"])
        ),
    ]
    if result["same_data_as_published"]:
        figure = _confusions(methods, "published_confusion_matrix", result["classes"])
        sections.append(Section("Published confusion matrices", figure=figure))
    return Page(
        "Classification from time-frequency features",
        f"Best without test labels: {best}, {usable[best]:.3f} (chance {result['chance']:.3f})",
        f"Means of {result['repeats']} random splits of the trials, the same for every method.",
        sections,
    )


def _seizure(result: Result) -> Page:
    titles = {"none": "Waveform", "swvd": "SWVD", "cwd": "CWD", "hann": "Spectrogram"}
    rows = [
        [titles[name], key.replace("_", " "), *scores.values()]
        for name, by_features in result["accuracy"].items()
        for key, scores in by_features.items()
    ]
    published = result["published_ranking"]
    ranks = [
        [
            rank + 1,
            *(
                cell
                for n in published
                for cell in (result["ranking"][n][rank]["feature"], published[n][rank])
            ),
        ]
        for rank in range(len(published["swvd"]))
    ]
    histograms, labels = result["plots"]["histograms"], result["plots"]["labels"]
    figure, grid = panels(len(histograms), size=(4.2, 2.9))
    for axes, (feature, values) in zip(grid, histograms.items(), strict=True):
        # Seizures have a hundred times the power, which a linear axis would squeeze into one bar.
        wide = values.min() > 0 and values.max() > 50 * values.min()
        values = np.log10(values) if wide else values
        edges, points = (
            np.histogram_bin_edges(values, 30),
            np.linspace(values.min(), values.max(), 300),
        )
        for label, (name, colour) in enumerate(zip(result["classes"], COLOURS, strict=False)):
            own = values[labels == label]
            axes.hist(own, edges, density=True, alpha=0.4, color=colour, label=short(name))
            axes.plot(points, norm.pdf(points, own.mean(), own.std()), color=colour)
        axes.set(xlabel=f"log10 of {feature} (unit²/Hz)" if wide else feature, ylabel="Density")
    grid[0].legend(title="Class")
    swvd = result["accuracy"]["swvd"]
    return Page(
        "Seizure features from quadratic distributions",
        f"SWVD: {swvd['all']['accuracy']:.4f} with all features, "
        f"{swvd['best_four']['accuracy']:.4f} with four",
        f"Means of {result['repeats']} splits, 30 % for training. The published figures are for "
        "Bonn's sets A and E, which have no subject ids: they show no transfer to new patients.",
        [
            Section(
                "Accuracy",
                "",
                ["Input", "Features", "Accuracy", "Standard error", "Published"],
                rows,
            ),
            Section(
                "Ranking by information gain",
                "Ordered by the mean rank over the training sets.",
                ["Rank", *(title for n in published for title in (titles[n], "Published"))],
                ranks,
            ),
            Section("Feature histograms", "SWVD of all trials, with normal curves.", figure=figure),
        ],
    )


def _imagery(result: Result) -> Page:
    tiling = tiling_figure(result["plots"]["basis"])
    for hertz, start, stop in BURSTS:
        tiling.axes[0].plot(
            [start, stop], [hertz, hertz], "|", color=COLOURS[5], markersize=12, mew=2
        )
    keys = ("rank", "frequency", "start", "stop")
    rows = [
        [
            f"{b['frequency']:g} Hz, {b['start']:g} to {b['stop']:g} s",
            *((b["atom"] or {}).get(k) for k in keys),
        ]
        for b in result["bursts"]
    ]
    header = ["Burst", "Rank of its atom", "Frequency (Hz)", "Start (s)", "Stop (s)"]
    sections = [Section("Two bursts", "Blue marks show where they were put.", header, rows, tiling)]
    verdict = "For the comparison on real EEG, add data=eegmmidb or your own data."
    if comparison := result["comparison"]:
        figure, grid = panels(2, size=(3.4, 3.2), sharey=True)
        for axes, (name, one) in zip(grid, comparison.items(), strict=True):
            axes.plot([0.2, 1], [0.2, 1], color="grey", lw=1)
            axes.scatter(one["by_subject"]["log_variance"], one["by_subject"]["mdct"])
            axes.set(
                title=name.upper(), xlabel="Accuracy, log-variance", ylabel="Accuracy, best basis"
            )
        methods = ("log_variance", "mdct")
        rows = [
            [
                name.upper(),
                *(one[key][method] for method in methods for key in ("accuracy", "standard_error")),
                *(one[key] for key in ("improved", "published_improved", "p_value")),
            ]
            for name, one in comparison.items()
        ]
        header = [
            "Filter",
            "Log-variance",
            "SE",
            "Best basis",
            "SE",
            "Improved",
            "Published",
            "Wilcoxon p",
        ]
        sections.append(
            Section("Comparison by subject", "A point a subject.", header, rows, figure)
        )
        verdict = "Leave-one-out within each subject. The published counts are from private data."
    n_found = sum(burst["atom"] is not None for burst in result["bursts"])
    return Page("The best discriminant basis", f"{n_found} of 2 bursts found", verdict, sections)


PAGES: dict[str, Callable[[Result], Page]] = {
    "mse": _mse,
    "realizations": _realizations,
    "classification": _classification,
    "seizure": _seizure,
    "imagery": _imagery,
}

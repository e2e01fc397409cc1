"""Each method's own figure, drawn from what the model learned on all trials."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from lspnet.data.trials import Trials
from lspnet.lsp import LSPParameters, wigner_ville_spectrum
from lspnet.models.likelihood import Likelihood
from lspnet.models.networks.deep import Deep
from lspnet.models.stack import Stack
from lspnet.pipeline import Pipeline
from lspnet.stages.estimator.hermite import Hermite
from lspnet.stages.estimator.lsp import FittedLSP, OptimalTapers
from lspnet.stages.estimator.mdct import BestBasis
from lspnet.stages.estimator.multitaper import FixedTapers
from lspnet.stages.features.covariance import Covariance
from lspnet.stages.features.descriptors import Descriptors
from lspnet.stages.features.waveform import Waveform
from lspnet.stages.spatial import CSP

from .channels import evoked_sections, eye_sections, learned_pattern_sections, pattern_sections
from .page import Section, guarded, panels, short
from .views import view_sections

_MAX_ROWS = 24


def tapers_figure(tapers: Any, weights: Any, sfreq: float) -> Figure:
    tapers, weights = np.asarray(tapers), np.asarray(weights)
    figure, (shapes, bars) = panels(2, size=(4.2, 2.7))
    times = (np.arange(tapers.shape[1]) - tapers.shape[1] // 2) / sfreq
    for index, taper in enumerate(tapers[:4], 1):
        shapes.plot(times, taper, label=str(index))
    shapes.set(xlabel="Time from the centre (s)", ylabel="Amplitude (unit energy)")
    shapes.legend(title="Taper", loc="upper right")
    bars.bar(np.arange(1, len(weights) + 1), weights)
    bars.set(xlabel="Taper", ylabel="Weight")
    bars.xaxis.get_major_locator().set_params(integer=True)
    return figure


def _tapers(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    tapers, weights, text = stage.tapers, stage.weights, ""
    if isinstance(stage, OptimalTapers):
        weights = stage.trained_weights().detach()[0]
        tapers, weights = tapers[0][weights != 0], weights[weights != 0]
        text = (
            f"These are the tapers of {stage.output.ch_names[0]}." if len(stage.tapers) > 1 else ""
        )
    return [Section("Tapers", text, figure=tapers_figure(tapers, weights, stage.input.sfreq))]


def _smoothing(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    figure, axes = panels(2, size=(4.2, 2.7))
    for panel, widths, unit in zip(axes, stage.layer.smoothing, ("s", "Hz"), strict=True):
        panel.plot(stage.grid.freqs, widths, ".-")
        panel.set(xlabel="Frequency (Hz)", ylabel=f"Smoothing ({unit})", ylim=(0, None))
    text = (
        "These are the standard deviations of the smoothing in time and in frequency. It is short "
        "where the power of the training trials changes quickly."
    )
    return [Section("Smoothing", text, figure=figure)]


def parameter_table(rows: list[dict[str, Any]]) -> dict[str, Any]:
    titles = {
        "L": "L (unit²)",
        "a_q": "a_q (unit²)",
        "b_q": "b_q (s)",
        "c_q": "c_q (1/s²)",
        "c_r": "c_r (1/s²)",
        "f0": "f0 (Hz)",
        "noise": "noise (unit²)",
        "q_fit": "R² of q",
        "r_fit": "R² of r",
        "exponent": "β of 1/f^β",
    }
    header = [titles.get(key, key) for key in rows[0]]
    return {"header": header, "rows": [list(row.values()) for row in rows[:_MAX_ROWS]]}


def _hats(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    steps = [*pipeline.before("estimator"), stage.flattened]
    x, y = pipeline.source(trials.x).then(*steps).sample(trials.strata)
    signals = (x[y == 0, 0] if stage.mode == "bank" else x[:, 0]).double().numpy()
    model = LSPParameters(*stage.fits[0, :6].tolist())
    n_times = signals.shape[1]
    times = np.arange(n_times) / stage.input.sfreq
    lags = times[: max(2, min(n_times // 2, stage.n_window // 2))]
    products = [(signals[:, : n_times - k] * signals[:, k:]).mean() for k in range(len(lags))]

    figure, (power, correlation) = panels(2, size=(4.2, 2.7))
    power.plot(times + stage.input.tmin, (signals**2).mean(0), lw=1, label="Trials")
    power.plot(times + stage.input.tmin, model.q(times), label="Model")
    power.set(xlabel="Time (s)", ylabel="Power (unit²)")
    correlation.plot(lags, np.array(products) / (products[0] or 1), lw=1, label="Trials")
    correlation.plot(lags, model.r(lags) * np.cos(2 * np.pi * model.f0 * lags), label="Model")
    correlation.set(xlabel="Lag (s)", ylabel="Correlation")
    correlation.legend()
    text = (
        f"The figure shows {short(stage.output.ch_names[0])}. An R² of q near zero means that the "
        "power has no burst locked to the trial. metrics.json lists every channel."
    )
    return [Section("LSP fit", text, figure=figure, **parameter_table(stage.findings()["lsp_fit"]))]


def _likelihood(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    layout = stage.input
    times = np.arange(layout.shape[1]) / layout.sfreq
    figure, (power, spectrum) = panels(2, size=(4.2, 2.7))
    freqs = np.linspace(0, min(layout.sfreq / 2, 100), 400)
    for name, fit in zip(layout.class_names[:7], stage.fits[0].tolist(), strict=False):
        model = LSPParameters(*fit[:6])
        power.plot(times + layout.tmin, model.q(times) + fit[6], label=short(name))
        density = wigner_ville_spectrum(model, times, freqs).mean(1)
        spectrum.plot(freqs, density + fit[6] / layout.sfreq)
    power.set(xlabel="Time (s)", ylabel="Power (unit²)")
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Power (unit²/Hz)")
    power.legend()
    text = f"The figure shows {short(layout.ch_names[0])}. metrics.json lists every channel."
    table = parameter_table(stage.findings()["lsp_likelihood"])
    return [Section("The model of each class", text, figure=figure, **table)]


def _tiles_figure(tiles: Any, values: Any, label: str) -> Figure:
    """``tiles`` holds rows of start, stop, low and high."""
    figure, (axes,) = panels(size=(7, 3.4))
    corners: Any = np.asarray(tiles)[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
    edges: Any = {"edgecolors": "grey", "linewidths": 0.2 if len(corners) < 3000 else 0}
    axes.add_collection(
        PolyCollection(corners, array=values, cmap="magma", clim=(0, None), **edges)
    )
    axes.margins(0)
    axes.autoscale_view()
    axes.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    figure.colorbar(axes.collections[0], label=label)
    return figure


def tiling_figure(stage: BestBasis) -> Figure:
    starts, lengths, freqs = (values[0].numpy() for values in stage.tiles())
    sfreq, (low, high) = stage.input.sfreq, stage.band
    start, half = stage.input.tmin + starts / sfreq, sfreq / 4 / lengths
    tiles = np.c_[start, start + lengths / sfreq, freqs - half, freqs + half]
    shown = (tiles[:, 3] > low) & (tiles[:, 2] < high + 1e-9)
    figure = _tiles_figure(tiles[shown], stage.divergence[0].numpy()[shown], "Divergence (nats)")
    figure.axes[0].set_ylim(low, high if high > low else None)
    return figure


def _tiling(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    whose = f"of {stage.input.ch_names[0]}" if stage.per_channel else "that all channels share"
    text = f"This is the basis {whose}. metrics.json lists its strongest atoms."
    return [Section("Chosen tiling", text, figure=tiling_figure(stage))]


def _covariance(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    rows = stage.findings()["tiles"]
    edges = np.unique([row[key] for row in rows for key in ("start", "stop")])
    cells = [(a, b, *band) for band in stage.bands for a, b in pairwise(edges)]
    density = [
        sum(
            row["weight"] / (row["stop"] - row["start"])
            for row in rows
            if (row["low"], row["high"]) == (low, high) and row["start"] <= start < row["stop"]
        )
        for start, _, low, high in cells
    ]
    text = (
        "The colour is the weight of each stretch, summed over the tiles that cover it. Weight "
        "just after a cue may rest on the response to the cue. Raise data.tmin to leave it out."
    )
    return [Section("Tile weights", text, figure=_tiles_figure(cells, density, "Weight (1/s)"))]


def _ranking(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    rows = stage.findings()["feature_ranking"][:_MAX_ROWS]
    figure, (axes,) = panels(size=(6.5, 1 + 0.2 * len(rows)))
    axes.barh([short(row["feature"], 44) for row in rows], [row["gain"] for row in rows])
    axes.invert_yaxis()
    axes.set(xlabel="Information gain (bits)")
    text = "This ranking uses all trials. Each fold made its own ranking from its training trials."
    return [Section("Feature ranking", text, figure=figure)]


_DRAWERS: list[tuple[Any, Callable[[Any, Pipeline, Trials], list[Section]]]] = [
    (Stack, view_sections),
    (CSP, pattern_sections),
    (Deep, learned_pattern_sections),
    ((OptimalTapers, FixedTapers), _tapers),
    (FittedLSP, _hats),
    (Hermite, _smoothing),
    (BestBasis, _tiling),
    (Covariance, _covariance),
    (Descriptors, _ranking),
    (Likelihood, _likelihood),
]


def method_sections(pipeline: Pipeline, trials: Trials, shown: Sequence[str] = ()) -> list[Section]:
    stages = pipeline.with_parts if "features" in pipeline.stages else pipeline.chain
    if isinstance(stack := pipeline.model, Stack):
        used = {name: view for name, view in stack.built.items() if view.is_used}
        stages += [s for name in ("waveform", "image") if name in used for s in used[name].stages]
    drawers = [(s, draw) for s in stages for kind, draw in _DRAWERS if isinstance(s, kind)]
    drawers += [(stage, eye_sections) for stage in stages if getattr(stage, "remove", None)]
    if isinstance(deep := pipeline.model, Deep):
        drawers += [
            (s, _tapers) for s in deep.adopted if isinstance(s, OptimalTapers | FixedTapers)
        ]
    drawn = (guarded(stage.name, partial(draw, stage, pipeline, trials)) for stage, draw in drawers)
    sections = [section for sections in drawn for section in sections]
    if trials.spec.tmin < 0 or any(isinstance(stage, Waveform) for stage in stages):
        sections += guarded("Waveforms", partial(evoked_sections, pipeline, trials, shown))
    return sections

"""Each method's own figure, drawn from what the model learned on all trials."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lspnet.data.trials import Trials
from lspnet.lsp import LSPParameters
from lspnet.pipeline import Pipeline
from lspnet.stages.lsp import FittedLSP, OptimalTapers
from lspnet.stages.multitaper import FixedTapers

from .page import Section, panels, short

_MAX_ROWS = 24


def tapers_figure(tapers: Any, weights: Any, sfreq: float) -> Figure:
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
        text = f"Those of {stage.output.ch_names[0]}." if len(stage.tapers) > 1 else ""
    return [Section("Tapers", text, figure=tapers_figure(tapers, weights, stage.input.sfreq))]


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
    }
    header = [titles.get(key, key) for key in rows[0]]
    return {"header": header, "rows": [list(row.values()) for row in rows[:_MAX_ROWS]]}


def _hats(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    preprocess, spatial = pipeline.chain[:2]
    x, y = pipeline.source(trials.x).then(preprocess).then(spatial).sample(trials.y)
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


_DRAWERS: list[tuple[Any, Callable[[Any, Pipeline, Trials], list[Section]]]] = [
    ((OptimalTapers, FixedTapers), _tapers),
    (FittedLSP, _hats),
]


def method_sections(pipeline: Pipeline, trials: Trials) -> list[Section]:
    drawers = [(s, draw) for s in pipeline.chain for kind, draw in _DRAWERS if isinstance(s, kind)]
    return [section for stage, draw in drawers for section in draw(stage, pipeline, trials)]

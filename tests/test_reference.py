"""Every public name has a docstring with its parameters, and an example that runs."""

import doctest
import inspect
import re
from functools import cache
from operator import attrgetter

import mne
import numpy as np
import pytest
import torch
from helpers import CHANNELS, SFREQ, as_epochs, rhythms

import lspnet
import lspnet.pipeline.stream
from lspnet import functional, lsp

METHODS = {
    "Trials": "from_epochs from_arrays get_data",
    "nn.MultitaperSpectrogram": "from_trials",
    "nn.HermiteSpectrogram": "from_trials",
    "TimeFrequency": "test table to_mne plot save",
    "Result": "plot save",
    "pipeline.Pipeline": "predict predict_proba predict_recording stream calibrate findings save",
    "pipeline.stream.Stream": "push gap",
    "Decoding": "plot save",
    "Detection": "to_annotations plot save",
    "TimeFrequencyClassifier": "fit predict predict_proba calibrate save to_tfr",
    "TimeFrequencyRegressor": "fit predict",
    "TimeFrequencyFeatures": "fit transform get_feature_names_out",
}
NAMES = [
    *lspnet.__all__,
    "pipeline.Pipeline",
    "pipeline.stream.Stream",
    *(
        f"{module}.{name}"
        for module in ("nn", "functional", "lsp")
        for name in getattr(lspnet, module).__all__
    ),
    *(f"{owner}.{name}" for owner, names in METHODS.items() for name in names.split()),
]


@cache
def shared_names():
    X, y = rhythms(40, 128)
    trials = lspnet.Trials.from_arrays(X, y, SFREQ, ch_names=CHANNELS)
    result = lspnet.evaluate(trials, "auto", progress=False)
    raw = mne.io.RawArray(np.hstack(X), (epochs := as_epochs(X, y)).info, verbose="error")
    return {
        **{"lspnet": lspnet, "functional": functional, "lsp": lsp, "np": np, "torch": torch},
        **{"X": X, "y": y, "epochs": epochs, "raw": raw, "trials": trials, "result": result},
        "model": result.model,
        "classifier": lspnet.TimeFrequencyClassifier(SFREQ, experiment="auto").fit(X, y),
        "parameters": lsp.LSPParameters(120, 500, 0.2, 800, 15000, f0=25),
    }


@pytest.mark.parametrize("name", [name for name in NAMES if callable(attrgetter(name)(lspnet))])
def test_it_is_documented_and_its_example_runs(name, examples):
    text = inspect.getdoc(public := attrgetter(name)(lspnet))
    if inspect.isroutine(public):
        described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^[*\w, ]+(?: :|$)", text)))
        assert set(inspect.signature(public).parameters) - {"self"} <= set(described)
    example = doctest.DocTestParser().get_doctest(text, dict(shared_names()), name, None, None)
    report = []
    failed, tried = doctest.DocTestRunner().run(example, out=report.append)
    assert tried and not failed, "".join(report)

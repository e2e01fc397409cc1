"""Commands, `evaluate` and scikit-learn build the same stages, and steps can be added."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import SFREQ, read_metrics, rhythms, save_trials
from sklearn.base import clone
from torch import nn

import lspnet
from lspnet.cli import config as cli_config
from lspnet.data.trials import InputSpec
from lspnet.pipeline import Pipeline
from lspnet.presets import group_options
from lspnet.stages import base
from lspnet.stages.base import Stage

X, Y = rhythms(40, 256)
CHOICES = [
    {},
    {"model": "logistic"},
    {"model": "naive_bayes"},
    {"model": "lsp_likelihood"},
    {"estimator": "hann"},
    {"estimator": {"name": "dpss", "fmax": 30}, "features": "power"},
    {"model": {"class_weight": None}, "preprocess": {"h_freq": 35}},
]


class Built(Exception):
    pass


def as_arguments(choice):
    for group, own in choice.items():
        for key, value in ({"name": own} if isinstance(own, str) else own).items():
            yield f"{group}.{key}={'null' if value is None else value}".replace(".name=", "=")


@pytest.mark.parametrize("preset", [None, *group_options("experiment")])
def test_every_route_builds_the_same_stages_or_gives_the_same_refusal(preset, cli, monkeypatch):
    def stop(pipeline, *_):
        raise Built(pipeline.config)

    def outcome(route, choice):
        with pytest.raises((Built, lspnet.UsageError, SystemExit)) as caught:
            route(choice)
        error = caught.value.__context__ if caught.type is SystemExit else caught.value
        return error.args[0]

    def command(choice):
        options = as_arguments({**choice, **({"experiment": preset} if preset else {})})
        cli("train", "data.path=a.npz", *options, "hydra.run.dir=run")

    def call(choice):
        lspnet.evaluate(lspnet.read_trials("a.npz"), preset, **choice)

    def estimator(choice):
        clone(lspnet.TimeFrequencyClassifier(SFREQ, experiment=preset, **choice)).fit(X, Y)

    save_trials("a.npz", X, Y)
    for module in ("pipeline.fitting", "runs.experiment"):
        monkeypatch.setattr(f"lspnet.{module}.check_fits", stop)
    for choice in CHOICES:
        first, *others = (outcome(route, choice) for route in (command, call, estimator))
        assert others[0] == first
        if isinstance(first, dict) and first.get("features", {}).get("name") == "multichannel":
            first = outcome(call, {**choice, "features": "power"})  # scikit-learn's default
        assert others[1] == first
        if (preset, choice) == ("seizure_best", {"model": "logistic"}):
            assert first["model"]["kernel"] == "rbf"
        if choice == {"model": "naive_bayes"}:  # the preset's options for another model go
            assert first["model"]["name"] == "naive_bayes"


def test_a_config_file_of_the_users_own_takes_effect(cli):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/lab.yaml").write_text(
        "# @package _global_\ndefaults:\n  - override /estimator: hann\n"
        "  - override /model: naive_bayes\nestimator:\n  fmax: 22\n"
    )
    cli("train", "--config-dir", "mine", "experiment=lab", "data.n_trials=8", "hydra.run.dir=run")
    assert lspnet.load("run").config["estimator"]["fmax"] == 22


def test_a_step_that_the_model_does_not_use_is_named_only_if_it_was_chosen(recwarn):
    model = lspnet.TimeFrequencyClassifier(SFREQ, model="lsp_likelihood").fit(X[..., :64], Y)
    assert not recwarn.list and "estimator" not in model.pipeline_.config
    with pytest.warns(UserWarning, match="estimator=lsp_hats and its options have no effect"):
        model.set_params(estimator__fmax=20).fit(X[..., :64], Y)
    with pytest.raises(lspnet.UsageError, match="estimator=hann and its options have no effect"):
        model.set_params(estimator="hann").fit(X, Y)


@pytest.fixture
def added_step(monkeypatch):
    monkeypatch.setattr(base, "_FOLLOWED_BY", {})
    monkeypatch.setitem(base.REGISTRY, "clip", {})

    class Clip(Stage, name="quantile"):
        group, before = "clip", "preprocess"
        level: float = 0.99
        uses_labels = False

        def build(self, layout):
            self.limit = nn.Buffer(torch.zeros(()))
            return layout

        def learn(self, prepared, y):
            self.limit.copy_(prepared.abs().quantile(self.level))

        def finish(self, prepared):
            return prepared.clamp(-self.limit, self.limit)


@pytest.mark.filterwarnings("ignore:.* the training data")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["auto", "erp_best"])
def test_a_step_from_outside_runs_before_preprocess_on_every_route(added_step, cli, preset):
    save_trials("a.npz", X, Y)
    options = ("data.path=a.npz", f"experiment={preset}", "evaluation.folds=2", "logger=none")
    cli("train", *options, "clip=quantile", "clip.level=0.9", "hydra.run.dir=run")
    assert read_metrics(Path("run"))["config"]["clip"] == {"name": "quantile", "level": 0.9}
    clip = {"name": "quantile", "level": 0.9}
    called = lspnet.evaluate(lspnet.read_trials("a.npz"), preset, clip=clip, progress=False)
    fitted = lspnet.TimeFrequencyClassifier(SFREQ, experiment=preset, added_steps={"clip": clip})
    spiked, limit = X.copy(), np.quantile(abs(X), 0.9)
    spiked[abs(X) > limit + 0.01] *= 10
    for model in (lspnet.load("run"), called.model, clone(fitted).fit(X, Y).pipeline_):
        assert list(model.stages)[:2] == ["clip", "preprocess"]
        np.testing.assert_allclose(model.predict_proba(spiked), model.predict_proba(X), atol=1e-6)
    assert "clip" not in lspnet.TimeFrequencyFeatures(SFREQ, "hann").fit(X).pipeline_.stages


def test_a_new_step_must_say_where_it_stands_and_an_unknown_one_is_refused():
    with pytest.raises(lspnet.UsageError, match="Set `before`"):

        class Lost(Stage, name="lost"):
            group = "nowhere"

    with pytest.raises(lspnet.UsageError, match="Did you mean estimator"):
        lspnet.evaluate(lspnet.Trials.from_arrays(X, Y, SFREQ), estimater="hann")
    with pytest.raises(lspnet.UsageError, match="clip"):
        lspnet.TimeFrequencyClassifier(SFREQ, added_steps={"clip": "quantile"}).fit(X, Y)


def test_a_pipeline_takes_a_whole_config_and_refuses_a_misspelt_step():
    config, spec = cli_config.compose("train", ["estimator=hann"]), InputSpec(("C3",), 128, 128)
    assert Pipeline(config, spec, ["a", "b"]).estimator.name == "hann"
    with pytest.raises(lspnet.UsageError, match="Did you mean estimator"):
        Pipeline({**config, "estimater": "cwt"}, spec, ["a", "b"])

"""Saving a user's network, and starting from saved weights without a leak."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import CHANNELS, ROOT, SFREQ, graded, rhythms
from networks import Lit, Net, X, Y, linear, run, trials_of
from torch import nn
from torch.nn.utils import parametrizations

import lspnet
from lspnet.data.seen import Seen

pytestmark = pytest.mark.usefixtures("cli")
OTHER = trials_of(*rhythms(40, seed=1, amplitude=1.5))


def kinds(result):
    return [caution["kind"] for caution in result.metrics["cautions"]]


@pytest.mark.parametrize("make", [Net, Lit, lambda: nn.Sequential(nn.Flatten(), nn.LazyLinear(2))])
def test_a_saved_module_predicts_streams_and_exports_with_its_scaling(make, cli):
    result, x = run({"module": make(), "epochs": 3}, trials_of(1e-5 * X + 1e-4)), 1e-5 * X + 1e-4
    model = lspnet.load(result.save("run"), module=make())
    np.testing.assert_array_equal(model.predict_proba(x), expected := result.model.predict_proba(x))
    np.testing.assert_allclose(
        model.stream(SFREQ, CHANNELS).push(x[0]).p_1, expected[0, 1], atol=1e-5
    )
    assert b"networks\n" not in zipfile.ZipFile("run/model.pt").read("archive/data.pkl")
    if make is Net:
        cli("export", "checkpoint=run", "module._target_=networks.Net", "output=a.pt2")
        found = torch.export.load("a.pt2").module()(torch.from_numpy(x))
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("module", "words"),
    [
        (None, "Give its architecture"),
        (Net(width=5), "size mismatch"),
        (Net(activation=torch.abs), "computes something else"),
    ],
)
def test_another_architecture_is_refused(module, words):
    run({"module": Net(), "epochs": 2}).model.save("model.pt")
    with pytest.raises(lspnet.UsageError, match=words):
        lspnet.load("model.pt", module=module)


@pytest.mark.parametrize(
    ("first", "again"),
    [
        ({"name": "mlp", "hidden": [8]}, {}),
        ({"name": "cnn", "batch_size": 8}, {}),
        ({"name": "deep"}, {}),
        ({"name": "braindecode", "batch_size": 8, "validation": 0}, {}),
        ({"module": Net(), "lr": 0.03}, {"module": Net()}),
    ],
    ids=str,
)
def test_every_fold_starts_from_the_saved_network(first, again):
    saved = run({**first, "epochs": 25}).model
    saved.save("first.pt")
    result = run({**again, "init": "first.pt"}, OTHER, trainer={"max_epochs": 0})
    expected = saved.predict_proba(OTHER.get_data())[result.predictions.trial, 1]
    np.testing.assert_allclose(result.predictions.p_1, expected, atol=1e-4)
    assert result.metrics["better_than_chance"] and set(kinds(result)) <= {"misfit"}
    swapped = lspnet.Trials.from_arrays(
        OTHER.get_data(), 1 - OTHER.y, SFREQ, ch_names=CHANNELS, class_names=["1", "0"]
    )
    table = run({**again, "init": "first.pt"}, swapped, trainer={"max_epochs": 0}).predictions
    expected = saved.predict_proba(OTHER.get_data())[table.trial, 1]
    np.testing.assert_allclose(table.p_1, expected, atol=1e-4)
    three = trials_of(*rhythms(36, n_classes=3, seed=2))
    with pytest.warns(UserWarning, match="new head"):
        tuned = run({**again, "init": "first.pt", "epochs": 1, "lr": 1e-9}, three).model
    old, new = (dict(own.model.named_parameters()) for own in (saved, tuned))
    changed = [
        k for k in old if old[k].shape != new[k].shape or not old[k].allclose(new[k], atol=1e-5)
    ]
    assert len(changed) == 2 and tuned.predict_proba(X).shape == (48, 3)


def test_as_many_other_classes_get_a_new_head_and_a_number_keeps_its_scale():
    saved = run({"module": Net(), "epochs": 2}).model
    saved.save("first.pt")
    renamed = trials_of(OTHER.get_data(), np.array(["a", "b"])[OTHER.y])
    model = {"module": Net(), "init": "first.pt", "epochs": 1, "lr": 1e-9, "freeze": "body"}
    old, new = saved.users_model, run(model, renamed).model.users_model
    assert torch.equal(old.body[0].weight, new.body[0].weight)
    assert not torch.allclose(old.head.weight, new.head.weight, atol=1e-3)
    saved, (x, y) = (
        run({"name": "mlp", "epochs": 3}, trials_of(*graded(), target="y")).model,
        graded(seed=1),
    )
    saved.save("number.pt")
    tuned = run({"init": "number.pt"}, trials_of(x, y + 50, target="y"), trainer={"max_epochs": 0})
    np.testing.assert_allclose(tuned.model.predict(x), saved.predict(x), atol=1e-3)


@pytest.mark.parametrize(
    "change", [lambda x: x, lambda x: 1e3 * x + 1, lambda x: np.roll(x, 9, -1)]
)
@pytest.mark.filterwarnings("ignore:The amplitude")
def test_trials_that_the_weights_have_seen_get_no_claim_also_after_two_tunings(change):
    run({"name": "mlp", "epochs": 20}).model.save("first.pt")
    run({"init": "first.pt"}, OTHER).model.save("second.pt")
    result = run({"init": "second.pt"}, trials_of(change(X)[::-1].copy(), Y[::-1]))
    assert not result.metrics["better_than_chance"] and "trained_on_test" in kinds(result)
    assert "No claim" in repr(result)


def test_other_trials_are_not_taken_for_those(rng):
    x = rng.standard_normal((2000, 2, 128)).astype(np.float32) + 5 * np.sin(np.arange(128) / 2)
    seen = Seen().including(x, np.arange(1000))
    np.testing.assert_array_equal(seen.holds(x, np.arange(2000)), np.arange(2000) < 1000)


def test_weights_of_unknown_origin_get_a_caution():
    result = run({"init": str(ROOT / "tests/stored/format_3_deep")}, OTHER)
    assert "unknown_weights" in kinds(result)
    kept = run({"module": (net := Net(n_outputs=5)), "init": "keep", "epochs": 1, "lr": 1e-9})
    assert "unknown_weights" in kinds(kept) and kept.model.users_model.head.out_features == 2
    torch.testing.assert_close(kept.model.users_model.body[0].weight, net.body[0].weight)
    kept.model.save("kept.pt")
    assert "unknown_weights" in kinds(run({"module": net, "init": "kept.pt", "epochs": 1}, OTHER))
    assert lspnet.load("kept.pt", module=net).predict_proba(X).shape == (48, 2)


def test_a_start_that_does_not_suit_is_refused_by_name():
    run({"name": "mlp", "epochs": 1}, estimator="hann").model.save("first.pt")
    run("logistic", estimator="hann").model.save("linear.pt")
    for options, words in [
        ({"estimator": {"fmax": 20}}, "estimator.fmax=None"),
        ({"trials": trials_of(channels=["Cz", "C3"])}, r"data.channels=\[C3,Cz,C4\]"),
        ({"model": {"init": "first.pt", "hidden": [3]}}, "do not fit"),
        ({"model": {"init": "first.pt", "name": "cnn"}}, "model=(mlp|cnn)"),
        ({"model": {"init": "linear.pt"}}, "no network"),
        ({"model": {"init": "keep"}}, "no weights to keep"),
    ]:
        with pytest.raises(lspnet.UsageError, match=words):
            run(**{"model": {"init": "first.pt"}, **options})


class Bare(nn.Module):
    def __init__(self):
        super().__init__()
        self.weight = nn.Parameter(torch.randn(3 * 96, 2) / 100)

    def forward(self, x):
        return x @ self.weight


@pytest.mark.parametrize(
    ("layer", "is_reset"),
    [
        (parametrizations.weight_norm(linear()[1]), True),
        (parametrizations.spectral_norm(linear()[1]), True),
        (Bare(), False),
    ],
)
def test_memorised_noise_is_reset_or_noticed(layer, is_reset, recwarn):
    x, net = rhythms(48, amplitude=0)[0], nn.Sequential(nn.Flatten(), layer)
    optimiser = torch.optim.Adam(net.parameters(), 0.05)
    for _ in range(60):
        optimiser.zero_grad()
        nn.functional.cross_entropy(net(torch.tensor(x)), torch.tensor(Y)).backward()
        optimiser.step()
    result = run({"module": net, "epochs": 2}, trials_of(x))
    assert result.metrics["accuracy"] < 0.75 or not is_reset
    assert ("unknown_weights" in kinds(result)) != is_reset
    assert any("kept" in str(warning.message) for warning in recwarn) != is_reset


def test_braindecodes_pretrained_network_is_tuned_from_a_folder():
    from braindecode.models import EEGNet

    EEGNet(3, 4, 96).save_pretrained("pretrained")
    net = EEGNet.from_pretrained("pretrained")
    model = {"module": net, "init": "keep", "freeze": "conv_temporal", "epochs": 2}
    fitted = run(model).model.users_model
    assert torch.equal(fitted.conv_temporal.weight, net.conv_temporal.weight)
    assert fitted(torch.from_numpy(X)).shape == (48, 2)


@pytest.mark.slow
@pytest.mark.parametrize("preset", [None, "deep"])
def test_onnx_runtime_agrees(preset, cli):
    from onnxruntime import InferenceSession

    model = run({"epochs": 10}, trials_of(1e-5 * X), experiment=preset).model
    model.save("model.pt")
    cli("export", "checkpoint=model.pt", "output=model.onnx")
    for x in (1e-5 * rhythms(7, amplitude=0.5, seed=3)[0], 1e-5 * X[:1]):
        (found,) = InferenceSession("model.onnx").run(None, {"trials": x})
        np.testing.assert_allclose(found, model.predict_proba(x), atol=1e-4)


class Branching(Net):
    def forward(self, x):
        return super().forward(x if x.mean() > 0 else -x)


def test_a_stage_that_cannot_be_written_is_named(refused):
    run({"module": Branching(), "epochs": 1}).model.save("model.pt")
    options = ("checkpoint=model.pt", f"module._target_={__name__}.Branching", "output=a.onnx")
    assert "model=Branching cannot be written" in refused("export", *options)
    assert not Path("a.onnx").exists()

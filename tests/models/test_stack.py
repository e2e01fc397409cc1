"""What experiment=auto promises beyond the contract of every pipeline."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import SFREQ, make_pipeline, read_metrics, rhythms, save_trials

import lspnet
from lspnet.data.trials import InputSpec
from lspnet.evaluation.metrics import scores
from lspnet.models.base import FitContext
from lspnet.models.stack import goal, head
from lspnet.pipeline import Pipeline
from lspnet.pipeline.fitting import SharedWork

AUTO = {"estimator": "hann", "model": "stack"}
CONTRAST = {"name": "stack", "views": ["contrast"]}
TIMES = np.arange(128) / SFREQ


def noise(rng, n_trials, n_channels=4, n_times=128):
    return rng.standard_normal((n_trials, n_channels, n_times)).astype(np.float32)


def fit(x, y, context=None, sfreq=SFREQ, **stages):
    spec = InputSpec(tuple(f"E{i}" for i in range(x.shape[1])), sfreq, x.shape[2])
    return Pipeline({**AUTO, **stages}, spec, list(map(str, np.unique(y)))).fit(x, y, context)


def views(pipeline):
    return {row["view"]: row for row in pipeline.findings()["views"]}


def evoked(rng, x, y):
    x[:, 0] += np.outer(2 * y - 1, np.exp(-((TIMES - 0.3) ** 2) / 0.005)) * 0.6


def flicker(rng, x, y):
    x += 0.3 * np.sin(2 * np.pi * (np.outer(15 + y, TIMES) + rng.random((len(y), 1))))[:, None]


def coupling(rng, x, y):
    x[:, 1] = 0.9 * x[:, 1] + 0.43 * (2 * y - 1)[:, None] * x[:, 0]


@pytest.mark.parametrize(
    ("effect", "words"), [(evoked, "evoked"), (flicker, "flicker"), (coupling, "covariance")]
)
def test_each_kind_of_effect_is_found_by_its_view(rng, effect, words):
    x, y = noise(rng, 200), np.arange(200) % 2
    effect(rng, x, y)
    pipeline = fit(x[:100], y[:100])
    assert scores(y[100:], pipeline.predict_proba(x[100:]))["roc_auc"] > 0.9
    assert sum(row["weight"] for name, row in views(pipeline).items() if words in name) > 0.4


def test_on_noise_it_scores_chance_and_is_unsure_and_no_view_flatters_itself(rng):
    x, y = noise(rng, 720), (np.arange(720) % 4 == 0).astype(int)
    pipeline = fit(
        x[:120], y[:120], model={"name": "stack", "views": ["contrast", "flicker", "mdct"]}
    )
    probabilities = pipeline.predict_proba(x[120:])
    assert scores(y[120:], probabilities)["roc_auc"] == pytest.approx(0.5, abs=0.07)
    assert abs(probabilities - 0.5).mean() < 0.1
    assert max(row["balanced_accuracy"] for row in views(pipeline).values()) < 0.65


@pytest.mark.parametrize("class_weight", ["balanced", None])
def test_probabilities_are_calibrated_with_unequal_classes(rng, class_weight):
    x, y = noise(rng, 4000, 2), (np.arange(4000) % 5 == 0).astype(int)
    x[:, 0] += np.outer(y, np.exp(-((TIMES - 0.3) ** 2) / 0.005)) * 0.55
    model = {"name": "stack", "views": ["waveform", "spectrum"], "class_weight": class_weight}
    p, y = fit(x[:1000], y[:1000], model=model).predict_proba(x[1000:])[:, 1], y[1000:]
    weights = np.where(y, 4, 1) if class_weight else np.ones(len(y))
    for rows in np.array_split(p.argsort(), 4):
        assert np.average(p[rows] - y[rows], weights=weights[rows]) == pytest.approx(0, abs=0.08)


def test_a_view_that_recognises_people_scores_chance_when_people_are_held_out(rng):
    subject = np.arange(240) // 6
    x, y = noise(rng, 240, 12) * rng.uniform(0.3, 3, (40, 12, 1)).astype("f4")[subject], subject % 2
    model = {"name": "stack", "views": ["spectrum"]}
    mixed, apart = (
        views(fit(x, y, FitContext(groups=groups), model=model))["power spectrum"]
        for groups in (None, subject)
    )
    assert mixed["balanced_accuracy"] > 0.85 and apart["balanced_accuracy"] < 0.68


@pytest.mark.parametrize(
    ("n_channels", "seconds", "sfreq", "left_out"),
    [
        (1, 0.2, 100, {"contrast", "flicker", "harmonics"}),
        (256, 0.2, 250, {"morphology", "flicker", "harmonics"}),
        (2, 30, 50, {"contrast", "waveform", "harmonics", "templates"}),
        (4, 2, 12, {"contrast", "band_power", "harmonics"}),
    ],
)
def test_it_runs_on_any_shape_and_says_which_views_dropped_out(
    rng, n_channels, seconds, sfreq, left_out
):
    x, y = noise(rng, 30, n_channels, round(seconds * sfreq)), (np.arange(30) % 3 == 0).astype(int)
    x[y == 1] *= 3
    pipeline = fit(x, y, sfreq=sfreq)
    assert set(pipeline.findings()["views_left_out"]) == left_out | {"stimuli"}
    assert (pipeline.predict_proba(x).argmax(1) == y).mean() > 0.9


def test_no_view_brings_back_what_the_filter_took_out(rng):
    x, y = noise(rng, 160, n_times=256), np.arange(160) % 2
    x[:, 0] += 20 * np.outer(y, np.sin(2 * np.pi * 2 * np.arange(256) / SFREQ) * np.hanning(256))
    pipeline = fit(x[:80], y[:80], preprocess={"l_freq": 8})
    assert scores(y[80:], pipeline.predict_proba(x[80:]))["roc_auc"] < 0.7


def test_past_the_landmarks_and_the_cache_it_still_learns(monkeypatch):
    monkeypatch.setattr(head, "LANDMARKS", {"linear": 24, "rbf": 24})
    x, y = rhythms(120, amplitude=1)
    pipeline = make_pipeline(AUTO, x, y)
    pipeline.cache_gb = 5e-5
    pipeline.fit(x[:90], y[:90])
    assert max(len(h.landmarks) for h in pipeline.model.heads) <= 24
    assert (pipeline.predict_proba(x[90:]).argmax(1) == y[90:]).mean() > 0.9


def test_the_report_names_the_views_and_the_default_run_points_here(cli):
    save_trials("a.npz")
    printed = cli("train", "data.path=a.npz", "experiment=auto", "estimator=cwt", "hydra.run.dir=r")
    page = Path("r/report.html").read_text()
    assert all(words in page for words in ("evoked waveform", "8–13 Hz covariance", "=cwt)"))
    assert sum(row["weight"] for row in read_metrics(Path("r"))["findings"]["views"]) > 0.999
    assert "experiment=auto" not in printed
    assert "experiment=auto" in cli("train", "data.path=a.npz", "model=naive_bayes")
    assert "experiment=auto" in cli("inspect", "data.path=a.npz").splitlines()[-1]


def test_a_named_stage_overrides_the_preset():
    x, y = rhythms()
    classifier = lspnet.TimeFrequencyClassifier(SFREQ, "lsp_hats", experiment="auto")
    classifier.set_params(model__views=["image"]).fit(x, y)
    assert list(views(classifier.pipeline_)) == ["time-frequency image (estimator=lsp_hats)"]
    assert torch.tensor(classifier.to_tfr(x).data).shape[:2] == (36, 3)
    with pytest.raises(lspnet.UsageError, match="spatial filters of its own"):
        classifier.set_params(spatial="csp").fit(x, y)


@pytest.mark.parametrize("n_trials", [40, 450])  # past 400, only some trials weigh the blocks
def test_shared_logarithms_leave_the_final_contrast_as_its_own_fit_would(
    rng, n_trials, monkeypatch
):
    x, y = noise(rng, n_trials), np.arange(n_trials) % 2
    coupling(rng, x, y)
    shared = fit(x, y, model=CONTRAST).model.built["contrast"]
    monkeypatch.delattr(type(shared), "_learner")
    alone = fit(x, y, model=CONTRAST).model.built["contrast"]
    torch.testing.assert_close(shared.stages[0].state_dict(), alone.stages[0].state_dict())


@pytest.mark.parametrize("cache_gb", [1, 1e-4])
def test_stored_features_give_the_predictions_of_the_signal(rng, cache_gb):
    x, y = noise(rng, 90), (np.arange(90) % 3 == 0).astype(int)
    evoked(rng, x, y)
    coupling(rng, x, y)
    stages = {**AUTO, "model": {"name": "stack", "class_weight": None}}
    spec = InputSpec(tuple("ABCD"), SFREQ, 128)
    pipeline = Pipeline(stages, spec, ["a", "b"], cache_gb=cache_gb).fit(x[:40], y[:40])
    found = SharedWork(pipeline, x).outputs(pipeline, np.arange(40, 90))
    np.testing.assert_allclose(found, pipeline.predict_proba(x[40:]), atol=1e-5)


def test_among_many_trials_only_the_leading_kernel_gets_all_its_landmarks(monkeypatch):
    monkeypatch.setattr(head, "LANDMARKS", {"linear": 512, "rbf": 280})
    monkeypatch.setattr(goal, "MANY_TRIALS", 280)
    x, y = rhythms(400, n_times=128)
    stages = {"estimator": "hann", "model": {"name": "stack", "views": ["spectrum", "image"]}}
    pipeline = make_pipeline(stages, x, y).fit(x[:300], y[:300])
    sizes = [len(own.landmarks) for own in pipeline.model.heads]
    assert sizes.count(280) == 1 and min(sizes) in (0, head.PILOT_LANDMARKS)
    assert (pipeline.predict_proba(x[300:]).argmax(1) == y[300:]).mean() > 0.9


@pytest.mark.parametrize(("n_channels", "sfreq"), [(80, 128), (2, 2000)])
def test_dense_caps_and_high_rates_are_learned_and_stored(n_channels, sfreq, rng, tmp_path):
    x, y = rng.normal(size=(60, n_channels, sfreq)).astype("f4"), np.arange(60) % 2
    x[y == 1, -2:] += 2 * np.sin(2 * np.pi * 11 * np.arange(sfreq) / sfreq)
    stack = {"views": ["templates"]}
    fitted = lspnet.TimeFrequencyClassifier(sfreq, experiment="auto", model=stack).fit(
        x[:40], y[:40]
    )
    assert fitted.score(x[40:], y[40:]) == 1
    assert fitted.pipeline_.model.built["templates"].stages[0].input.sfreq == min(sfreq, 500)
    fitted.pipeline_.save(tmp_path / "model.pt")
    found = lspnet.load(tmp_path / "model.pt").predict_proba(x)
    np.testing.assert_allclose(found, fitted.predict_proba(x), atol=1e-6)


@pytest.mark.parametrize("n_people", [2, 8, 30])
def test_many_trials_are_held_out_in_a_few_folds_that_keep_people_whole(rng, n_people, monkeypatch):
    monkeypatch.setattr(goal, "MANY_TRIALS", 100)
    people = np.arange(240) % n_people
    x, y = noise(rng, 240), np.arange(240) // n_people % 2
    evoked(rng, x, y)
    pipeline = fit(x, y, FitContext(groups=people), model={"name": "stack", "views": ["waveform"]})
    assert 0.8 < views(pipeline)["evoked waveform"]["balanced_accuracy"] < 1
    folds = goal.Goal.of(y, pipeline.target, FitContext(groups=people), "cpu").folds.tolist()
    assert len(set(folds)) == min(8, n_people)
    assert len(set(zip(people, folds, strict=True))) == n_people

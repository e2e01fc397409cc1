"""Decoding over time and frequency."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from check_decoding import KINDS, is_wrong
from matplotlib.figure import Figure
from mne.decoding import GeneralizingEstimator, SlidingEstimator, cross_val_multiscore
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import make_scorer

import lspnet
from lspnet.decoding.decoders import linear_decoder
from lspnet.decoding.inference import ranks_of
from lspnet.targets.classes import Classes

NAMES = ["Fz", "C3", "Cz", "C4", "Pz", "O1"]


def study(n_people=1, n=60, n_classes=2, seed=0, having=slice(None), channels=6, **options):
    """From 0.25 s on, the class shifts C3."""
    rng, people = np.random.default_rng(seed), np.arange(n_people * n) // n
    y = np.concatenate([rng.permutation(np.arange(n) % n_classes) for _ in range(n_people)])
    x = rng.standard_normal((len(y), 6, 24))
    x[:, 1, 16:] += 2.5 * (y * np.isin(people, np.arange(n_people)[having]))[:, None]
    picks = slice(1, 2) if channels == 1 else slice(None)
    options = {"tmin": -0.25, "ch_names": NAMES[picks], **options}
    return lspnet.Trials.from_arrays(x[:, picks], y, 32, people, **options)


def decode(*given, **options):
    return lspnet.decode(*given, progress=False, **options)


@pytest.mark.parametrize("evaluation", [None, "cross_subject"])
@pytest.mark.parametrize(
    "options", [{}, {"n_classes": 3}, {"n_classes": 30, "target": "y"}], ids=str
)
def test_an_effect_is_found_when_and_where_it_is(options, evaluation):
    found = decode(study(6, **options), evaluation=evaluation)
    assert found.scores.shape == (6, 24) and len(found.found_in) == 6 and not found.cautions
    np.testing.assert_array_equal(found.significant, found.times >= 0.25)
    assert isinstance(found.patterns, mne.Evoked) and found.patterns.get_peak()[0] == "C3"


def test_an_effect_in_one_person_is_no_finding_about_people():
    found = decode(study(12, having=[0]))
    assert not found.significant.any() and "0" in found.found_in and len(found.found_in) < 4
    assert "of 12 show an effect" in repr(found)


def test_the_scores_are_those_of_mne():
    for kind, wrapper in ((KINDS[0], SlidingEstimator), (KINDS[1], GeneralizingEstimator)):
        for trials, given, peer, scoring in (
            (study(), LogisticRegression(), LogisticRegression(), "roc_auc"),
            (study(n_classes=3), LogisticRegression(), LogisticRegression(), "roc_auc_ovr"),
            # With one channel no covariance is pooled, so lspnet's own decoders are the usual ones.
            (study(channels=1), None, LinearDiscriminantAnalysis(), "roc_auc"),
            (study(n_classes=30, channels=1, target="y"), None, LinearRegression(), PEARSON),
        ):
            trials = lspnet.Trials.from_arrays(
                trials.get_data()[..., ::6], trials.y, 32, target=trials.target_name
            )
            found, x = decode(trials, kind, model=given), trials.get_data().astype(float)
            sliding = wrapper(peer, scoring=scoring, verbose="error")
            theirs = cross_val_multiscore(sliding, x, trials.y, cv=found.splits, verbose="error")
            np.testing.assert_allclose(found.scores[0], theirs.mean(0), atol=1e-4)


PEARSON = make_scorer(lambda y, predicted: np.corrcoef(y, predicted)[0, 1])


def test_the_decoder_cancels_shared_noise_in_any_unit(rng):
    y, x = (
        np.arange(200) % 2,
        rng.standard_normal((200, 2, 8)) + 3 * rng.standard_normal((200, 1, 8)),
    )
    x[:, 0] += 3 * y[:, None]
    logits = [
        linear_decoder(own[:100], y[:100], Classes("ab"))(own[100:], None)
        for own in (torch.tensor(x * scale).float() for scale in (1, np.c_[[1e-13, 1e3]]))
    ]
    torch.testing.assert_close(*logits, atol=1e-3, rtol=1e-3)
    assert (logits[0].argmax(0).numpy() == y[100:]).mean() > 0.8


@pytest.mark.parametrize("estimator", ["hann", "lsp_hats", "mdct"])
def test_a_rhythm_is_found_and_no_test_trial_touches_another_persons_score(estimator, rng):
    y, x = np.arange(80) % 2, rng.standard_normal((80, 2, 64))
    x[:, 0] += 3 * y[:, None] * np.sin(2 * np.pi * (12 * np.arange(64) / 64 + rng.random((80, 1))))
    trained = lspnet.Trials.from_arrays(x[:40], y[:40], 64)

    def scores(x):
        test = lspnet.Trials.from_arrays(x, y[40:], 64, np.arange(40) // 20)
        return decode(trained, "time_frequency", estimator=estimator, test=test)

    found, changed = scores(x[40:]), scores(np.r_[x[40:60], 50 * x[60:] ** 3])
    np.testing.assert_allclose(found.scores[0], changed.scores[0], atol=1e-6)
    assert (
        abs(found.freqs[found.scores.mean((0, 2)).argmax()] - 12) <= 3 and found.significant.any()
    )
    assert found.patterns.data.shape == (2, *found.significant.shape)


def test_another_condition_is_tested_without_any_training_trial():
    first, second = study(2), study(2, seed=1)
    found = decode(first, "generalisation", test=second)
    assert found.significant[16:, 16:].all() and not found.significant[:, :16].any()
    assert "holds for these alone" in repr(found)
    found = decode(first[np.arange(120) % 60 < 40], test=first)
    assert [len(test) for _, test in found.splits] == [20, 20]
    assert found.cautions[0]["kind"] == "trained_on_test"
    with pytest.raises(lspnet.UsageError, match="All test trials"):
        decode(first, test=first)


def test_people_with_one_class_each_are_held_out():
    trials = study(n=120)
    people = np.argsort(trials.y, kind="stable").argsort() // 4
    found = decode(lspnet.Trials.from_arrays(trials.get_data(), trials.y, 32, people))
    assert found.subjects == ["all"] and found.significant[16:].all() > found.significant[:16].any()
    assert not any(set(people[train]) & set(people[test]) for train, test in found.splits)


def test_what_cannot_be_done_is_named():
    trials = study(3)
    found = decode(trials[(trials.subjects != "2") | (trials.y == 0)])
    assert found.subjects == ["0", "1"] and "Subject(s) 2 got no" in found.cautions[0]["text"]
    for words, options in {
        "too few": {"trials": study(n=6)},
        "kind": {"kind": "when"},
        "takes no estimator": {"estimator": "cwt"},
        "evaluation.event": {"evaluation": {"event": "1"}},
        "classes 0, 1, 2": {"test": study(n_classes=3)},
    }.items():
        with pytest.raises(lspnet.UsageError, match=words):
            decode(**{"trials": trials, **options})


def test_what_moves_an_effect_gets_a_caution():
    kinds = [own["kind"] for own in decode(study(6, n=200), preprocess={"demean": True}).cautions]
    assert kinds == ["baseline", "before_event"]
    assert decode(study(l_freq=1)).cautions[0]["kind"] == "filter"


@pytest.mark.slow
def test_null_studies_are_rarely_marked():
    cases = [(kind, seed, n) for kind in KINDS for seed in range(12) for n in (1, 6)]
    assert np.mean([is_wrong(*case, has_effect=False)[0] for case in cases]) <= 0.07


@pytest.mark.parametrize("kind", KINDS)
def test_the_command_saves_a_table_patterns_and_figures(kind, cli):
    trials = study(5)
    arrays = {"X": trials.get_data(), "y": trials.y, "subject": trials.subjects, "tmin": -0.25}
    np.savez("a.npz", **arrays, sfreq=32, ch_names=NAMES)
    options = ("data.path=a.npz", f"kind={kind}", "evaluation.folds=3", "hydra.run.dir=when")
    assert "over people" in cli("decode", *options)
    found, table = decode(trials, kind, evaluation={"folds": 3}), pd.read_csv("when/decoding.csv")
    np.testing.assert_allclose(table.score, found.scores.ravel())
    assert len(list(Path("when/figures").iterdir())) == 2 and list(Path("when").glob("patterns-*"))
    axes = Figure().subplots()
    assert found.plot(axes=axes) is axes.figure and axes.get_xlabel().endswith("ime (s)")


@pytest.mark.slow
def test_the_n170_is_found_and_nothing_before_the_stimulus(real_data):
    found = decode(lspnet.read_trials(real_data / "suite/faces.npz"))
    assert 0.1 < found.times[found.scores.mean(0).argmax()] < 0.2
    assert found.significant[abs(found.times - 0.14) < 0.02].all()
    assert not found.significant[found.times < 0.03].any()


@pytest.mark.parametrize("n", [7, 60])
def test_ranks_are_those_of_scipy(n, rng):
    values = rng.integers(5, size=(2, 3, n)).astype(np.float32)
    expected = (stats.rankdata(values, axis=-1) - 0.5) / n - 0.5
    np.testing.assert_allclose(ranks_of(torch.from_numpy(values)), expected, atol=1e-6)

from dataclasses import replace

import numpy as np
import pytest
from helpers import rhythms, save_trials
from scipy import stats
from sklearn import metrics

from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.evaluation import statistics
from lspnet.evaluation.cells import shuffle_labels
from lspnet.evaluation.metrics import overall_score, scores
from lspnet.evaluation.splits import EvaluationConfig, make_splits
from lspnet.evaluation.units import with_units
from lspnet.models.base import FitContext, inner_folds, inner_splits
from lspnet.runs.config import RunConfig
from lspnet.runs.experiment import Experiment


@pytest.fixture
def trials(tmp_path):
    ids = {"subject": np.arange(60) // 20, "session": np.arange(60) // 10 % 2}
    return load_trials(DataConfig(path=str(save_trials(tmp_path / "a.npz", *rhythms(60), **ids))))


@pytest.mark.parametrize(
    ("name", "per_subject", "n_folds"),
    [
        ("kfold", False, 5),
        ("kfold", True, 15),
        ("loo", False, 60),
        ("cross_subject", False, 3),
        ("cross_session", True, 6),
    ],
)
def test_every_trial_is_tested_once_and_never_by_a_model_that_saw_it(
    trials, name, per_subject, n_folds
):
    splits = make_splits(trials, EvaluationConfig(name, per_subject=per_subject), 0)
    assert len(splits) == n_folds
    assert sorted(np.concatenate([split.test for split in splits])) == list(range(60))
    ids = {"cross_subject": trials.subjects, "cross_session": trials.sessions}.get(
        name, np.arange(60)
    )
    for split in splits:
        assert not set(ids[split.train]) & set(ids[split.test])
        assert not per_subject or len(set(trials.subjects[np.r_[split.train, split.test]])) == 1


def test_holdout_is_stratified_and_follows_the_seed(trials):
    def tests(seed):
        return [s.test.tolist() for s in make_splits(trials, EvaluationConfig(repeats=2), seed)]

    assert tests(0) == tests(0) != tests(1)
    assert tests(0)[0] != tests(0)[1]
    assert np.bincount(trials.y[tests(0)[0]]).tolist() == [6, 6]


@pytest.mark.parametrize("name", ["holdout", "kfold", "loo"])
def test_windows_of_one_recording_stay_on_one_side(tmp_path, name):
    trials = load_trials(DataConfig(path=str(save_trials(tmp_path / "a.npz")), window=0.25))
    assert len(trials) == 3 * 36
    sides = [(s.train, s.test) for s in make_splits(trials, EvaluationConfig(name), 0)]
    for train, test in sides + inner_splits(trials.y, FitContext(groups=trials.groups)):
        assert not set(train // 3) & set(test // 3)


@pytest.mark.parametrize("model", ["logistic", "mlp"])
@pytest.mark.parametrize("ids", ["subject", "session"])
def test_penalties_and_early_stopping_hold_out_what_the_evaluation_does(
    trials, monkeypatch, model, ids
):
    trials.sessions = (np.arange(60) % 6 // 2).astype(str)
    dealt = []

    def recorded(*arguments):
        dealt.append(inner_folds(*arguments))
        return dealt[-1]

    monkeypatch.setattr("lspnet.models.base.inner_folds", recorded)
    monkeypatch.setattr("lspnet.models.networks.training.inner_folds", recorded)
    config = RunConfig(
        estimator={"name": "hann"},
        model={"name": model},
        evaluation={"name": f"cross_{ids}"},
        trainer={"max_epochs": 1},
    )
    split = make_splits(trials, config.evaluation_config, 0)[0]
    Experiment(config, trials).predictions([split])
    pairs = set(zip(getattr(trials, f"{ids}s")[split.train], dealt[0], strict=True))
    assert len(pairs) == len(set(dealt[0])) == 2


@pytest.mark.parametrize("n_classes", [2, 3])
def test_scores_are_those_of_scikit_learn(rng, n_classes):
    y, p = rng.integers(n_classes, size=80), rng.dirichlet(np.ones(n_classes), 80)
    assert scores(y, p) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(y, p.argmax(1)),
            "balanced_accuracy": metrics.balanced_accuracy_score(y, p.argmax(1)),
            "roc_auc": metrics.roc_auc_score(
                y, p[:, 1] if n_classes == 2 else p, multi_class="ovr"
            ),
        }
    )


def test_the_interval_of_guessing_covers_chance(trials, rng):
    config = EvaluationConfig(repeats=10)
    splits = make_splits(trials, config, 0)
    covered = []
    for _ in range(400):
        guesses = rng.dirichlet([1, 1], 60)  # a trial gets the same answer in every repeat
        low, high = overall_score(
            with_units(trials, config), splits, [guesses[s.test] for s in splits], config
        )[1]
        covered.append(low < 0.5 < high)
    assert np.mean(covered) >= 0.93


def test_the_corrected_test_is_the_t_test_with_a_larger_variance(rng):
    differences = rng.normal(0.02, 0.03, 10)
    plain = stats.ttest_1samp(differences, 0)
    assert statistics.corrected_t_test(differences, 0) == pytest.approx(plain.pvalue)
    expected = 2 * stats.t.sf(abs(plain.statistic) / np.sqrt(1 + 10 / 4), 9)
    assert statistics.corrected_t_test(differences, 1 / 4) == pytest.approx(expected)


def test_holm_wilcoxon_and_wilson_on_worked_examples():
    np.testing.assert_allclose(statistics.holm(np.array([0.04, 0.01, 0.03])), [0.06, 0.03, 0.06])
    assert statistics.wilcoxon_test(np.arange(1.0, 7)) == pytest.approx(2 / 2**6)
    expected = stats.binomtest(40, 50).proportion_ci(method="wilson")
    np.testing.assert_allclose(statistics.wilson_interval(0.8, 50), expected)


def test_labels_are_shuffled_within_subjects_or_between_whole_ones(trials, rng):
    within = shuffle_labels(with_units(trials, EvaluationConfig()), rng)
    assert (within != trials.y).any() and within.reshape(3, 20).sum(1).tolist() == [10] * 3
    patients = with_units(
        replace(trials, y=np.repeat([0, 1, 1], 20)), EvaluationConfig("cross_subject")
    )
    assert sorted(shuffle_labels(patients, rng).reshape(3, 20).sum(1)) == [0, 20, 20]

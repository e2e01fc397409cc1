"""Units stay whole, count once, and decide what may be claimed."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import read_metrics, rhythms, save_trials
from recordings import RATE, load, noise, write_fif

from lspnet.evaluation.cells import shuffle_labels
from lspnet.evaluation.metrics import is_better_than_chance
from lspnet.evaluation.splits import EvaluationConfig, inner_groups, make_splits
from lspnet.evaluation.units import with_units
from lspnet.models.base import FitContext, inner_splits
from lspnet.runs.comparison import Entry, _test_against

pytestmark = pytest.mark.usefixtures("cli")
QUICK = ("estimator=hann", "model=naive_bayes", "hydra.run.dir=run")


def recording(labels, spacing=1.0, name="a_raw.fif", seed=0):
    x = noise(2, round(len(labels) * spacing) + 2, seed)
    x *= np.linspace(1, 4, x.shape[1])  # drift
    return write_fif(name, x, events=[(i * spacing, 0, label) for i, label in enumerate(labels)])


def patients():
    x, subject = rhythms(96, amplitude=0)[0], np.arange(96) // 8
    x *= np.random.default_rng(1).uniform(0.3, 3, (12, 3, 1)).astype("f4")[subject]
    return save_trials("a.npz", x, subject % 2, subject=subject)


def files():
    Path("d").mkdir()
    for number in range(6):
        recording("ab"[number % 2] * 6, name=f"d/{number}_raw.fif", seed=number)
    return "d"


DATA = {
    "subject": lambda: load(patients(), tmax=None),
    "file": lambda: load(files()),
    "block": lambda: load(recording(("a" * 6 + "b" * 6) * 4)),
    "trial": lambda: load(recording(np.random.default_rng(0).permutation(list("ab" * 24)))),
}


def every_split(trials, config):
    for split in make_splits(trials, config, 0):
        yield split.train, split.test
        rows, groups = inner_groups(trials, config, split.train)
        yield from (
            (rows[a], rows[b]) for a, b in inner_splits(trials.y[rows], FitContext(0, groups))
        )


@pytest.mark.parametrize(("unit", "name"), list(product(DATA, ["holdout", "kfold", "loo"])))
def test_the_unit_is_found_and_stays_whole_in_outer_and_inner_splits(unit, name, rng):
    config = EvaluationConfig(name)
    trials = with_units(DATA[unit](), config)
    assert trials.unit == unit and not trials.unit_cautions
    ids = np.arange(len(trials)) // {"subject": 8, "trial": 1}.get(unit, 6)
    assert all(not set(ids[a]) & set(ids[b]) for a, b in every_split(trials, config))
    assert len(set(zip(ids, shuffle_labels(trials, rng), strict=True))) == len(set(ids))


@pytest.mark.parametrize("name", ["holdout", "kfold"])
def test_rapid_stimuli_share_no_sample_across_any_split(name, rng):
    config = EvaluationConfig(name, repeats=2)
    trials = with_units(load(recording(rng.choice(["a", "b"], 300), 0.25)), config)
    for train, test in every_split(trials, config):
        assert abs(np.subtract.outer(trials.onsets[train], trials.onsets[test])).min() >= 1
        assert len(train) > 0.4 * len(trials)


def test_patients_are_scored_as_people_and_forcing_trials_carries_a_caution(cli):
    printed = cli("train", f"data.path={patients()}", *QUICK)
    metrics = read_metrics(Path("run"))
    assert (metrics["unit"], metrics["better_than_chance"]) == ("subject", False)
    assert len(metrics["by_person"]["people"]) > 8 and "same subjects" not in printed
    forced = ("evaluation.unit=trial", "model=svm", "model.kernel=rbf", "hydra.run.dir=b")
    printed = cli("train", "data.path=a.npz", "estimator=hann", *forced)
    assert "No claim" in printed and "recognising the subject" in printed


def test_one_block_a_class_saves_a_model_and_claims_nothing(cli):
    printed = cli("train", f"data.path={recording('a' * 30 + 'b' * 30)}", "data.tmax=1", *QUICK)
    metrics = read_metrics(Path("run"))
    assert metrics["accuracy"] > 0.8 and not metrics["better_than_chance"]
    assert [caution["kind"] for caution in metrics["cautions"]] == ["too_few_units", "order"]
    assert "No claim" in printed and Path("run/model.pt").exists()


def test_one_recording_is_windowed_by_its_blocks():
    states = [(8 * i, 8, "ab"[i % 2]) for i in range(12)]
    trials = load(write_fif("a_raw.fif", noise(2, 96), events=states), window=1, step=0.5)
    for train, test in every_split(with_units(trials, EvaluationConfig()), EvaluationConfig()):
        assert not set(trials.onsets[train] // 8) & set(trials.onsets[test] // 8)
    assert trials.spec.n_times == RATE


def test_a_sorted_array_gets_a_caution_and_either_option_settles_it():
    trials = load(save_trials("a.npz", rhythms()[0], np.arange(36) // 18), tmax=None)
    kinds = {
        unit: [c["kind"] for c in with_units(trials, EvaluationConfig(unit=unit)).unit_cautions]
        for unit in ("auto", "trial", "block")
    }
    assert kinds == {"auto": ["sorted"], "trial": [], "block": ["too_few_units"]}


def test_neighbouring_blocks_are_held_out_together():
    splits = make_splits(DATA["block"](), EvaluationConfig("kfold"), 0)
    assert sorted((s.test[::6] // 6).tolist() for s in splits) == [[0, 1, 2, 3], [4, 5, 6, 7]]


def test_the_verdict_needs_the_permutation_test_too():
    metrics = {"intervals": {"balanced_accuracy": [0.6, 0.8]}, "chance": {"balanced_accuracy": 0.5}}
    assert is_better_than_chance(metrics)
    assert not is_better_than_chance({**metrics, "permutation_test": {"p_value": 0.66}})


def test_sweeps_of_equal_runs_rarely_show_a_winner(rng):
    def sweep():
        scores = sorted(rng.normal(0.7, 0.05, (12, 5)), key=lambda folds: -folds.mean())
        shared = {"compare_by": "folds", "test_to_train": 0}
        runs = [Entry("", {}, {**shared, "folds": [{"s": s} for s in folds]}) for folds in scores]
        _test_against(runs, "s", None)
        return min(entry.p_value for entry in runs[1:]) < 0.05

    assert np.mean([sweep() for _ in range(150)]) <= 0.05

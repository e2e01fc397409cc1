"""Sweeps over data sets and seeds, sweeps that grow or resume, and nested searches."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import read_metrics, read_predictions, rhythms, save_trials
from processes import Command, command
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

import lspnet
from lspnet.evaluation import pooling
from lspnet.runs.experiment import Experiment

QUICK = ("model=logistic", "model.C=1", "features=power", "logger=none")
PEOPLE = ("evaluation=cross_subject", "evaluation.folds=2")


@pytest.fixture
def sets(cli):
    for seed, name in enumerate(("graz", "berlin")):
        x, y = rhythms(48, seed=seed, amplitude=0.7)
        save_trials(f"{name}.npz", x, y, subject=np.arange(48) // 8)


@pytest.fixture
def fits(monkeypatch):
    """The number of each fit's fold; zero for a final model."""
    numbers, fit = [], Experiment.fit

    def counted(self, rows, y, number, *more, **named):
        numbers.append(number)
        return fit(self, rows, y, number, *more, **named)

    monkeypatch.setattr(Experiment, "fit", counted)
    return numbers


def test_the_pooled_test_is_that_of_moabb(rng):
    from moabb.analysis import meta_analysis

    differences = [rng.normal(0.02, 0.05, n) for n in (6, 9, 25, 30)]
    rows = [
        {"dataset": f"set{k}", "subject": person, "pipeline": name, "score": 0.7 + gain * share}
        for k, gains in enumerate(differences)
        for person, gain in enumerate(gains)
        for name, share in (("ours", 1), ("baseline", 0))
    ]
    by_set = meta_analysis.compute_dataset_statistics(pd.DataFrame(rows))
    theirs = meta_analysis.find_significant_differences(by_set)[0].loc["ours", "baseline"]
    ours = pooling.pooled([*map(pooling.over_people, differences)])
    assert ours.tails[0] == pytest.approx(theirs, rel=0.1)


def test_equal_methods_seldom_differ(rng):
    benchmarks = (
        [pooling.over_people(rng.standard_t(4, n)) for n in rng.integers(4, 12, 4)]
        for _ in range(1000)
    )
    assert np.mean([pooling.pooled(effects).p_value <= 0.05 for effects in benchmarks]) <= 0.05


def test_the_test_over_folds_holds_its_level_and_seeds_add_nothing(rng):
    def effect(folds, n_seeds):
        return pooling.over_folds([folds] * n_seeds, 1 / 4, 1)

    # The folds share as much variance as the correction allows for, so the level is exactly 5 %.
    benchmarks = rng.standard_normal((400, 4, 5)) + rng.standard_normal((400, 4, 1)) / 2
    assert effect(benchmarks[0, 0], 3).error == pytest.approx(effect(benchmarks[0, 0], 1).error)
    p_values = [pooling.pooled([effect(folds, 3) for folds in sets]).p_value for sets in benchmarks]
    assert stats.binomtest(sum(p <= 0.05 for p in p_values), 400, 0.05).pvalue > 0.05


def test_one_method_over_seeds_ends_in_a_table_too(sets, cli):
    sweep = ("data.path=graz.npz", "estimator=hann", "seed=0,1", "keep=best", "hydra.sweep.dir=s")
    assert "Methods by data sets" in cli("train", "-m", *QUICK, *PEOPLE, *sweep).split("Model: ")[1]
    assert "±" in cli("compare", "s") and len(pd.read_csv("s/summary.csv")) == 1


def test_a_cohort_is_compared_by_leaving_each_person_out(cli):
    x, y = rhythms(48, amplitude=0.5)
    people = np.arange(48) // 8 * 2 + y
    save_trials("cohort.npz", x, y, subject=people)
    sweep = ("data.path=cohort.npz", "estimator.fmax=5,40", "keep=scores", "hydra.sweep.dir=s")
    cli("train", "-m", "estimator=hann", *QUICK, *PEOPLE, *sweep)
    cli("compare", "s", "--baseline", "estimator.fmax=5")
    worse, better = (read_predictions(Path("s", job)) for job in "01")

    def gain(without):
        kept = (table[table.subject != without] for table in (worse, better))
        return np.diff([balanced_accuracy_score(t.label, t.predicted) for t in kept])[0]

    error = np.sqrt(11 * np.var([gain(person) for person in range(12)]))
    row = pd.read_csv("s/summary.csv").set_index("method").loc["estimator.fmax=40"]
    assert row.effect == pytest.approx(gain(None))
    assert row.p == pytest.approx(2 * stats.t.sf(abs(gain(None)) / error, 11))


def test_a_sweep_over_sets_and_seeds_ends_in_one_table(sets, cli):
    sweep = ("data.path=graz.npz,berlin.npz", "seed=0,1", "estimator.fmax=5,40", "keep=scores")
    cli("train", "-m", "estimator=hann", *QUICK, *PEOPLE, *sweep, "hydra.sweep.dir=s")
    cli("compare", "s", "--baseline", "estimator.fmax=5")
    best, worst = (row for _, row in pd.read_csv("s/summary.csv").iterrows())
    assert (best.method, best.mean_rank, worst.effect) == ("estimator.fmax=40", 1, 0)
    runs = [read_metrics(Path("s", job))["balanced_accuracy"] for job in "13"]
    assert best.graz == pytest.approx(np.mean(runs)) and best.low < best.effect < best.high
    assert 2 / 2**12 <= best.p < 0.05 and "berlin" in Path("s/summary.tex").read_text()
    assert not list(Path("s").glob("*/model.pt"))


def test_files_of_data_sets_bring_their_own_splits(sets, cli):
    Path("mine/data").mkdir(parents=True)
    for name, split in (("graz", "kfold"), ("berlin", "cross_subject")):
        Path(f"mine/data/{name}.yaml").write_text(
            f"# @package _global_\ndefaults:\n  - override /evaluation: {split}\n"
            f"data:\n  name: files\n  path: {name}.npz\n"
        )
    sweep = ("data=graz,berlin", "estimator=hann", "keep=scores", "hydra.sweep.dir=s")
    cli("train", "-m", "--config-dir", "mine", *QUICK, *sweep)
    assert [len(read_metrics(Path("s", job))["folds"]) for job in "01"] == [5, 6]


def test_a_sweep_grows_resumes_and_is_completed_without_fitting_twice(sets, cli, fits):
    sweep = ("train", "-m", "data.path=graz.npz", *QUICK, *PEOPLE, "hydra.sweep.dir=s")
    cli(*sweep, "estimator=wv,hann", "keep=best")
    assert sorted(fits) == [0, 1, 1, 2, 2] and len(list(Path("s").glob("*/model.pt"))) == 1
    fits.clear()
    cli(*sweep, "estimator=cwt,wv,hann", "keep=scores")
    assert fits == [1, 2]
    whole = pd.read_csv("s/leaderboard.csv").drop(columns="fit_seconds")

    for name in ("metrics.json", "predictions.csv", "folds/2.json"):  # as after a kill
        Path("s/2", name).unlink()
    fits.clear()
    cli(*sweep, "estimator=cwt,wv,hann")
    assert sorted(fits) == [0, 0, 2] and len(list(Path("s").glob("*/report.html"))) == 3
    assert pd.read_csv("s/leaderboard.csv").drop(columns="fit_seconds").equals(whole)


@pytest.mark.parametrize("option", ["model=mlp", "model=cnn", "estimator.trainable=true"])
def test_jobs_that_share_their_stages_equal_single_runs(sets, cli, option):
    job = ("train", "data.path=graz.npz", *PEOPLE, option, "model.epochs=3", "keep=scores")
    cli(*job, "-m", "model.lr=0.1,0.01", "hydra.sweep.dir=s")
    cli(*job, "model.lr=0.01", "hydra.run.dir=alone")
    assert read_predictions(Path("s/1")).equals(read_predictions(Path("alone")))
    assert read_metrics(Path("s/1"))["reliance"] == read_metrics(Path("alone"))["reliance"]


def test_a_nested_search_is_an_ordinary_run_and_resumes(sets, cli):
    common = ("data.path=graz.npz", "estimator=hann", *QUICK, *PEOPLE, "keep=scores")
    search = ("tune", *common, "tune.nested=true", "tune.space.estimator.fmax=[5,40]")
    cli(*search, "hydra.run.dir=runs/tuned")
    cli("train", *common, "estimator.fmax=40", "hydra.run.dir=runs/best")
    assert read_predictions(Path("runs/tuned")).equals(read_predictions(Path("runs/best")))
    cli("compare", "runs")
    assert pd.read_csv("runs/leaderboard.csv").status.tolist() == ["finished"] * 2
    for file in ("searches/fold_1/.locks/1", "folds/1.json"):
        Command(*search, "hydra.run.dir=cut").stop_once(f"cut/{file}")
    assert not Path("cut/metrics.json").exists()
    cli(*search, "hydra.run.dir=cut")
    assert read_predictions(Path("cut")).equals(read_predictions(Path("runs/tuned")))


def test_a_killed_sweep_resumes_to_the_same_table(sets, cli):
    sweep = ("train", "-m", "data.path=graz.npz,berlin.npz", "model.lr=0.1,0.001", *PEOPLE)
    sweep += ("estimator=hann", "model.epochs=3", "keep=best")
    cli(*sweep, "hydra.sweep.dir=whole")
    for file in ("0/folds/1.json", "2/predictions.csv", "summary.csv"):
        Command(*sweep, "hydra.sweep.dir=cut").stop_once(f"cut/{file}")
    cli(*sweep, "hydra.sweep.dir=cut")
    for name in ("summary.csv", "leaderboard.csv"):
        whole, cut = (pd.read_csv(Path(folder, name)) for folder in ("whole", "cut"))
        assert cut.drop(columns="fit_seconds").equals(whole.drop(columns="fit_seconds"))
    assert len(list(Path("cut").glob("*/report.html"))) == 2 and not Path("cut/.shared").exists()


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_nested_searches_start_through_a_launcher_and_are_ranked(sets, launcher):
    search = ("tune", "-m", "data.path=graz.npz", *QUICK, *PEOPLE, "estimator=hann", "keep=scores")
    search += ("tune.nested=true", "tune.space.estimator.fmax=[5,40]", f"hydra/launcher={launcher}")
    one_job = ["hydra.launcher.n_jobs=1"] * (launcher == "joblib")
    done = command(*search, *one_job, "hydra.sweep.dir=s")
    assert done.returncode == 0, done.stderr
    assert pd.read_csv("s/leaderboard.csv").label.str.contains("tuned").tolist() == [True]


def test_sets_meet_on_their_channels_and_rate_and_keep_their_people(sets, cli):
    x, y = rhythms(48, seed=2)
    options = {"sfreq": 256, "ch_names": ["C4", "Pz", "C3"], "subject": np.arange(48) // 8}
    save_trials("fast.npz", x[:, ::-1].repeat(2, 2), y, **options)
    trials = lspnet.read_trials(["graz.npz", "fast.npz"])
    assert (trials.ch_names, trials.sfreq, len(set(trials.subjects))) == (["C3", "C4"], 128, 12)
    assert np.corrcoef(trials.get_data()[48:].ravel(), x[:, ::2].ravel())[0, 1] > 0.8
    assert len(set(lspnet.read_trials(["graz.npz", "fast.npz"], same_subjects=True).subjects)) == 6
    paths = "data.path=[graz.npz,fast.npz]"
    cli("train", paths, *QUICK, "evaluation=cross_dataset", "keep=scores", "hydra.run.dir=run")
    assert read_predictions(Path("run")).groupby("fold").size().tolist() == [48, 48]

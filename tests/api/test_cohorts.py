"""Another cohort, a decision for each person, what the EEG adds, and tables in physical units."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, graded, read_metrics, rhythms, save_trials
from scipy.signal import welch
from simulate_cohorts import added, covered
from sklearn import metrics as reference

import lspnet

pytestmark = pytest.mark.filterwarnings("ignore::lspnet.errors.UsageWarning")
STAGES = {"estimator": "hann", "features": {"time_bins": 1}, "model": "naive_bayes"}
NAMES = np.array(["control", "alzheimer", "other"])


def arrays(seed, n_people=48, n_classes=2):
    rng, people = np.random.default_rng(seed), np.arange(3 * n_people) // 3
    y, age = people % n_classes, rng.normal(70, 6, n_people)[people].round(1)
    gains = np.exp(0.25 * y + 0.12 * rng.normal(size=n_people)[people])
    x = rng.normal(size=(len(y), 2, 128)) * np.c_[gains, 1 + 0 * gains][..., None]
    return {"X": x, "y": NAMES[y], "subject": people, "age": age, "ch_names": ["C3", "C4"]}


def cohort(seed, **options):
    x, y, people, age, names = arrays(seed, **options).values()
    return lspnet.Trials.from_arrays(x, y, 128, people, ch_names=names, columns={"age": age})


def evaluate(trials, stages=STAGES, **evaluation):
    return lspnet.evaluate(
        trials, **stages, evaluation={"name": "kfold", **evaluation}, progress=False
    )


@pytest.fixture(scope="module")
def result():
    return evaluate(
        cohort(0), positive="alzheimer", sensitivity=0.9, covariates=["age"], sizes=[6, 20]
    )


def test_the_report_leads_with_people_and_the_class_of_interest(result):
    found, metrics = result.metrics["diagnosis"], result.metrics
    assert repr(result).startswith("By person") and "For alzheimer, by person" in repr(result)
    assert found["sensitivity"] > 0.8 and found["threshold"] < 0.9
    called = result.predictions.predicted[result.predictions.label == "alzheimer"] == "alzheimer"
    assert metrics["sensitivity"] == pytest.approx(called.mean())
    assert metrics["covariates"]["eeg_adds"] and metrics["covariates"]["scores"]["covariates"] < 0.7
    assert [point["size"] for point in metrics["learning_curve"]["points"]] == [6, 20, 38]
    last = metrics["learning_curve"]["points"][-1]["by_person"]
    assert last["roc_auc"] == metrics["by_person"]["roc_auc"] != metrics["roc_auc"]
    assert {"class_of_interest", "more_data"} < set(result.figures)


def test_another_cohort_gets_scikit_learns_scores_from_python_and_the_shell(result, cli):
    other = arrays(1, n_classes=3)
    np.savez("b.npz", **other | {"X": other["X"][:, ::-1], "ch_names": ["C4", "C3"]}, sfreq=128)
    scored, is_known = lspnet.score(result, lspnet.read_trials("b.npz")), other["y"] != "other"
    risks, rest = result.model.predict_proba(other["X"][is_known]).T
    y = other["y"][is_known] == "alzheimer"
    assert scored.metrics["roc_auc"] == pytest.approx(reference.roc_auc_score(~y, rest))
    people, y = risks.reshape(-1, 3).mean(1), y[::3]
    found, threshold = scored.metrics["diagnosis"], result.model.along.operating.threshold
    assert found["brier_score"] == pytest.approx(reference.brier_score_loss(y, people))
    assert found["sensitivity"] == pytest.approx(reference.recall_score(y, people >= threshold))
    assert found["positive_predictive_value"] == pytest.approx(
        reference.precision_score(y, people >= threshold)
    )
    assert scored.metrics["better_than_chance"] and "and not other" in repr(scored)

    result.save("run")
    cli("score", "checkpoint=run", "data.path=b.npz", "hydra.run.dir=scored")
    assert read_metrics(Path("scored"))["diagnosis"] == found
    cli("predict", "checkpoint=run", "data.path=b.npz", "per=subject", "prevalence=0.2")
    table = pd.read_csv("predictions.csv").query("label != 'other'")
    np.testing.assert_allclose(table.risk, people / (people + 4 * (1 - people)), atol=1e-6)
    assert table.positive.tolist() == (people >= threshold).tolist()
    rival = evaluate(cohort(0), STAGES | {"estimator": {"name": "hann", "fmax": 4}})
    board = lspnet.compare({"a": scored, "b": lspnet.score(rival, lspnet.read_trials("b.npz"))})
    assert board.run.tolist() == ["a", "b"] and board.p_value[1] <= 1


def test_training_trials_get_no_claim_and_an_older_model_says_that_it_cannot_tell(result):
    assert not lspnet.score(result, cohort(0)[:90]).metrics["can_claim"]
    old = lspnet.load(ROOT / "tests/stored/format_3_stack")
    trials = lspnet.Trials.from_arrays(*rhythms(seed=5), 128, ch_names=old.ch_names)
    assert "cannot tell" in repr(lspnet.score(old, trials))


def test_numbers_and_events_are_scored(examples):
    first, second = (
        lspnet.Trials.from_arrays(*graded(60, seed=s), 128, target="y") for s in (0, 1)
    )
    model = evaluate(first, STAGES | {"model": "logistic"}).model
    expected = reference.r2_score(second.y, model.predict(second))
    assert lspnet.score(model, second).metrics["r2"] == pytest.approx(expected)
    with pytest.raises(lspnet.UsageError, match="data.target"):
        lspnet.score(model, cohort(0))
    ward = lspnet.read_trials("ward", window=2, background="rest")
    model = evaluate(ward, name="cross_subject", event="seizure").model
    assert lspnet.score(model, ward).metrics["events"]["sensitivity"] == 1


def test_centring_takes_off_each_persons_offset_and_is_refused_for_one_class(rng):
    people, y = np.arange(240) // 30, np.arange(240) % 2
    x = rng.normal(size=(240, 1, 128)) * np.exp(0.25 * y + 0.3 * people)[:, None, None]
    options = {"name": "cross_subject", "calibration": "all", "calibration_labels": False}
    stages = {"experiment": "auto", "model": {"views": ["spectrum"]}}
    centred = evaluate(lspnet.Trials.from_arrays(x, y, 128, people), stages, **options)
    before, after = (point["accuracy"] for point in centred.metrics["calibration_curve"])
    assert after > before + 0.05 and "another protocol" in repr(centred)
    assert "calibration_to_a_new_person" in centred.figures
    with pytest.raises(lspnet.UsageError, match="one class"):
        evaluate(lspnet.Trials.from_arrays(x, y * (people > 0), 128, people), stages, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"positive": "ad"},
        {"sensitivity": 0.9},
        {"covariates": ["sex"]},
        {"sizes": [99]},
        {"calibration": "all"},
    ],
    ids=min,
)
def test_an_option_that_cannot_work_is_named(options):
    with pytest.raises(lspnet.UsageError, match=f"evaluation.{min(options)}"):
        evaluate(cohort(0), **options)


@pytest.mark.slow
def test_generated_cohorts():
    assert np.mean([list(covered(seed).values()) for seed in range(30)]) > 0.88
    assert sum(added(seed, 0, 0)["eeg_adds"] for seed in range(15)) <= 2


def test_band_power_is_welchs_by_person_with_their_columns(cli):
    given = arrays(0, 6)
    save_trials("a.npz", given.pop("X"), given.pop("y"), **given, unit="mV")
    cli("transform", "data.path=a.npz", "physical=true", "per=subject", "output=a.csv")
    table, (freqs, density) = pd.read_csv("a.csv"), welch(1e3 * arrays(0, 6)["X"], 128, nperseg=128)
    expected = np.trapezoid(density[:, 1, (freqs >= 8) & (freqs <= 13)]).reshape(6, 3).mean(1)
    np.testing.assert_allclose(table["C4: 8–13 Hz, power (µV²)"], expected, rtol=1e-4)
    assert table.age.tolist() == given["age"][::3].tolist() and set(table.n_trials) == {3}
    assert list(table)[:4] == ["subject", "label", "age", "n_trials"]
    options = ("data.path=a.npz", "physical=true", "per=subject", "long=true", "output=long.csv")
    assert "48 rows" in cli("transform", *options)
    long = pd.read_csv("long.csv").query("channel == 'C4' and feature == '8–13 Hz, power (µV²)'")
    np.testing.assert_allclose(long.value, expected, rtol=1e-4)
    assert long.age.tolist() == table.age.tolist()
    cli("transform", "data.path=a.npz", "estimator=none", "features=band_power", "output=b.csv")
    assert "whitening" in pd.read_csv("b.csv").columns[-1]


def test_the_report_words_the_methods_from_the_runs_own_options(tmp_path):
    result = evaluate(cohort(0), STAGES | {"preprocess": {"l_freq": 4}}, folds=3)
    text = (result.save(tmp_path / "a") / "report.html").read_text()
    for words in ("144 trials of 48 people", "filtered at 4", "time_bins = 1", "in 3 split(s)"):
        assert words in text
    text = (lspnet.score(result, cohort(1)).save(tmp_path / "b") / "report.html").read_text()
    assert "without further training" in text and "cross-validation" not in text


def test_a_cohort_of_one_class_is_told_so_and_no_confound_is_blamed(result):
    trials = cohort(1)
    scored = lspnet.score(result, trials[trials.y == 0], progress=False).metrics
    assert [own["kind"] for own in scored["cautions"]] == ["absent_class"]
    assert not scored["better_than_chance"]


def test_a_fitted_classifier_is_scored_and_an_unfitted_one_refused():
    first, other, classifier = arrays(0), arrays(1), lspnet.TimeFrequencyClassifier(128, **STAGES)
    with pytest.raises(lspnet.UsageError, match="no fitted model"):
        lspnet.score(classifier, cohort(1))
    scored = lspnet.score(classifier.fit(first["X"], first["y"]), cohort(1), progress=False)
    assert scored.metrics["accuracy"] == pytest.approx(classifier.score(other["X"], other["y"]))

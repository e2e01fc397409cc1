"""Studies without an effect get no claim, whatever their design, and true effects are found."""

from pathlib import Path

import numpy as np
import pytest
import simulate_verdicts as simulation
from designs import draw_design
from recordings import RATE, noise, write_bids, write_edf, write_fif

import lspnet
from lspnet.evaluation.metrics import SCORES
from lspnet.evaluation.splits import EvaluationConfig, make_splits, reciprocity

pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("ignore::UserWarning")]
QUICK = {"estimator": "hann", "model": "naive_bayes", "progress": False}


def judged(trials, **options):
    metrics = lspnet.evaluate(trials, **{**QUICK, **options}).metrics
    return metrics, {caution["kind"]: caution["text"] for caution in metrics["cautions"]}


def scaled(rng, sizes):
    return rng.standard_normal((len(sizes), 2, RATE)) * np.reshape(sizes, (len(sizes), -1, 1))


def test_a_sample_of_generated_designs():
    null = simulation.run(simulation.simulated, map(draw_design, range(96)))
    assert len(null) > 80 and max(null.better_than_chance.mean(), null.cluster.mean()) <= 0.05
    effect = simulation.run(simulation.simulated, [draw_design(seed, True) for seed in range(32)])
    assert effect.better_than_chance.mean() > 0.6
    held = simulation.run(simulation.coverage, [draw_design(seed, True) for seed in range(4)])
    assert held[list(SCORES)].mean().min() > 0.88


def test_generated_designs_from_files():
    found = simulation.run(simulation.from_files, map(draw_design, range(1, 6)))
    assert len(found) > 3 and not found.better_than_chance.any()


def test_generated_designs_on_real_eeg(real_data):
    found = simulation.run(lambda d: simulation.real(d, real_data), map(draw_design, range(48)))
    assert len(found) > 30 and found.better_than_chance.mean() <= 0.05


@pytest.mark.parametrize("effect", [0, 0.4])
def test_shares_that_differ_by_subject_are_no_evidence_and_hide_no_effect(rng, effect):
    subjects = np.arange(400) // 40
    y = rng.random(400) < 0.1 + subjects / 11
    trials = lspnet.Trials.from_arrays(
        scaled(rng, (1 + subjects / 4) * (1 + effect * y)), y, RATE, subjects
    )
    metrics, cautions = judged(trials, evaluation={"name": "kfold", "permutations": 19})
    assert metrics["balanced_accuracy"] > 0.6 and "subject's id alone" in cautions["confound"]
    assert (
        metrics["better_than_chance"]
        == (metrics["permutation_test"]["p_value"] <= 0.05)
        == bool(effect)
    )


@pytest.mark.parametrize("effect", [0, 0.5])
def test_alternating_blocks_under_drift_score_chance(rng, effect):
    y = np.arange(200) // 10 % 2
    x = scaled(
        rng, np.exp(np.linspace(0, 1, 200)[:, None] * [1, 0.2]) * (1 + effect * np.c_[0 * y, y])
    )
    path = write_fif("a_raw.fif", np.hstack(x), events=[(i, 0, "ab"[k]) for i, k in enumerate(y)])
    metrics, _ = judged(lspnet.read_trials(path, tmax=1), evaluation="kfold")
    assert metrics["better_than_chance"] == bool(effect) and metrics["balanced_accuracy"] > 0.43


def patients(write):
    for number in range(12):
        Path(folder := f"d/{'control' if number % 2 else 'patient'}").mkdir(
            parents=True, exist_ok=True
        )
        write(f"{folder}/sub-{number}", noise(2, 10, number) * (1 + 3 * (number % 2)), number % 2)
    return lspnet.read_trials("d", window=1)


def another_unit(stem, x, is_control):
    content = write_edf(path := Path(f"{stem}.edf"), x).read_bytes()
    path.write_bytes(content if is_control else content.replace(b"uV      ", b" " * 8))


EQUIPMENT = {
    "unit": another_unit,
    "reference": lambda stem, x, k: write_edf(
        f"{stem}.edf", x, [f"C{n}-{('LE', 'REF')[k]}" for n in "34"]
    ),
    "file format": lambda stem, x, k: (
        write_edf(f"{stem}.edf", x) if k else write_fif(f"{stem}_raw.fif", x)
    ),
    "sampling rate": lambda stem, x, k: np.savez(stem, X=x.repeat(1 + k, 1), sfreq=RATE * (1 + k)),
    "set of channels": lambda stem, x, k: write_edf(
        f"{stem}.edf", x[: 1 + k], ["C3", "C4"][: 1 + k]
    ),
}


@pytest.mark.parametrize("kind", EQUIPMENT)
def test_equipment_that_goes_with_the_class_allows_no_claim(kind):
    metrics, cautions = judged(trials := patients(EQUIPMENT[kind]))
    assert metrics["balanced_accuracy"] > 0.9 and metrics["confounds"][
        f"the {kind}"
    ] == pytest.approx(1)
    assert not metrics["can_claim"] and "same equipment" in cautions["no_comparison"]
    assert kind not in ("unit", "reference") or "patient/sub-0.edf" in trials.warnings[0]


@pytest.mark.parametrize("model", ["naive_bayes", "logistic"])
@pytest.mark.parametrize("evaluation", ["holdout", "kfold", "cross_subject"])
def test_twelve_people_who_are_all_right_get_the_exact_interval(model, evaluation):
    trials = patients(lambda stem, x, k: write_edf(f"{stem}.edf", x))
    metrics, cautions = judged(trials, model=model, evaluation=evaluation)
    assert metrics["better_than_chance"] and "confound" not in cautions
    low = metrics["intervals"]["balanced_accuracy"][0]
    assert low == pytest.approx(0.735, abs=0.02 if evaluation == "holdout" else 0.001)


def test_a_confound_that_the_user_names_comes_from_any_table(rng):
    subjects = np.arange(120) // 10
    arrays = (scaled(rng, 1 + subjects % 2), subjects % 2, RATE, subjects)
    assert judged(lspnet.Trials.from_arrays(*arrays))[0]["better_than_chance"]
    metrics, cautions = judged(lspnet.Trials.from_arrays(*arrays, confounds={"site": subjects % 2}))
    assert not metrics["better_than_chance"] and "the site" in cautions["no_comparison"]
    for subject in "12":
        write_bids(
            noise(seed=int(subject)), "onset trial_type Screen\n1 a x\n3 b y\n", subject=subject
        )
    Path("participants.tsv").write_text("participant_id\tsite\nsub-1\tA\nsub-2\tB\n")
    found = lspnet.read_trials(".", tmax=1, confounds=["site", "screen"]).confounds
    assert {name: "".join(values) for name, values in found.items()} == {
        "site": "AABB",
        "screen": "xyxy",
    }
    with pytest.raises(lspnet.UsageError, match="names room.*screen"):
        lspnet.read_trials(".", tmax=1, confounds="room")


@pytest.mark.parametrize(
    ("pattern", "is_doubtful"),
    [
        ("{name}_{take}", True),
        ("{person:03}-{take}", True),
        ("take{take}_{name}", True),
        ("{number:02}_{name}", True),
        ("rec{number}", False),
        ("2021-03-0{take}_x{number}", False),
        ("x{number}_{sex}", False),
    ],
)
def test_file_names_that_suggest_one_person_need_settling(pattern, is_doubtful):
    for number in range(16):
        person, take = divmod(number, 2)
        parts = {"number": number, "person": person, "take": take, "sex": "mf"[take]}
        name = pattern.format(name="abcdefgh"[person] * 2, **parts)
        write_edf(f"d/{'yx'[person % 2]}/{name}.edf", noise(2, 4, number) * (1 + person % 2))
    trials = lspnet.read_trials("d", window=1)
    metrics, cautions = judged(trials, evaluation="kfold")
    assert ("repeated_names" in cautions) == is_doubtful != metrics["better_than_chance"]
    assert judged(trials, evaluation={"name": "kfold", "unit": "file"})[0]["better_than_chance"]


@pytest.mark.parametrize("evaluation", ["kfold", "cross_subject"])
@pytest.mark.parametrize(("start", "scale"), [(0, 1), (100, 1), (37, 1e-6)])
def test_recordings_that_repeat_their_samples_are_one_group(evaluation, start, scale):
    for number in range(16):
        x = noise(2, 12, number // 2)[:, start * (number % 2) :] * (scale if number % 2 else 1)
        Path(folder := f"d/{'yx'[number // 2 % 2]}").mkdir(parents=True, exist_ok=True)
        write_fif(f"{folder}/sub-{number}_raw.fif", x)
    result = lspnet.evaluate(lspnet.read_trials("d", window=1), **QUICK, evaluation=evaluation)
    person = result.predictions.subject.str[4:].astype(int) // 2
    assert result.predictions.subject.nunique() == 16 and result.metrics["n_units"] == 8
    assert (result.predictions.groupby(person).fold.nunique() == 1).all()
    assert "repeat the same samples" in repr(result)


def test_an_order_that_never_varies_is_no_evidence(rng):
    for name, varies in (("fixed", 0), ("varied", 1)):
        Path(name).mkdir()
        for subject in range(12):
            order = np.roll([0, 1], subject * varies)
            events = [(8 * place, 8, "ab"[k]) for place, k in enumerate(order)]
            write_edf(
                f"{name}/sub-{subject}.edf",
                99 * np.hstack(scaled(rng, 1 + order.repeat(8))),
                events=events,
            )
        metrics, cautions = judged(lspnet.read_trials(name, window=1), evaluation="cross_subject")
        assert metrics["better_than_chance"] == bool(varies) == ("no_comparison" not in cautions)


def test_a_mean_over_subjects_with_few_trials_is_that_uncertain(rng):
    subjects = np.repeat(np.arange(8), [10, 10, 12, 12, 14, 16, 200, 300])
    trials = lspnet.Trials.from_arrays(
        scaled(rng, np.ones(574)), np.arange(574) % 2, RATE, subjects
    )
    metrics, _ = judged(trials, evaluation={"name": "kfold", "per_subject": True})
    assert np.ptp(metrics["intervals"]["balanced_accuracy"]) > 3.9 * np.sqrt(0.25 * 0.51) / 8


def test_reciprocity_is_that_of_its_definition(rng):
    trials = lspnet.Trials.from_arrays(scaled(rng, np.ones(50)), np.arange(50) % 2, RATE)
    assert reciprocity(make_splits(trials, EvaluationConfig("kfold"), 0)) == 1
    assert reciprocity(make_splits(trials, EvaluationConfig(), 0)) == 0
    splits, w = make_splits(trials, EvaluationConfig(repeats=10), 0), np.zeros((50, 50))
    for split in splits:
        w[np.ix_(split.test, split.train)] += 1
    assert reciprocity(splits) == pytest.approx((w * w.T).sum() / (w**2).sum())

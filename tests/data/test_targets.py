"""Where data.target finds its numbers, and what it refuses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, SFREQ, as_epochs, rhythms, save_trials

import lspnet

pytestmark = pytest.mark.filterwarnings("ignore::lspnet.errors.UsageWarning")


def recording(path, **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    samples = np.random.default_rng(sum(path.encode())).standard_normal((640, 3))
    table = pd.DataFrame(samples, columns=CHANNELS).assign(time=np.arange(640) / SFREQ, **columns)
    table.to_csv(path, index=False)


def test_an_array_with_missing_values_with_or_without_classes(cli):
    x, y = rhythms(6)
    ages = np.array([30.5, np.nan, 0, -2, 1e-7, 60])
    save_trials("a.npz", x, y, Age=ages)
    np.savez("b.npz", X=x, age=ages, sfreq=SFREQ)
    np.savez("c.npz", X=x, y=ages, sfreq=SFREQ)
    for path, name in (("a.npz", "age"), ("b.npz", "age"), ("c.npz", "y")):
        trials = lspnet.read_trials(path, target=name)
        np.testing.assert_array_equal(trials.y, np.delete(ages, 1))
        np.testing.assert_array_equal(trials.get_data(), np.delete(x, 1, 0))
        assert trials.dropped == {f"has no value of {name}": 1}
    assert lspnet.read_trials("a.npz", target="age", events=[0]).y.tolist() == [30.5, 0, 1e-7]
    assert "age" in cli("inspect", "a.npz").partition("Targets")[2].splitlines()[0]
    with pytest.raises(lspnet.UsageError, match="These hold numbers: y, age"):
        lspnet.read_trials("a.npz", target="height")


def test_the_metadata_of_epochs():
    epochs = as_epochs(*rhythms(4))
    epochs.metadata = pd.DataFrame({"rt": [0.3, None, 0.5, 0.4]})
    assert lspnet.Trials.from_epochs(epochs, target="rt").y.tolist() == [0.3, 0.5, 0.4]


@pytest.mark.parametrize("kinds", [None, ["a", "a", "n/a", "b"]])
def test_a_column_of_the_events(kinds, cli):
    recording("d/a.csv")
    events = pd.DataFrame({"onset": range(4), "rt": ["0.31", "n/a", "0.5", "0"]})
    (events.assign(trial_type=kinds) if kinds else events).to_csv("d/a_events.csv", index=False)
    trials = lspnet.read_trials("d", target="rt", tmax=1)
    assert trials.y.tolist() == [0.31, 0.5, 0] and trials.onsets.tolist() == [0, 2, 3]
    assert trials.dropped == {"has no value of rt": 1}
    assert "rt (for data.target)" in cli(
        "inspect", "data.path=d", *["data.target=rt"] * (not kinds)
    )


@pytest.mark.parametrize("table", ["d/participants.tsv", "people.tsv"])
@pytest.mark.parametrize("has_markers", [False, True])
def test_a_column_of_the_people(table, has_markers, cli):
    markers = {"marker": (np.arange(640) % 256 == 0) * 1} if has_markers else {}
    for number in (1, 2, 3):
        recording(f"d/sub-0{number}.csv", **markers)
    rows = "participant_id\tgroup\tage\nsub-03\tA\t7,5\nsub-01\tB\t41\nsub-02\tA\tn/a\n"
    Path(table).write_text(rows)
    options = {"labels": table} if table == "people.tsv" else {}
    options |= {"tmax": 1} if has_markers else {"window": 1.5}
    trials = lspnet.read_trials("d", target="age", **options)
    assert trials.y.tolist() == [41] * 3 + [7.5] * 3
    assert "has no value of age" in trials.dropped and "known format" not in str(trials.warnings)
    if "labels" not in options:
        assert "age (for data.target)" in cli("inspect", "d")


def test_a_column_of_a_table_and_a_file_of_numbers(cli):
    recording("a.csv", rating=np.repeat([2.5, 7, 0, 4, 4.5], 128))
    trials = lspnet.read_trials("a.csv", target="rating", window=1)
    assert trials.y.tolist() == [2.5, 7, 0, 4, 4.5] and trials.ch_names == list(CHANNELS)
    save_trials("a.npz", *rhythms(4))
    for text in ("0.5\n1.5\n2\n9\n", "score\n0.5\n1.5\n2\n9\n"):
        Path("scores.txt").write_text(text)
        trials = lspnet.read_trials("a.npz", labels="scores.txt", target="score")
        assert trials.y.tolist() == [0.5, 1.5, 2, 9]


@pytest.mark.parametrize(
    "cell, message", [("89+", "'89\\+'"), ("inf", "finite"), ("1,200", "thou")]
)
def test_a_doubtful_cell_is_refused(cell, message):
    with pytest.raises(lspnet.UsageError, match=message):
        lspnet.Trials.from_arrays(rhythms(3)[0], ["20", cell, "30"], SFREQ, target="y")


def test_measurements_are_refused_as_classes_and_a_spellers_frequencies_are_not(rng):
    x, people = rhythms(160, 16)[0], np.arange(160) // 8
    ages = rng.integers(20, 80, 20)[people]
    for y in (rng.random(160), ages, rng.normal(50, 10, 160).round()):
        with pytest.raises(lspnet.UsageError, match="data.target=y"):
            lspnet.Trials.from_arrays(x, y, SFREQ, people)
    for y in (8 + np.arange(160) % 40 / 5, rng.integers(1, 10, 160), people):
        assert lspnet.Trials.from_arrays(x, y, SFREQ, people).class_names
    assert lspnet.Trials.from_arrays(x, ages, SFREQ, people, events=[*set(ages)]).class_names


def test_a_thousand_in_a_table_is_not_read_as_one(cli):
    save_trials("a.npz", *rhythms(2), subject=["a", "b"])
    Path("people.tsv").write_text("subject\tdose\na\t950\nb\t1,000\n")
    with pytest.raises(lspnet.UsageError, match="thousands"):
        lspnet.read_trials("a.npz", labels="people.tsv", target="dose")

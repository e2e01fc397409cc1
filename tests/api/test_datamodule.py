"""lspnet's splits as a LightningDataModule."""

import mne
import numpy as np
import pytest
import torch
from helpers import CHANNELS, SFREQ, graded, rhythms, save_trials

import lspnet

X, Y = rhythms(120)
PEOPLE = np.arange(120) // 10


def served(loader):
    return [torch.cat(own).numpy() for own in zip(*loader, strict=True)]


def test_it_serves_the_folds_of_evaluate_and_validates_on_whole_people():
    trials, split = (
        lspnet.Trials.from_arrays(X, Y, SFREQ, PEOPLE),
        {"name": "cross_subject", "folds": 3},
    )
    options = {"estimator": "hann", "model": "naive_bayes", "progress": False}
    table = lspnet.evaluate(trials, evaluation=split, **options).predictions
    for fold in (1, 3):
        data = lspnet.DataModule(trials, split, fold, 16)
        x, y = served(data.test_dataloader())
        rows = table.trial[table.fold == fold - 1]
        assert (x == X[rows]).all() and (y == Y[rows]).all()
        sides = [set(PEOPLE[own]) for own in (data.train_rows, data.val_rows, data.test_rows)]
        assert all(sides) and sum(map(len, sides)) == 12
        first, second = (served(data.train_dataloader())[0][:, 0, 0] for _ in range(2))
        assert sorted(first) == sorted(X[data.train_rows, 0, 0]) and (first != second).any()
    with pytest.raises(lspnet.UsageError, match="1 to 3"):
        lspnet.DataModule(trials, split, 0)


def test_it_scales_by_the_training_trials_and_serves_numbers():
    x, y = graded(60)
    data = lspnet.DataModule(lspnet.Trials.from_arrays(1e-5 * x, y, SFREQ, target="y"), scale=True)
    batches, numbers = served(data.train_dataloader())
    assert 0.7 < batches.std() < 2 and numbers.dtype == np.float32
    x[data.test_rows] *= 100
    again = lspnet.DataModule(lspnet.Trials.from_arrays(1e-5 * x, y, SFREQ, target="y"), scale=True)
    assert again.gain == data.gain


def test_windows_without_labels_share_no_sample_across_the_split():
    raw = mne.io.RawArray(
        np.hstack(X), mne.create_info(list(CHANNELS), SFREQ, "eeg"), verbose="error"
    )
    raw.set_annotations(mne.Annotations([3], [4], ["eyes closed"]))
    data = lspnet.DataModule(raw, labels=False, window=1, step=0.25)
    assert len(data.trials) == 357 and (served(data.val_dataloader())[1] == -1).all()
    train, *others = (
        data.trials.onsets[own] for own in (data.train_rows, data.val_rows, data.test_rows)
    )
    assert all(abs(train[:, None] - own).min() >= 1 for own in others)
    unlabelled = lspnet.DataModule(
        lspnet.Trials.from_arrays(X, Y, SFREQ, PEOPLE), "cross_subject", labels=False
    )
    assert set(PEOPLE[unlabelled.test_rows]) == {0}


def test_large_data_stays_on_its_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("lspnet.data.readers.arrays._MAP_FROM_BYTES", 1000)
    data = lspnet.DataModule(save_trials(tmp_path / "a.npz", X, Y), validation=0)
    assert not isinstance(data.trials.x, np.ndarray) and not len(data.val_rows)
    assert (served(data.test_dataloader())[0] == X[data.test_rows]).all()

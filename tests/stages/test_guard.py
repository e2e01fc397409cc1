"""Bad electrodes, windows without EEG, unfamiliar recordings, and the eyes."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import torch

import lspnet
from lspnet.functional import electrodes

NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "O2", "T7"]
RATE, TIMES = 64, np.arange(128) / 64
FAULTS = {
    "hiss": lambda x, rng: x + 8 * x.std() * rng.normal(size=x.shape),
    "drift": lambda x, rng: x + 3 * x.std() * rng.normal(size=x.shape).cumsum(-1),
    "dead": lambda x, rng: 0 * x,
}
QUICK = {"evaluation": {"name": "kfold", "folds": 2}, "progress": False}


def head(seed, n=120):
    """Twelve channels mix smooth sources. The second class has a rhythm at the back."""
    rng, places = np.random.default_rng(seed), np.linspace(0, 1, 12)
    y, sources = rng.permutation(np.arange(n) % 2), rng.normal(size=(n, 12, 128))
    sources += 0.2 * sources.cumsum(-1)
    sources[:, 9] += 2 * y[:, None] * np.sin(2 * np.pi * (10 * TIMES + rng.random((n, 1))))
    return 1e-5 * np.exp(-((places[:, None] - places) ** 2) / 0.03) @ sources + 1e-6 * rng.normal(
        size=sources.shape
    ), y


def trials_of(x, y):
    return lspnet.Trials.from_arrays(x, y, RATE, ch_names=NAMES)


def raw_of(x):
    return mne.io.RawArray(np.hstack(x), mne.create_info(NAMES, RATE, "eeg"), verbose="error")


@pytest.fixture(scope="module")
def model():
    return lspnet.evaluate(trials_of(*head(0)), "auto", **QUICK).model


def test_a_channel_is_filled_with_its_conditional_mean(rng):
    mixing = torch.from_numpy(rng.normal(size=(8, 8)))
    precision, bands = (
        torch.linalg.inv(mixing @ mixing.T),
        mixing @ torch.randn(2, 1, 8, 400).double(),
    )
    bands[:, :, [2, 5]] += 40 * torch.randn(2, 1, 2, 400)
    first = torch.zeros(2, 8, dtype=torch.bool)
    first[:, [2, 5]] = True
    found = electrodes.find_suspects(bands @ bands.mT / 400, precision[None], first, 3)
    found = found._replace(rest=0 * found.rest)  # so without noise
    filled = bands + electrodes.corrections(bands, found, torch.tensor([2, 0]))
    good, covariance = [0, 1, 3, 4, 6, 7], mixing @ mixing.T
    weights = covariance[[2, 5]][:, good] @ torch.linalg.inv(covariance[good][:, good])
    torch.testing.assert_close(filled[0, 0, [2, 5]], weights @ bands[0, 0, good])
    assert torch.equal(filled[1], bands[1]) and torch.equal(filled[0, 0, good], bands[0, 0, good])


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_electrodes_are_named_and_repaired_on_every_route(model, fault, rng):
    x, y = head(1, 60)
    clean = torch.from_numpy(x).float()
    assert torch.equal(model.guard(clean), clean)
    x[:, [2, 7]] = FAULTS[fault](x[:, [2, 7]], rng)
    with pytest.warns(UserWarning, match=r"F3 \(\d+ of 60 trials\), P3"):
        assert (model.predict(x) == y.astype(str)).mean() > 0.85
    with warnings.catch_warnings(action="ignore"):
        table, stream = (
            model.predict_recording(raw_of(x), step=2),
            model.stream(RATE, NAMES, step=2),
        )
        rows = pd.concat([stream.push(own) for own in x], ignore_index=True)
    assert (table.bad_channels == "F3 P3").mean() > 0.9 and rows.bad_channels.equals(
        table.bad_channels
    )
    np.testing.assert_allclose(rows.p_1, table.p_1, atol=1e-4)


def test_time_without_eeg_gets_no_decision_and_all_time_is_accounted_for(model, rng):
    x = head(1, 40)[0]
    x[25:35] = 1e-8 * rng.normal(size=x[25:35].shape)
    raw = raw_of(x).set_annotations(mne.Annotations([4.5], [0.2], ["BAD_blink"]))
    with pytest.warns(UserWarning, match="50–70 s .far quieter"):
        found = lspnet.detect(model, raw)
    assert found.events.duration.sum() == 58 and found.undecided.duration.sum() == pytest.approx(22)
    with pytest.warns(UserWarning, match="no usable EEG"):
        assert len(model.predict(x)) == 40
    with pytest.warns(UserWarning, match="far quieter"):
        assert len(model.stream(RATE, NAMES, step=2).push(np.hstack(x))) == 30


def test_an_unfamiliar_recording_gets_one_warning_that_says_how(model, rng, recwarn):
    x = head(1, 40)[0]
    model.predict(x)
    assert not recwarn
    for words, other in {
        "amplitude is (2|1.9) times": 2 * x,
        "fast": np.diff(x, prepend=x[..., :1]),
    }.items():
        with pytest.warns(UserWarning, match=words) as caught:
            model.predict(other)
        assert len(caught) == 1


def test_a_loud_focal_class_is_no_fault():
    x, y = head(0)
    x[y == 1, 3:7] += 3e-4 * np.c_[[0.5, 1, 1, 0.5]] * np.sin(2 * np.pi * 3 * TIMES)
    assert lspnet.evaluate(trials_of(x, y), "auto", **QUICK).metrics["repairs"]["n_trials"] == 0


def test_repairs_are_counted_and_are_a_confound_if_they_go_with_the_class(rng):
    x, y = head(0)
    rows = np.flatnonzero(y)[:25]
    x[rows, 5] = FAULTS["hiss"](x[rows, 5], rng)
    result = lspnet.evaluate(trials_of(x, y), "auto", **QUICK)
    assert result.metrics["repairs"]["by_channel"] == {"Cz": 25} and "Repaired 25" in repr(result)
    assert "repairs" in [caution["kind"] for caution in result.metrics["cautions"]]


def test_the_folds_shared_work_gives_what_a_fit_of_its_own_gives(rng):
    x, y = head(0)
    x[::7, 5] = FAULTS["hiss"](x[::7, 5], rng)
    stages = {"estimator": "hann", "model": "naive_bayes", "preprocess": {"repair": True}}
    table = lspnet.evaluate(trials_of(x, y), **stages, **QUICK).predictions
    test, train = (table.trial[table.fold == fold].to_numpy() for fold in (0, 1))
    alone = lspnet.TimeFrequencyClassifier(RATE, **stages).fit(x[train], y[train])
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(
            alone.predict_proba(x[test])[:, 1], table.p_1[: len(test)], atol=1e-3
        )


@pytest.mark.parametrize("has_effect", [False, True])
def test_removing_the_eyes_takes_away_what_blinks_tell_and_no_more(has_effect, rng):
    x, y = head(0, 160)
    y = y if has_effect else rng.permutation(y)
    blinks = np.exp(-(((TIMES - rng.uniform(0.5, 1.5, (160, 1))) / 0.1) ** 2))
    blinks *= (rng.random(160) < 0.1 + 0.8 * y)[:, None]
    x += 6e-4 * np.c_[[1, 1, 0.4, 0.4, 0.15, 0.15, 0.15, 0, 0, 0, 0, 0.1]] * blinks[:, None]
    stages = {"estimator": "hann", "features": {"time_bins": 1}, "model": "logistic", **QUICK}
    before = lspnet.evaluate(trials_of(x, y), **stages).metrics
    assert before["better_than_chance"] and "remove=[eyes]" in before["cautions"][0]["text"]
    result = lspnet.evaluate(trials_of(x, y), preprocess={"remove": ["eyes"]}, **stages)
    assert result.metrics["better_than_chance"] == has_effect
    assert "removed_components" in result.figures


def test_the_eyes_need_enough_channels_and_one_near_them():
    x, y = head(0, 20)
    for words, names in {"needs 8 channels": NAMES[:4], "frontal channel": NAMES[2:]}.items():
        trials = lspnet.Trials.from_arrays(x[:, : len(names)], y, RATE, ch_names=names)
        with pytest.raises(lspnet.UsageError, match=words):
            lspnet.evaluate(trials, preprocess={"remove": ["eyes"]})


def test_electrodes_that_each_have_noise_of_the_usual_spectrum_get_no_decision(model):
    x = head(1, 30)[0]
    for channel in range(12):  # each from another trial
        x[10:20, channel] = head(2 + channel, 10)[0][:, channel]
    with pytest.warns(UserWarning, match=r"no decision at 20–40 s \(far less correlated"):
        table = model.predict_recording(raw_of(x), step=2)
    assert table.time.tolist() == [*range(0, 20, 2), *range(40, 60, 2)]

"""MNE's objects are taken at their word, by every route."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

import lspnet

mne.set_log_level("error")
NAMES, RATE = ["C3", "Cz", "C4", "Pz", "M1", "M2"], 64
SPHERE = 0.09 * np.r_[np.eye(3), -np.eye(3)]
STAGES = {"estimator": "none", "preprocess": {"demean": False}}
STAGES |= {"model": {"name": "logistic", "C": 0.001}, "features": {"name": "waveform", "fmax": 15}}


def recording(seed=0, names=NAMES, types="eeg"):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((len(names), 52 * RATE)) + rng.standard_normal(52 * RATE)
    for index in range(1, 24, 2):
        x[0, RATE * (2 + 2 * index) :][:RATE] += 2 * np.hanning(RATE)
    raw = mne.io.RawArray(1e-5 * x, mne.create_info(names, RATE, types))
    return raw.set_annotations(mne.Annotations(2.0 + 2 * np.arange(24), 0, ["a", "b"] * 12))


def cut(raw, **options):
    options = {"baseline": None, "preload": True, **options}
    return mne.Epochs(raw, *mne.events_from_annotations(raw), -0.25, 0.75 - 1 / RATE, **options)


def evaluate(trials, **options):
    options = {**STAGES, "evaluation": {"name": "kfold", "folds": 2}, **options}
    return lspnet.evaluate(trials, progress=False, **options)


def prepared(reference, band, has_projector):
    raw = recording()
    if reference == "projector":
        raw.set_eeg_reference(projection=True)
    elif reference:
        raw.set_eeg_reference(reference)
    if has_projector:
        raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, n_grad=0, n_mag=0))
    return raw.filter(*band) if band else raw


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    reference=st.sampled_from([None, "average", "projector", ["Cz"], ["M1", "M2"]]),
    band=st.sampled_from([None, None, (1, None), (1, 12)]),
    has_projector=st.booleans(),
    baseline=st.sampled_from([None, (None, 0), (-0.2, 0.1)]),
    decim=st.sampled_from([1, 1, 2]),
    picks=st.sampled_from([None, None, NAMES[:4]]),
    by_scikit_learn=st.booleans(),
)
def test_every_route_gives_the_same_probabilities_or_names_the_cause(
    reference, band, has_projector, baseline, decim, picks, by_scikit_learn, tmp_path_factory
):
    raw, plain = prepared(reference, band, has_projector), recording()
    epochs = cut(raw, baseline=baseline, decim=decim).pick(picks)
    if by_scikit_learn:
        model = lspnet.TimeFrequencyClassifier(**STAGES).fit(epochs).pipeline_
    else:
        model = evaluate(lspnet.Trials.from_epochs(epochs)).model
    model.save(file := tmp_path_factory.mktemp("model") / "model.pt")
    model, expected = lspnet.load(file), model.predict_proba(epochs.get_data())[:, 1]

    def streamed():
        stream = model.stream(RATE, NAMES[::-1], at_markers=True, unit="uV")
        return stream.push(1e6 * plain.get_data()[::-1], plain.annotations.onset).iloc[:, -1]

    # Each route, and whether nothing keeps it from repeating the preparation exactly.
    is_hidden = has_projector and reference not in (None, "projector")
    can_repeat = not is_hidden and not (picks and reference in ("average", ["M1", "M2"]))
    is_continuous = can_repeat and decim == 1
    routes = [
        (lambda: model.predict_proba(epochs)[:, 1], True),
        (lambda: model.predict_proba(lspnet.Trials.from_epochs(epochs))[:, 1], True),
        (lambda: model.predict_proba([epochs[:5], epochs[5:]])[:, 1], True),
        (lambda: model.predict_proba(cut(plain))[:, 1], can_repeat and not band),
        (lambda: model.predict_recording(raw, events=["a", "b"]).iloc[:, -1], is_continuous),
        (
            lambda: model.predict_recording(plain, events=["a", "b"]).iloc[:, -1],
            is_continuous and not band,
        ),
        (streamed, is_continuous and not band),
    ]
    for route, is_exact in routes:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = np.array(route())
                gap = abs(found - expected).max() if len(found) == len(expected) else 1
            except lspnet.UsageError as error:
                assert not is_exact and "resampling" in str(error)
                continue
        said = " ".join(str(warning.message) for warning in caught)
        assert gap < 1e-4 or (not is_exact and "training" in said), (gap, said)


def test_a_filter_is_repeated_along_a_recording():
    raw = prepared(None, (2, 12), False)
    model = evaluate(lspnet.Trials.from_epochs(cut(raw))).model
    with pytest.warns(UserWarning, match="high-pass at 2 Hz and a low-pass at 12 Hz"):
        found = model.predict_recording(recording())
    np.testing.assert_allclose(found.p_b, model.predict_recording(raw).p_b, atol=1e-4)


def test_epochs_are_matched_by_name_unit_and_what_mne_keeps(tmp_path):
    raw = recording(names=["ch1", "ch2", "ch3"])
    raw._data[0, 4 * RATE] = 1
    epochs = cut(raw, reject={"eeg": 1e-3})
    fitted = lspnet.TimeFrequencyClassifier(**STAGES).fit(
        cut(raw, reject={"eeg": 1e-3}, preload=False)
    )
    turned = epochs.copy().reorder_channels(["ch3", "ch1", "ch2"])
    expected = fitted.predict_proba(epochs)
    np.testing.assert_allclose(fitted.predict_proba([epochs, turned])[23:], expected, atol=1e-6)
    trials = lspnet.Trials.from_epochs(epochs)
    assert trials.onsets[:2].tolist() == [1.75, 5.75] and fitted.pipeline_.spec.unit == "V"
    arrays = {"X": 1e6 * epochs.get_data(), "y": trials.y, "unit": "uV", "tmin": -0.25}
    np.savez(tmp_path / "a.npz", **arrays, sfreq=RATE)
    in_microvolts = evaluate(lspnet.read_trials(tmp_path / "a.npz")).model
    np.testing.assert_allclose(in_microvolts.predict_proba(epochs), expected, atol=1e-3)


def test_classes_come_from_tags_or_metadata():
    epochs = cut(recording(), metadata=pd.DataFrame({"Outcome": ["hit", "hit", "miss"] * 8}))
    assert lspnet.Trials.from_epochs(epochs, labels="outcome").y.tolist() == [0, 0, 1] * 8
    epochs.event_id = {"tone/left": 1, "flash/right": 2}
    assert lspnet.Trials.from_epochs(epochs, events=["right", "left/tone"]).y[:2].tolist() == [1, 0]


def test_other_sensors_keep_their_channels_and_their_say():
    names, types = (
        ["MEG1", "MEG2", "LO1", "C3", "Cz", "S1_D1 hbo"],
        ["mag", "grad", "seeg", "eeg", "eeg", "hbo"],
    )
    raw = recording(names=names, types=types)
    raw._data[:2] *= [[1e-8], [1e-6]]
    raw.info["bads"] = names[-1:]
    trials = lspnet.Trials.from_epochs(cut(raw))
    assert trials.ch_names == names[:-1] and not trials.warnings
    assert evaluate(trials).metrics["accuracy"] > 0.9


@pytest.mark.parametrize(("letters", "kind"), [("CFP", "seeg"), ("ABC", "eeg")])
def test_a_name_of_the_scalp_is_no_place_on_it(letters, kind):
    """A depth contact, and an electrode of BioSemi's large caps."""
    names = [f"{letter}{n}" for letter in letters for n in range(1, 7 if kind == "seeg" else 33)]
    parts = [cut(recording(seed, names, kind)) for seed in (0, 1)]
    parts[1].info["bads"] = ["C3"]
    with pytest.warns(UserWarning, match="left out: C3"):
        assert "C3" not in lspnet.Trials.from_epochs(parts).ch_names


def test_bad_marks_that_leave_no_channel_are_named():
    parts = [cut(recording(seed, NAMES[:4])) for seed in range(4)]
    for part, name in zip(parts, NAMES, strict=False):
        part.info["bads"] = [name]
    with pytest.raises(lspnet.UsageError, match="marked as bad are C3 in .*data.channels"):
        lspnet.Trials.from_epochs(parts)


def test_an_inner_splitter_gets_the_groups():
    search = GridSearchCV(LogisticRegression(), {"C": [1, 2]}, cv=GroupKFold(2))
    trials = lspnet.Trials.from_epochs(cut(recording()), subjects=np.arange(24) // 6)
    model = make_pipeline(mne.decoding.Vectorizer(), search)
    assert evaluate(trials, model=model, features=None).model.users_model[-1].n_splits_ == 2


def without_a_component(raw):
    ica = mne.preprocessing.ICA(5, random_state=0).fit(raw)
    return cut(ica.apply(raw, exclude=[0]))


def source_density(raw):
    raw.set_montage(
        mne.channels.make_dig_montage(dict(zip(NAMES, SPHERE, strict=True)), coord_frame="head")
    )
    return cut(mne.preprocessing.compute_current_source_density(raw, sphere=(0, 0, 0, 0.09)))


@pytest.mark.parametrize(
    ("prepare", "words"),
    [
        (without_a_component, "as by ICA"),
        (lambda raw: without_a_component(raw.set_eeg_reference()), "as by ICA"),
        (lambda raw: cut(raw, detrend=1), "detrended"),
        (source_density, "type eeg where the training data had csd"),
        (lambda raw: cut(raw.resample(2 * RATE)), "resampled from 64 to 128"),
    ],
)
def test_what_cannot_be_repeated_is_named_unless_the_new_data_share_it(prepare, words):
    with warnings.catch_warnings(action="ignore"):
        first, alike = prepare(recording()), prepare(recording(1))
    model = lspnet.TimeFrequencyClassifier(**STAGES).fit(first).pipeline_

    def is_named_for(epochs):
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.predict_proba(epochs)
        return any(words in str(warning.message) for warning in caught)

    assert is_named_for(cut(recording(1)))
    assert not is_named_for([alike[:1], alike[1:]]) and not is_named_for(alike[0])


def test_large_offsets_and_a_narrow_band_are_not_taken_for_ica():
    raw = recording().filter(None, 3)
    raw._data = (raw._data + 0.02 * np.arange(6)[:, None]).astype("f4").astype(float)
    assert not lspnet.Trials.from_epochs(cut(raw)).spec.preparation.lacks_components


def _noise_epochs(seed, prepare):
    rng, names = np.random.default_rng(seed), ["C3", "Cz", "C4", "Pz", "Oz", "T7", "T8"]
    x, y = 1e-5 * rng.standard_normal((20, 7, 240)), np.arange(20) % 2
    events = np.c_[300 * np.arange(20), 0 * y, y]
    return prepare(mne.EpochsArray(x, mne.create_info(names, 240, "eeg"), events))


def _quick_model(epochs):
    stages = {"estimator": {"name": "hann", "fmax": 20}, "model": "naive_bayes"}
    return lspnet.evaluate(lspnet.Trials.from_epochs(epochs), **stages, progress=False).model


def test_the_mean_of_some_channels_is_another_reference_than_that_of_all():
    def to_four(epochs):
        return epochs.set_eeg_reference(["Cz", "C4", "Pz", "Oz"])

    model = _quick_model(_noise_epochs(0, to_four))
    found = model.predict_proba(_noise_epochs(1, lambda epochs: epochs.set_eeg_reference()))
    np.testing.assert_allclose(found, model.predict_proba(_noise_epochs(1, to_four)), atol=1e-3)


def test_decimating_is_named_where_resampling_would_give_other_samples():
    def gently(epochs):
        return epochs.filter(None, 28, method="iir", iir_params={"order": 1, "ftype": "butter"})

    model = _quick_model(_noise_epochs(0, gently).resample(60))
    with pytest.warns(UserWarning, match="resample it alike"):
        model.predict_proba(_noise_epochs(1, gently))

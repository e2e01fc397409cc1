"""Old names, bad and missing electrodes, and units, in training and in prediction."""

from pathlib import Path

import mne
import numpy as np
import pytest
from recordings import RATE, first_samples, load, noise, ramp, sides, write_edf, write_fif

import lspnet
from lspnet.data.cutting import assemble
from lspnet.errors import UsageWarning

pytestmark = pytest.mark.usefixtures("cli")
CAP = ["Fz", "F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "T7", "T8"]


def write_cap(name, seed, bads=(), without=()):
    """A field that falls evenly from left to right, so C3 can be told from its neighbours."""
    sideways = np.array([0, -0.6, 0.6, -0.8, 0, 0.8, -0.6, 0, 0.6, -1, 1])[:, None]
    samples = 1e-6 * (sideways * noise(1, seed=seed) + noise(1, seed=seed + 50))
    raw = mne.io.RawArray(samples.copy(), mne.create_info(CAP, RATE, "eeg"))
    raw.set_annotations(mne.Annotations(*zip(*sides(), strict=True))).info["bads"] = list(bads)
    raw.apply_function(lambda x: x * np.nan, list(bads)) if bads else None
    raw.drop_channels(list(without)).save(name)
    return samples[3, RATE : 2 * RATE]


def fitted(path):
    trials = lspnet.read_trials(path, tmin=0, tmax=1)
    return lspnet.evaluate(trials, estimator="hann", model="naive_bayes", progress=False).model


@pytest.mark.parametrize("is_spilled", [False, True])
def test_a_lost_electrode_costs_neither_a_person_nor_a_channel(is_spilled, monkeypatch):
    monkeypatch.setattr(assemble, "_MAX_JOINED_BYTES", 0 if is_spilled else 1e9)
    truths = [write_cap("a_raw.fif", 0, bads=["C3"]), write_cap("b_raw.fif", 1, without=["C3"])]
    truths += [write_cap(f"{name}_raw.fif", seed) for seed, name in enumerate("cd", 2)]
    trials = load(".")
    assert sorted(trials.spec.ch_names) == sorted(CAP)
    found = trials.x[:][::10, trials.spec.ch_names.index("C3")]
    assert np.std(found - truths) < 0.1 * np.std(truths)
    assert "interpolated: C3 in a_raw.fif, C3 in b_raw.fif" in " ".join(trials.warnings)
    assert "C3" not in load(".", interpolate=False).spec.ch_names
    assert len(load(".", channels=["C3"])) == 40
    with pytest.raises(lspnet.UsageError, match="Unknown channel 'Oz'"):
        load(".", channels=["Oz"])


def test_a_model_interpolates_a_bad_channel_or_says_that_it_cannot():
    write_cap("a_raw.fif", 0)
    write_cap("b_raw.fif", 1, bads=["C3"])
    with pytest.warns(UsageWarning, match="C3 was interpolated"):
        assert fitted("a_raw.fif").predict_recording("b_raw.fif").p_left.notna().all()
    epochs = mne.make_fixed_length_epochs(mne.io.read_raw("b_raw.fif"), 1, preload=True)
    with pytest.warns(UsageWarning, match="X: C3 was interpolated"):
        assert np.isfinite(fitted("a_raw.fif").predict_proba(epochs)).all()
    raw = mne.io.read_raw(write_fif("c_raw.fif", noise(), events=sides()))
    raw.info["bads"] = ["C3"]
    with pytest.warns(UsageWarning, match="C3 is marked as bad"):
        fitted("c_raw.fif").predict_recording(raw)


def test_old_and_new_names_are_one_channel_unless_a_file_has_both():
    write_edf("a.edf", noise(), ["T3", "EEG T5-O1"], sides())
    write_edf("b.edf", noise()[::-1], ["P7-O1", "T7"], sides())
    trials = load(".")
    assert trials.spec.ch_names == ("T3", "T5-O1") and (trials.x[0] == trials.x[10]).all()
    model = fitted("a.edf")
    assert model.predict_recording("a.edf").p_left.equals(model.predict_recording("b.edf").p_left)
    write_edf("b.edf", noise(), ["T3", "T7"], sides())
    assert load("b.edf", channels=["T7"]).spec.ch_names == ("T7",)


def in_unit(path, unit):
    content = Path(write_edf(path, ramp(), events=sides())).read_bytes()
    Path(path).write_bytes(content.replace(b"uV      ", unit.ljust(8).encode()))


def test_a_stated_unit_is_converted_and_an_unstated_one_is_named():
    in_unit("a.edf", "uV")
    in_unit("b.edf", "uv")
    trials = load(".")
    assert first_samples(trials, 1e-6)[:10] == first_samples(trials, 1e-6)[10:]
    model = fitted("a.edf")
    assert model.predict_recording("b.edf").p_left.tolist() == pytest.approx(
        model.predict_recording("a.edf").p_left.tolist(), abs=1e-3
    )
    in_unit("c.edf", "")
    assert "other files: c.edf (1e+06 times)" in " ".join(load(".").warnings)
    with pytest.warns(UsageWarning, match="c.edf: The amplitude"):
        assert model.predict_recording("c.edf").empty

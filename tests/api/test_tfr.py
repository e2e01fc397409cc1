from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import rhythms, save_trials

import lspnet

FREQS = np.array([8.0, 12, 20, 30])


def as_trials(x, **options):
    return lspnet.Trials.from_arrays(x, np.arange(len(x)) % 2, 128, **options)


def tfr(trials, *arguments, **options):
    return lspnet.tfr(trials, *arguments, progress=False, **options)


def test_morlet_power_and_coherence_are_those_of_mne(rng):
    x = rng.standard_normal((40, 2, 512)) + np.sin(2 * np.pi * 12 * np.arange(512) / 128)
    found = tfr(as_trials(x), {"name": "cwt", "n_cycles": 7, "hop": 1 / 16}, FREQS, itc=True)
    both = mne.time_frequency.tfr_array_morlet(
        x[::2], 128, FREQS, 7, zero_mean=True, decim=8, output="avg_power_itc"
    )
    inner = slice(12, -12)
    np.testing.assert_allclose(128 * found.power[0, 0, ..., inner], both.real[..., inner], 0.005)
    unbiased = (20 * both.imag**2 - 1) / 19
    signed = found.itc[0, 0] * abs(found.itc[0, 0])
    np.testing.assert_allclose(signed[..., inner], unbiased[..., inner], atol=0.005)


@pytest.mark.parametrize("estimator", ["hermite", "hann", "dpss", "cwt"])
def test_white_noise_reads_its_density_at_all_valid_points(rng, estimator):
    found = tfr(as_trials(3 * rng.standard_normal((600, 8, 256))), estimator, FREQS)
    shares = found.power.mean((0, 1, 2)) / (2 * 9 / 128)
    assert shares[found.valid].mean() == pytest.approx(1, abs=0.03)
    assert abs(shares[found.valid] - 1).max() < 0.08


@pytest.fixture(scope="module")
def halving():
    """In class 1 of eight people, the rhythm of C3 loses three quarters of its power at 0 s."""
    rng, t = np.random.default_rng(0), np.arange(-192, 192) / 128
    x, size = rng.standard_normal((96, 2, 384)), np.where(np.outer(np.arange(96) % 2, t > 0), 2, 4)
    x[:, 0] += size * np.sin(2 * np.pi * (12 * t + rng.random((96, 1))))
    trials = as_trials(x, subjects=np.arange(96) // 12, tmin=-1.5, ch_names=["C3", "C4"])
    return tfr(trials, "hann", FREQS, baseline=(-1.2, -0.4))


def test_the_table_and_the_tests_find_a_known_change(halving):
    table = halving.table({"mu": (11, 13)}, [(0.4, 1.2)])
    means = table.groupby(["class", "channel"]).change.mean()
    assert means["1", "C3"] == pytest.approx(-6, abs=0.3) and abs(means["0", "C3"]) < 0.3
    for test in (halving.test("1", "0"), halving.test("1")):
        assert test.significant[0, 1, abs(halving.times - 0.8) < 0.3].all()
        assert not test.significant[0, 1, halving.times < -0.5].any()
    assert not halving.test("0").significant.any()


def test_it_converts_to_mne_draws_and_saves(halving, tmp_path):
    average = halving.to_mne("1", "change")
    assert average.nave == 48 and average.data[0, 1, -8] == pytest.approx(-6, abs=0.5)
    assert all(halving.plot(name).axes for name in ("images", "course"))
    assert (halving.save(tmp_path / "tfr") / "report.html").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"baseline": (5, 6)}, "baseline"),
        ({"freqs": [10, 90]}, "Nyquist"),
        ({"estimator": "mdct"}, "mdct"),
    ],
)
def test_bad_options_are_refused_by_name(rng, options, cause):
    with pytest.raises(lspnet.UsageError, match=cause):
        tfr(as_trials(rng.standard_normal((8, 1, 128))), **options)


def test_the_command_leaves_a_report_and_a_table(cli):
    save_trials("a.npz", *rhythms())
    assert "against" in cli("tfr", "data.path=a.npz", "estimator=hann", "hydra.run.dir=out")
    assert "hann" in Path("out/tfr.json").read_text()
    assert set(pd.read_csv(next(Path("out").glob("*.csv"))).channel) == {"C3", "Cz", "C4"}

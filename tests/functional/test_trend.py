"""LSP tapers on signals that fall as 1/f, and the error measured without a true spectrum."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import SFREQ, make_pipeline, read_metrics, save_trials

from lspnet.studies.recorded_mse import unbiased_errors


@pytest.fixture
def pink_with_alpha(rng):
    freqs = np.fft.rfftfreq(2048, 1 / SFREQ).clip(0.5)
    power = freqs**-1.5 * (1 + 15 * np.exp(-((freqs - 10) ** 2) / 8))
    spectrum = np.fft.rfft(rng.standard_normal((120, 1, 2048))) * np.sqrt(power)
    return np.fft.irfft(spectrum)[..., :256].astype(np.float32)


def test_without_the_trend_hats_finds_the_rhythm_and_the_image_stays_a_density(pink_with_alpha):
    x, y = pink_with_alpha, np.arange(120) % 2
    plain, flat = (
        make_pipeline({"estimator": {"flatten": on}, "model": "naive_bayes"}, x, y).fit(x, y)
        for on in (False, True)
    )
    before, after = (pipeline.findings()["lsp_fit"][0] for pipeline in (plain, flat))
    assert after["f0"] == pytest.approx(10, abs=1.5) and after["r_fit"] > before["r_fit"]
    assert after["exponent"] == pytest.approx(1.7, abs=0.3)
    images, grid = flat.images(x)
    beta = np.array(grid.freqs) >= 25
    expected = np.array(grid.freqs)[beta] ** -1.5 / SFREQ
    np.testing.assert_allclose(images[:, 0, beta, 4:-4].mean((0, 2)), expected, rtol=0.2)


def test_the_error_against_other_trials_is_the_error_against_the_truth():
    truth = torch.rand(1, 1, 200, 50).double()
    noise = torch.randn(30, 1, 200, 50)
    # A trial's image shares noise with its own distribution, which must not count in its favour.
    errors = unbiased_errors(truth + 0.5 * noise + 0.2, truth + 3 * noise)
    assert float(errors.mean()) == pytest.approx(0.5**2 + 0.2**2, abs=0.02)


def test_the_mse_study_takes_recordings(cli, pink_with_alpha):
    save_trials("a.npz", pink_with_alpha, np.zeros(120), ch_names=["O1"])
    assert "1/f trend" in cli("study", "name=mse", "data.path=a.npz", "hydra.run.dir=run")
    rows = read_metrics(Path("run"), "study")["estimators"]
    errors = {name: row["relative_to_trend"]["mse"] for name, row in rows.items()}
    assert errors["lsp_hats_flattened"] < errors["hann"]

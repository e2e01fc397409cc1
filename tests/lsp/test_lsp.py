from dataclasses import astuple, replace

import numpy as np
import pytest
import torch

from lspnet import functional, lsp
from lspnet.studies.mse import exact_hann_error, squared_errors, true_spectrum

PAPER = lsp.LSPParameters(120, 500, 0.2, 800, 15000, 25)
FREQS = torch.arange(101.0)


def spectrogram(tapers, weights):
    tapers, weights = torch.as_tensor(tapers), torch.as_tensor(weights)
    return lambda x: functional.multitaper_spectrogram(x, tapers, weights, sfreq=512, freqs=FREQS)


@pytest.fixture(scope="module")
def trials():
    return lsp.simulate(PAPER, 1000, 256, 512, seed=1)


def test_simulated_trials_have_the_models_covariance():
    x = lsp.simulate(PAPER, 20000, 64, 128)
    expected = lsp.covariance(PAPER, 64, 128)
    assert abs(x.T @ x / len(x) - expected).max() < 0.05 * expected.max()


def test_the_spectrum_integrates_to_the_power():
    times, freqs = np.array([0.0, 0.2]), np.linspace(-256, 256, 2049)
    spectrum = lsp.wigner_ville_spectrum(PAPER, times, freqs)
    np.testing.assert_allclose(np.trapezoid(spectrum, freqs, axis=0), PAPER.q(times), rtol=1e-6)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_hats_finds_the_parameters_and_the_carrier(trials, unit):
    fit = lsp.fit_hats(trials * unit, 512)
    expected = replace(PAPER, L=PAPER.L * unit**2, a_q=PAPER.a_q * unit**2)
    np.testing.assert_allclose(astuple(fit.parameters), astuple(expected), rtol=0.15)
    assert min(fit.q_fit, fit.r_fit) > 0.95


def test_hats_copes_with_a_flat_power(rng):
    fit = lsp.fit_hats(rng.standard_normal((40, 128)), 128)
    assert fit.q_fit < 0.2 and fit.parameters.c_r > fit.parameters.c_q
    assert np.isfinite(lsp.optimal_tapers(fit.parameters, 128, 128)[1]).all()


def test_the_published_tapers_have_the_published_weights():
    tapers, weights = lsp.optimal_tapers(PAPER, 256, 512, method="published")
    np.testing.assert_allclose(weights, [0.306, 0.212, 0.143, 0.094, 0.060, 0.036], atol=0.01)
    np.testing.assert_allclose(tapers @ tapers.T, np.eye(6), atol=1e-9)


def test_signed_tapers_beat_the_published_ones(trials):
    fitted = lsp.fit_hats(trials, 512).parameters
    signed, published = (
        squared_errors(spectrogram(*tapers), trials, true_spectrum(PAPER))[0].mean()
        for tapers in (
            lsp.optimal_tapers(fitted, 256, 512),
            lsp.optimal_tapers(PAPER, 256, 512, method="published"),
        )
    )
    assert signed < 1.55 < published


def test_the_exact_hann_error_is_the_mean_of_the_sampled_ones(trials):
    errors, _ = squared_errors(
        spectrogram(*functional.hann_tapers(32)), trials, true_spectrum(PAPER)
    )
    assert abs(errors.mean() - exact_hann_error(PAPER, 32)) < 3 * errors.std() / len(errors) ** 0.5


def test_maximum_likelihood_finds_the_parameters_and_the_noise(trials, rng):
    parameters, noise = lsp.fit_likelihood(trials[:200] + rng.normal(0, 5, (200, 256)), 512)
    np.testing.assert_allclose([*astuple(parameters), noise], [*astuple(PAPER), 25], rtol=0.15)

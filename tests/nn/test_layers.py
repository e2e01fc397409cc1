"""The transforms as layers, and the augmentations."""

import numpy as np
import pytest
import torch
from helpers import SFREQ, rhythms
from mne.time_frequency import tfr_array_morlet

import lspnet
from lspnet import functional, lsp, nn

X = torch.from_numpy(rhythms(64, 256)[0])


def test_the_transforms_agree_with_independent_ones():
    tapers, weights = functional.hann_tapers(128)
    layer = nn.MultitaperSpectrogram(SFREQ, hop=0.25, tapers=tapers, weights=weights)
    spectra = torch.stft(
        X[0], 128, 32, window=tapers[0].float(), pad_mode="constant", return_complex=True
    )
    torch.testing.assert_close(
        layer(X[0]), spectra.abs()[:, 1:41, :8] ** 2 / SFREQ, atol=1e-5, rtol=1e-3
    )
    expected = tfr_array_morlet(X[:2].double().numpy(), SFREQ, [10, 20], output="power", decim=4)
    found = nn.MorletScalogram(SFREQ, [10, 20])(X[:2])
    np.testing.assert_allclose(found, expected / 2 / SFREQ, rtol=1e-3, atol=1e-6)
    torch.testing.assert_close(nn.LocalCosine(3)(X).norm(dim=-1), X.norm(dim=-1))


def test_fitted_tapers_are_the_optimal_ones_in_any_unit_and_can_train():
    parameters = lsp.LSPParameters(120, 500, 0.2, 800, 15000, f0=25)
    x = lsp.simulate(parameters, 400, 256, sfreq=512)
    layer, in_volts = (
        nn.MultitaperSpectrogram.from_trials(own, 512, trainable=True) for own in (x, 1e-6 * x)
    )
    weights = lsp.optimal_tapers(parameters, 256, 512, n_window=255)[1]
    np.testing.assert_allclose(layer.weights[:4], weights[:4], rtol=0.15)
    np.testing.assert_allclose(in_volts.weights, layer.weights, atol=1e-4)
    signals = torch.from_numpy(x[:3]).requires_grad_()
    layer(signals).sum().backward()
    assert signals.grad.abs().min() > 0 and layer.log_gains.grad.any()
    with pytest.raises(lspnet.UsageError, match="Nyquist"):
        nn.MorletScalogram(SFREQ, [70])


def test_each_augmentation_does_what_it_says_and_nothing_in_eval_mode():
    shifted = nn.TimeShift(0.05, SFREQ)(X)
    shifts = [
        [n for n in range(-6, 7) if torch.equal(a[:, 6:-6], b[:, 6 + n : 250 + n])]
        for a, b in zip(shifted, X, strict=True)
    ]
    assert all(shifts) and len({own[0] for own in shifts}) > 8
    is_lost = nn.ChannelDropout(0.9)(X).std(-1) < 1e-5
    assert is_lost.float().mean() > 0.5 and not is_lost.all(1).any()
    assert ((nn.GaussianNoise(0.2)(X) - X).std(-1) / X.std(-1)).mean() == pytest.approx(
        0.2, abs=0.01
    )
    assert 48 < (nn.TimeMask(0.5, SFREQ)(X) != X).sum(-1).max() <= 64
    is_gone = torch.fft.rfft(nn.FrequencyMask(4, SFREQ)(X)).abs() < 1e-3
    assert 6 < is_gone.sum(-1).max() <= 8 and not is_gone[..., 81:].any()
    x, y = nn.Mixup(1.0, 2)(X * 0 + (labels := torch.arange(64) % 2).view(-1, 1, 1), labels)
    torch.testing.assert_close(x[:, 0, 0], y[:, 1])
    for layer in (
        nn.TimeShift(1, 9),
        nn.ChannelDropout(1),
        nn.GaussianNoise(1),
        nn.TimeMask(1, 9),
        nn.FrequencyMask(9, 9),
    ):
        assert layer.eval()(X) is X

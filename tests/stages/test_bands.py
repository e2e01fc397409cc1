import pytest
import torch

from lspnet.data.trials import InputSpec
from lspnet.functional.covariance import band_signals
from lspnet.pipeline import Pipeline
from lspnet.stages.features.bands import usual_covariance


@pytest.mark.parametrize("n_channels", [1, 3, 70])
@pytest.mark.parametrize("n_times", [5, 64, 201])
@pytest.mark.parametrize("bands", [[[0, 4], [30, 64]], [[8, 13], [10, 11], [20, 20.5]]])
def test_cosine_coefficients_give_the_covariance_of_the_filtered_trials(n_channels, n_times, bands):
    spec = InputSpec(tuple(f"E{i}" for i in range(n_channels)), 128, n_times)
    stages = {"estimator": "none", "features": {"name": "tangent", "bands": bands}}
    stage = Pipeline(stages, spec, [], until="features").chain[-1]
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(9, n_channels, n_times, generator=generator) * torch.arange(9).view(9, 1, 1) + 1
    whitening = torch.randn(2, len(bands), 4, n_channels, generator=generator) / n_channels**0.5
    filtered, prepared = band_signals(x, stage.band_gains), stage.prepare(x)
    covariances = filtered @ filtered.mT / n_times
    whitened = whitening @ covariances.unsqueeze(1) @ whitening.mT
    pairs = [
        (stage.whitened(prepared, whitening), whitened),
        (stage.powers(prepared, whitening[0]), whitened[:, 0].diagonal(dim1=2, dim2=3)),
        (stage.mean(prepared), usual_covariance(covariances)),
        (stage.mean(prepared, is_robust=False), covariances.mean(0).double()),
    ]
    for found, expected in pairs:
        torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-4)
    assert prepared.numel() <= covariances.numel()

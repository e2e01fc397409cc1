"""What the main command does on recordings: its features, and its caution on the images."""

import numpy as np
import pytest
import torch
from helpers import SFREQ, read_metrics, rhythms, save_trials
from sklearn.linear_model import LogisticRegression

import lspnet
from lspnet.errors import UsageWarning
from lspnet.grouping import sign_patterns

QUICK = {"evaluation": {"name": "kfold", "folds": 2}, "progress": False}


def falling(n_trials=60, n_channels=3, seed=0):
    """Noise that falls as EEG does, with an alpha rhythm."""
    freqs, rng = np.fft.rfftfreq(256, 1 / SFREQ), np.random.default_rng(seed)
    sizes = np.hypot(freqs, 0.5) ** -1.2 + 0.1 * np.exp(-((freqs - 10) ** 2))
    x = np.fft.irfft(np.fft.rfft(rng.standard_normal((n_trials, n_channels, 256))) * sizes)
    return x / x.std(), np.arange(n_trials) % 2


def evaluated(x, y, **options):
    return lspnet.evaluate(lspnet.Trials.from_arrays(x, y, SFREQ), **QUICK | options)


@pytest.mark.parametrize(
    ("n_channels", "options", "name"),
    [
        (3, {"model": "logistic"}, "multichannel"),
        (3, {"model": LogisticRegression()}, "multichannel"),
        (3, {"model": "logistic", "features": {"time_bins": 2}}, "multichannel"),
        (1, {"model": "logistic"}, "power"),
        (3, {"model": {"name": "cnn", "epochs": 1}}, "power"),
        (
            3,
            {
                "model": {
                    "module": torch.nn.Sequential(torch.nn.Flatten(), torch.nn.LazyLinear(2)),
                    "epochs": 1,
                }
            },
            "power",
        ),
        (3, {"experiment": "imagery_mdct", "spatial": "none"}, "power"),
    ],
)
def test_the_default_joins_the_channels_for_a_table(n_channels, options, name):
    x, y = rhythms()
    result = evaluated(x[:, :n_channels], y, estimator="hann", **options)
    assert result.metrics["config"]["features"]["name"] == name


def test_transform_and_scikit_learn_keep_the_power(cli):
    x, y = rhythms()
    cli(
        "transform",
        f"data.path={save_trials('a.npz')}",
        "estimator=hann",
        "until=features",
        "output=b.npy",
    )
    found = lspnet.TimeFrequencyFeatures(SFREQ, "hann").fit_transform(x, y)
    assert found.shape == np.load("b.npy").shape == (36, 3 * 40 * 16)


def test_it_finds_what_only_the_channels_together_show():
    x, y = falling(80)
    x[:, 1] = (x[:, 1] + (2 * y[:, None] - 1) * x[:, 0]) / 2**0.5
    assert evaluated(x, y, estimator="hann").metrics["accuracy"] > 0.95
    assert evaluated(x, y, estimator="hann", features="power").metrics["accuracy"] < 0.7


def test_it_keeps_what_only_the_time_shows(rng):
    (x, y), times = falling(80, 8), np.arange(256) / SFREQ
    bursts = np.exp(-(((times - 0.7 - 0.6 * y[:, None]) / 0.2) ** 2))
    x[:, 0] += 0.5 * bursts * np.sin(2 * np.pi * 20 * times + rng.uniform(0, 7, (80, 1)))
    assert evaluated(x, y, estimator="hann").metrics["accuracy"] > 0.9


def test_a_run_says_that_lsp_hats_does_not_fit_and_draws_with_hermite(tmp_path):
    result = evaluated(*falling(), model="logistic")
    (caution,) = [c for c in result.metrics["cautions"] if c["kind"] == "misfit"]
    assert "estimator=hermite" in caution["text"]
    report = (result.save(tmp_path / "run") / "report.html").read_text()
    assert "drawn and tested with hermite" in report
    assert lspnet.load(tmp_path / "run").estimator.misfit() == caution["text"]


def test_images_and_decoding_warn_likewise():
    x, y = falling()
    with pytest.warns(UsageWarning, match="estimator=hermite"):
        lspnet.TimeFrequencyFeatures(SFREQ).fit(x).to_tfr(x)
    with pytest.warns(UsageWarning, match="estimator=hermite"):
        trials = lspnet.Trials.from_arrays(x, y, SFREQ)
        lspnet.decode(trials, "time_frequency", estimator="lsp_hats", permutations=19, **QUICK)


@pytest.mark.parametrize(
    "options", [(), ("data.noise=5",), ("estimator.fmax=100", "estimator.mode=bank")]
)
def test_the_papers_simulations_raise_nothing(options, cli, tmp_path):
    cli(
        "train",
        "data.n_trials=20",
        "model=naive_bayes",
        "evaluation.repeats=1",
        "hydra.run.dir=run",
        *options,
    )
    assert not read_metrics(tmp_path / "run")["cautions"]


@pytest.mark.parametrize("n", [7, 63, 64, 300])
def test_signs_are_drawn_for_any_number_of_people(n, rng):
    assert sign_patterns(np.int64(n), 200, rng).shape == (128 if n == 7 else 200, n)


def test_hundreds_of_people_get_their_report(rng, tmp_path):
    y = np.arange(4 * 260) % 2
    x = rng.standard_normal((len(y), 1, 32)) * (1 + y[:, None, None])
    trials = lspnet.Trials.from_arrays(x, y, 64, np.arange(len(y)) // 4)
    split = {"name": "cross_subject", "folds": 2}
    result = lspnet.evaluate(
        trials, estimator="hann", model="naive_bayes", evaluation=split, progress=False
    )
    assert "over 260 people" in (result.save(tmp_path) / "report.html").read_text()


def test_the_scores_are_written_before_any_figure(tmp_path, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("lspnet.api.result.write_page", killed)
    with pytest.raises(KeyboardInterrupt):
        evaluated(*rhythms(), estimator="hann", model="naive_bayes", folder=tmp_path)
    assert read_metrics(tmp_path)["better_than_chance"]

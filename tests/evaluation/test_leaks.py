"""Copies, continuous confounds, the order of sessions, and paired designs."""

from dataclasses import replace

import numpy as np
import pytest
from designs import draw_design
from leaky_designs import LEAKY_FAMILIES, background
from scipy.signal import butter, filtfilt
from simulate_verdicts import leaky, run

import lspnet

pytestmark = pytest.mark.filterwarnings("ignore::lspnet.errors.UsageWarning")
arrays, TIMES = lspnet.Trials.from_arrays, np.arange(128) / 128


def evaluate(trials, **options):
    stages = {"estimator": "hann", "features": {"time_bins": 1}, "model": "naive_bayes"}
    return lspnet.evaluate(trials, progress=False, **{**stages, "evaluation": "kfold", **options})


def kinds(result):
    return [caution["kind"] for caution in result.metrics["cautions"]]


@pytest.mark.parametrize("n_channels", [1, 8])
def test_copies_are_found_at_any_shift_scale_and_sign(n_channels, rng):
    x = background(rng, 60, n_channels, 192)
    copies = [x[..., :128], -3 * x[..., 40:168] + 0.2 * rng.normal(size=(60, n_channels, 128))]
    trials = arrays(np.concatenate(copies), np.arange(120) % 2, 128)
    assert (trials.copies[:60] == trials.copies[60:]).mean() > 0.9
    assert len(set(trials.copies[:60])) == 60 and "copies" in kinds(evaluate(trials))


@pytest.mark.parametrize("band", [(0.5, 40), (8, 30), (8, 13)])
def test_noise_beside_the_band_of_the_trials_hides_no_copy(band, rng):
    x = filtfilt(*butter(4, band, "bandpass", fs=128), background(rng, 300, 4, 256))
    x = np.concatenate([x, x * rng.choice([-1, 2]) + 0.25 * x.std() * rng.normal(size=x.shape)])
    copies = arrays(x, np.arange(600) % 2, 128).copies
    assert (copies[:300] == copies[300:]).mean() > 0.98 and len(set(copies[:300])) == 300


def test_one_artefact_in_two_people_does_not_join_them_but_many_copies_do(rng):
    x, rows = background(rng, 400, 4, 128), np.arange(400)
    x[100] = x[0] + 0.05 * x[100]
    assert arrays(x, rows % 2, 128, rows // 40).copies is None
    x[200:210] = x[1:11] + 0.05 * x[200:210]
    assert len(set(arrays(x, rows % 2, 128, rows // 40).copies)) == 389


@pytest.mark.parametrize("target", [{"target": "y"}, {}], ids=["number", "class"])
def test_many_copies_of_a_persons_only_trial_of_a_value_are_no_evoked_response(target, rng):
    rows = np.arange(320) % 40
    x = background(rng, 40, 4, 128)[rows] + 0.1 * rng.normal(size=(320, 4, 128))
    y = rng.normal(size=40)[rows] if target else rows % 2
    copies = arrays(x, y, 128, rows // 2, **target).copies
    assert len(set(copies)) == 40 and (copies == copies[rows]).all()


def test_the_responses_to_a_spellers_many_codes_are_no_copies(rng):
    y = np.arange(240) % 40
    x = background(rng, 240, 4, 128) + 2 * rng.choice([-1, 1], (40, 1, 128))[y]
    assert arrays(x, y, 128).copies is None


@pytest.mark.parametrize("what", ["evoked", "code", "mains", "ssvep", "blinks"])
def test_what_trials_share_for_other_reasons_is_no_copy(what, rng):
    y, x, phases = np.arange(240) % 4, background(rng, 240, 4, 128), rng.random((240, 1))
    x += (
        6
        * {
            "evoked": np.hanning(128) * np.sin(2 * np.pi * (2 + y[:, None]) * TIMES),
            "code": rng.choice([-1, 1], (4, 128))[y],
            "mains": np.sin(2 * np.pi * (50 * TIMES + phases)),
            "ssvep": np.sin(2 * np.pi * (8 + np.arange(240)[:, None] % 24) * TIMES),
            "blinks": 3 * np.exp(-(((TIMES - phases) / 0.08) ** 2)),
        }[what][:, None]
    )
    assert arrays(x, y, 128).copies is None


@pytest.mark.slow
@pytest.mark.parametrize("family", LEAKY_FAMILIES)
def test_null_studies_are_rarely_claimed_and_effects_are_found(family):
    null, effect = (
        run(leaky, [replace(draw_design(seed, has), family=family) for seed in range(n)])
        for has, n in ((False, 30), (True, 10))
    )
    assert null.better_than_chance.sum() <= 2 and effect.better_than_chance.sum() >= 3


def test_a_claim_without_ids_says_what_it_assumes_and_clusters_get_a_caution(rng):
    people = rng.permutation(np.arange(400) % 20)
    x = background(rng, 400, 4, 128)
    result = evaluate(arrays(x * rng.lognormal(0, 0.8, (20, 4, 1))[people], people % 2, 128))
    assert "clusters" in kinds(result)
    x[people % 2 == 1] *= 2
    result = evaluate(arrays(x, people % 2, 128))
    assert "assumes independent trials" in repr(result) and "clusters" not in kinds(result)
    assert "assumes" not in repr(evaluate(arrays(x, people % 2, 128, np.arange(400) // 100)))


@pytest.mark.parametrize("varies", [False, True])
def test_sessions_in_order_are_judged_like_one_file(varies, rng):
    people, places = np.divmod(np.arange(240), 20)
    y, x = (places // 10 + varies * people) % 2, background(rng, 240, 2, 128)
    x *= np.exp(y if varies else places / 10)[:, None, None]
    for ids in ({"sessions": places // 10, "start": places % 10 * 1.0}, {"start": places * 1.0}):
        result = evaluate(arrays(x, y, 128, people, **ids), evaluation="cross_subject")
        assert result.metrics["better_than_chance"] == varies != ("order" in kinds(result))


def test_paired_averages_get_their_claim(rng):
    y = np.arange(52) % 2
    trials = arrays(
        background(rng, 52, 2, 128) * (1 + y[:, None, None]), y, 128, np.arange(52) // 2
    )
    result = evaluate(trials, evaluation={"name": "cross_subject", "folds": 5})
    assert result.metrics["better_than_chance"] and "one order" in repr(result)

"""One design for each caution, through every command that does not say why it skips it."""

import numpy as np
import pytest

import lspnet
from lspnet.evaluation.cautions import CAUTIONS

TIMES, NAMES = np.arange(128) / 128, ["Fp1", "Fp2", "C3", "O1"]
ALTERNATING, HALVES = np.arange(80) % 2, np.arange(80) // 40
KFOLD = {"name": "kfold", "folds": 2}
# These need files, recordings, saved weights or a model of the user's, and have tests beside those.
ELSEWHERE = {
    *("repeated_names", "missing_class", "cut_by_labels", "little_background", "constant"),
    *("unknown_class", "absent_class", "unknown_weights", "trained_on_test", "unit", "misfit"),
    *("filter", "baseline", "window", "before_event", "repairs"),
}


def trials(x, y, **options):
    return lspnet.Trials.from_arrays(x, y, 128, ch_names=NAMES, **options)


def with_wave(x, freq, channels):
    phases = np.random.default_rng(1).random((40, 1, 1))
    x[1::2, :channels] += 4 * np.sin(2 * np.pi * (freq * TIMES + phases))
    return trials(x, ALTERNATING)


DESIGNS = {
    "copies": lambda x: trials(np.tile(x[:40], (2, 1, 1)) + 0.1 * x[::-1], ALTERNATING),
    "sorted": lambda x: trials(x, HALVES),
    "too_few_units": lambda x: trials(x, HALVES, subjects=HALVES),
    "confound": lambda x: trials(
        x, (np.arange(80) % 20 < 3) ^ (np.arange(80) // 20 % 2), sessions=np.arange(80) // 20
    ),
    "no_comparison": lambda x: trials(x, ALTERNATING, confounds={"site": ALTERNATING}),
    "eyes": lambda x: with_wave(x, 2, 2),
    "high_frequencies": lambda x: with_wave(x, 55, 4),
    "order": lambda x: trials(
        x, np.arange(80) % 10 // 5, subjects=np.arange(80) // 10, start=np.arange(80) % 10 * 2.0
    ),
    "clusters": lambda x: trials(
        x * np.exp(2 * np.random.default_rng(2).standard_normal((16, 4, 1)))[np.arange(80) % 16],
        ALTERNATING,
    ),
}


def cautions_of(command, given, rng):
    quick = {"estimator": "hann", "model": "naive_bayes", "evaluation": KFOLD, "progress": False}
    if command == "evaluate":
        return lspnet.evaluate(given, **quick).metrics["cautions"]
    if command == "score":
        model = lspnet.evaluate(trials(rng.standard_normal((80, 4, 128)), ALTERNATING), **quick)
        return lspnet.score(model.model, given, progress=False).metrics["cautions"]
    if command == "decode":
        return lspnet.decode(given, evaluation=KFOLD, progress=False).cautions
    return lspnet.tfr(given, "hann", [10, 20], progress=False).test("0", "1").cautions


def test_every_caution_has_a_design():
    assert {caution.kind for caution in CAUTIONS} == DESIGNS.keys() | ELSEWHERE


@pytest.mark.parametrize(
    ("kind", "command"),
    [
        (caution.kind, command)
        for caution in CAUTIONS
        for command in ("evaluate", "score", "decode", "tfr")
        if caution.kind in DESIGNS and command not in caution.skipped
    ],
)
def test_each_command_raises_it(kind, command, rng):
    found = cautions_of(command, DESIGNS[kind](rng.standard_normal((80, 4, 128))), rng)
    assert kind in [caution["kind"] for caution in found]


def test_folds_of_people_get_equal_shares_of_each_class(rng):
    people = np.arange(80) // 4
    given = trials(rng.standard_normal((80, 4, 128)), (people % 4 == 0) * 1, subjects=people)
    for seed in range(5):
        data = [
            lspnet.DataModule(given, {"name": "cross_subject", "folds": 5}, fold, seed=seed)
            for fold in range(1, 6)
        ]
        assert [given.y[fold.test_rows].sum() for fold in data] == [4] * 5

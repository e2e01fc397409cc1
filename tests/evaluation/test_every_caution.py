"""One design for each caution, through every command that does not say why it skips it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from helpers import ROOT, save_trials
from sklearn.dummy import DummyClassifier

import lspnet
from lspnet.evaluation.cautions import CAUTIONS

TIMES, NAMES = np.arange(128) / 128, ["Fp1", "Fp2", "C3", "O1"]
ALTERNATING, HALVES = np.arange(80) % 2, np.arange(80) // 40
KFOLD = {"name": "kfold", "folds": 2}
BLOCKS = np.arange(80) // 10 % 2


class Design(NamedTuple):
    """Trials, and the options that go with them in whichever command has such options."""

    trials: lspnet.Trials
    evaluation: dict = {}  # noqa: RUF012
    options: dict = {}  # noqa: RUF012
    training: lspnet.Trials | None = None  # of a model that exists beforehand


def trials(x, y, **options):
    return lspnet.Trials.from_arrays(x, y, 128, ch_names=NAMES, **options)


def with_wave(x, freq, channels):
    phases = np.random.default_rng(1).random((40, 1, 1))
    x[1::2, :channels] += 4 * np.sin(2 * np.pi * (freq * TIMES + phases))
    return trials(x, ALTERNATING)


def one_file_each(x):
    for number in range(16):
        person, take = divmod(number, 2)
        (folder := Path("d", "xy"[person % 2])).mkdir(parents=True, exist_ok=True)
        name = f"{'abcdefgh'[person] * 2}_{take}.npz"
        save_trials(folder / name, x[5 * number :][:5], [person % 2] * 5, ch_names=NAMES)
    return lspnet.read_trials("d")


def with_a_bad_electrode(x):
    x = x[:, :1] + 0.3 * x
    clean = trials(x[::-1, :, ::-1].copy(), ALTERNATING)
    x[1::6, 2] *= 100
    return Design(trials(x, ALTERNATING), {}, {"preprocess": {"repair": True}}, clean)


def with_an_early_effect(x):
    x[1::2, :, :40] += 3 + 6 * np.sin(2 * np.pi * 10 * TIMES[:40])
    return trials(x, ALTERNATING, tmin=-0.5)


def along(x, y, start=None):
    return trials(
        x, y, sessions=np.arange(80) // 20, start=np.arange(80.0) if start is None else start
    )


def with_long_events(x):
    x[is_event := np.arange(80) % 20 > 5] *= 5
    given = along(x, is_event * 1)
    return Design(given, {"event": "1"}, training=given)


def cut_where_labels_change(x):
    given = along(x, BLOCKS, np.arange(80.0) + 5 * (np.arange(80) // 10))
    smooth = x[::-1] * (1 + 0.1 * BLOCKS[:, None, None])
    return Design(given, {}, {"context": "both"}, along(smooth, BLOCKS))


def of_unknown_weights(x):
    stored = lspnet.load(path := str(ROOT / "tests/stored/format_3_deep"))
    x = x[:, : len(stored.ch_names), : stored.spec.n_times]
    given = lspnet.Trials.from_arrays(x, ALTERNATING, 128, ch_names=stored.ch_names)
    return Design(given, {}, {"model": {"init": path, "epochs": 1}})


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
    "unit": lambda x: Design(trials(x, BLOCKS, sessions=np.arange(80) // 10), {"unit": "trial"}),
    "repeated_names": one_file_each,
    "missing_class": lambda x: Design(
        trials(x, ALTERNATING * (np.arange(80) < 60), subjects=np.arange(80) // 30),
        {"per_subject": True},
    ),
    "cut_by_labels": cut_where_labels_change,
    "little_background": with_long_events,
    "repairs": with_a_bad_electrode,
    "unknown_class": lambda x: trials(x, np.arange(80) % 3),
    "absent_class": lambda x: Design(
        trials(x, ALTERNATING), training=trials(x[:, ::-1], np.arange(80) % 3)
    ),
    "misfit": lambda x: Design(
        trials(x.cumsum(2).cumsum(2) + 30 * np.sin(2 * np.pi * 30 * TIMES), ALTERNATING),
        options={"estimator": "lsp_hats"},
    ),
    "filter": lambda x: trials(x, ALTERNATING, l_freq=4),
    "baseline": lambda x: trials(x, ALTERNATING, baseline=[0, 0.5]),
    "window": lambda x: Design(trials(x, ALTERNATING), options={"estimator": "hann"}),
    "before_event": with_an_early_effect,
    "constant": lambda x: Design(
        trials(x, ALTERNATING), options={"estimator": "none", "model": DummyClassifier()}
    ),
    "unknown_weights": of_unknown_weights,
    "trained_on_test": lambda x: Design(given := trials(x, ALTERNATING), training=given),
}


def cautions_of(command, kind, rng):
    design = DESIGNS[kind](rng.standard_normal((80, 4, 128)))
    given, evaluation, options, training = design if isinstance(design, Design) else Design(design)
    quick = {"estimator": "hann", "model": "naive_bayes"} if "model" not in options else {}
    run = {"evaluation": KFOLD | evaluation, "progress": False}
    if command == "evaluate":
        if kind == "trained_on_test":
            lspnet.evaluate(training, estimator="hann", model={"epochs": 1}, **run).model.save(
                "a.pt"
            )
            quick = {"model": {"init": "a.pt", "epochs": 1}}
        return lspnet.evaluate(given, **quick | options, **run).metrics["cautions"]
    if command == "score":
        if kind == "unknown_weights":
            model = options["model"]["init"]
        else:
            others = (
                given
                if kind == "misfit"
                else trials(rng.standard_normal((80, 4, 128)), ALTERNATING)
            )
            model = lspnet.evaluate(training or others, **quick | options, **run).model
        unit = {"unit": evaluation.get("unit", "auto")}
        return lspnet.score(model, given, evaluation=unit, progress=False).metrics["cautions"]
    if command == "decode":
        at = "time_frequency" if options.get("estimator", "none") != "none" else "time"
        options = {key: value for key, value in options.items() if value != "none"}
        if kind == "trained_on_test":
            given, options["test"], run["evaluation"] = training[:40], given, None
        return lspnet.decode(given, at, **options, **run).cautions
    power = lspnet.tfr(given, **{"estimator": "hann"} | options, freqs=[10, 20], progress=False)
    return power.test(*given.class_names).cautions


def test_every_caution_has_a_design():
    assert {caution.kind for caution in CAUTIONS} == DESIGNS.keys()


@pytest.mark.parametrize(
    ("kind", "command"),
    [
        (caution.kind, command)
        for caution in CAUTIONS
        for command in ("evaluate", "score", "decode", "tfr")
        if command not in caution.skipped
    ],
)
def test_each_command_raises_it(kind, command, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert kind in [caution["kind"] for caution in cautions_of(command, kind, rng)]


def test_folds_of_people_get_equal_shares_of_each_class(rng):
    people = np.arange(80) // 4
    given = trials(rng.standard_normal((80, 4, 128)), (people % 4 == 0) * 1, subjects=people)
    for seed in range(5):
        data = [
            lspnet.DataModule(given, {"name": "cross_subject", "folds": 5}, fold, seed=seed)
            for fold in range(1, 6)
        ]
        assert [given.y[fold.test_rows].sum() for fold in data] == [4] * 5

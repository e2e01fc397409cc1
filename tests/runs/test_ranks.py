"""Two ranks that do not share the run folder, as on nodes with local disks."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import graded, read_predictions, rhythms, save_trials
from processes import Command

import lspnet

TRAIN = "train data.path=../a.npz estimator=hann model.epochs=6 evaluation.repeats=2"
RANKS = "trainer.accelerator=cpu trainer.devices=2"


def die_in(last_epoch):
    from lspnet.models.networks import callbacks

    def tell_or_die(self, epoch):
        print("epoch", epoch)
        if epoch == last_epoch and self.context.name == "fold_2":
            os._exit(9)

    callbacks._SECONDS_BETWEEN_SAVES, callbacks._TIME_TO_SAVE = 0, 1e9
    callbacks.Epochs.tell = tell_or_die


def run_ranks(folder, last_epoch=0, *options):
    """Each rank works in a folder of its own. Returns the statuses, and what the first printed."""
    (meeting := Path("meeting").absolute()).unlink(missing_ok=True)
    words, ranks = [*f"{TRAIN} {RANKS} hydra.run.dir={folder}".split(), *options], []
    for rank in "01":
        Path(rank).mkdir(exist_ok=True)
        environment = {"WORLD_SIZE": "2", "LSPNET_RENDEZVOUS": meeting.as_uri(), "RANK": rank}
        prepare = partial(die_in, last_epoch)
        ranks.append(Command(*words, folder=rank, environment=environment, prepare=prepare))
    done = [rank.wait(200) for rank in ranks]
    return [rank.returncode for rank in done], done[0].stdout


@pytest.mark.usefixtures("cli")
@pytest.mark.slow
def test_they_resume_to_the_predictions_of_an_unbroken_run():
    x, y = rhythms(amplitude=0.5)
    save_trials("a.npz", x, y)
    assert run_ranks("whole")[0] == [0, 0] and run_ranks("run", last_epoch=3)[0] == [9, 9]
    assert Path("0/run/epochs/folds-2.ckpt").exists() and not list(Path("1").rglob("*pt"))
    statuses, printed = run_ranks("run")
    assert statuses == [0, 0] and printed.partition("epoch")[2].startswith(" 4")
    assert read_predictions(Path("0/run")).equals(read_predictions(Path("0/whole")))
    np.testing.assert_array_equal(
        *(lspnet.load(f"0/{f}").predict_proba(x) for f in ("run", "whole"))
    )


@pytest.mark.slow
def test_they_predict_a_number_as_one_process_does(cli):
    save_trials("a.npz", *graded())
    assert run_ranks("run", 0, "data.target=y")[0] == [0, 0]
    cli(*TRAIN.replace("../", "").split(), "data.target=y", "hydra.run.dir=alone")
    ranks, alone = (read_predictions(Path(folder)).predicted for folder in ("0/run", "alone"))
    np.testing.assert_allclose(ranks, alone, atol=0.05)

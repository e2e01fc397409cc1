"""Public recordings, from the folder in LSPNET_DATA."""

import shlex
from pathlib import Path

import pytest
from helpers import read_metrics

FORMATS = {
    "edf/test.edf": (3072, 512),
    "edf/test_uneven_samp.edf": (11000, 100),
    "edf/chtypes_edf.edf": (1000, 200),
    "edf/test_utf8_annotations.edf": (2000, 200),
    "bdf/test.bdf": (2048, 2048),
    "bdf/test_bdf_stim_channel.bdf": (5000, 500),
    "gdf/test_1ch.gdf": (4500, 150),
    "brainvision/test.vhdr": (7900, 1000),
    "eeglab/test_raw_2021.set": (1281, 128),
    "eeglab/test_raw_chanloc.set": (385, 128),
    "eeglab/test_raw_hdf5.set": (256, 1024),
    "eeglab/test_epochs*.set": (8, 50),
    "fif/test_bin_raw.fif": (7900, 1000),
    "fif/S001R04-epo.fif": (193, 160),
    "fieldtrip/epoched_v7*.mat": (8, 400),
    "fieldtrip/raw_v7*.mat": (2001, 400),
    "bids/tiny_bids": (10000, 5000),
}


@pytest.mark.parametrize("pattern", FORMATS)
@pytest.mark.slow
def test_a_format_opens_with_its_length_and_rate(cli, real_data, pattern):
    paths = list((real_data / "formats").glob(pattern))
    assert paths
    for path in paths:
        assert "{} samples at {} Hz".format(*FORMATS[pattern]) in cli(
            "inspect", f"data.path={path}"
        )


@pytest.mark.slow
def test_openbci_has_eight_eeg_columns_and_its_rate_in_a_comment(cli, real_data):
    printed = cli("inspect", f"data.path={real_data}/formats/openbci")
    eeg = next(line for line in printed.splitlines() if line.startswith("EEG"))
    assert "at 250 Hz" in printed and eeg.count("EXG") == len(eeg.split(",")) == 8


@pytest.fixture
def train(cli, real_data):
    def run(path, arguments):
        cli("train", f"data.path={real_data / path}", *arguments.split(), "hydra.run.dir=run")
        return read_metrics(Path("run"))

    return run


@pytest.mark.slow
def test_seizure_bayes_on_bonn(train):
    options = "data=bonn experiment=seizure_bayes features.select=4 evaluation.repeats=3"
    assert train("bonn", options)["accuracy"] >= 0.99


@pytest.mark.slow
def test_seizure_best_on_bonn(train):
    options = "data=bonn data.classes=A-B-C-D-E experiment=seizure_best evaluation.repeats=1"
    assert train("bonn", f"{options} keep=scores")["accuracy"] >= 0.94


@pytest.mark.slow
def test_imagery_best_on_three_subjects(train):
    metrics = train("eegmmidb", "data=eegmmidb data.subjects=[1,2,3] experiment=imagery_best")
    assert metrics["n_trials"] == 135 and metrics["roc_auc"] > 0.7


@pytest.mark.slow
def test_erp_best_on_a_headband_accounts_for_every_marker(train):
    metrics = train(
        "muse_n170", "data.events={house:1,face:2} data.tmin=0 data.tmax=0.5 experiment=erp_best"
    )
    data = metrics["data"]
    assert data["sfreq"] == 256 and data["n_trials"] + sum(data["dropped"].values()) == 1174
    assert metrics["balanced_accuracy"] >= 0.6


@pytest.mark.slow
def test_the_command_that_inspect_prints_finds_the_n170(cli, real_data):
    printed = cli("inspect", f"data.path={real_data}/muse_n170").splitlines()
    command = printed[printed.index("To train on them:") + 1]
    cli(*shlex.split(command)[1:], "hydra.run.dir=run")
    assert read_metrics(Path("run"))["roc_auc"] >= 0.70


@pytest.mark.parametrize(
    ("path", "options", "kind"),
    [
        ("eegmmidb", "data=eegmmidb evaluation=kfold evaluation.per_subject=true", "eyes"),
        (
            "suite/schizophrenia.npz",
            "evaluation=cross_subject evaluation.folds=5",
            "high_frequencies",
        ),
    ],
)
@pytest.mark.slow
def test_the_known_impostors_are_named(train, path, options, kind):
    metrics = train(path, f"{options} estimator=none model=naive_bayes")
    assert kind in [caution["kind"] for caution in metrics["cautions"]]

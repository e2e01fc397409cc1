"""Files and tables as labs have them."""

from pathlib import Path

import numpy as np
import pytest
from recordings import write_brainvision, write_edf

import lspnet
from lspnet.data.meaning.classes import one_spelling
from lspnet.evaluation.covariates import as_numbers

AGES = ["61,5", "70", "58,25", "66", "81", "73,5", "n/a", "69"]


def test_bci2000_gets_its_gains_offsets_and_names(cli, rng):
    rest = (
        "\r\n[ State Vector Definition ] \r\nStimulusCode 8 0 0 0\r\n[ Parameter Definition ] \r\n"
        "Source int SamplingRate= 128Hz 128 1 4000 // rate\r\n"
        "Source floatlist SourceChGain= 2 0.5 0.002mV 1 % % // gains\r\n"
        "Source floatlist SourceChOffset= 2 10 0 0 % % // offsets\r\n"
        "Source list ChannelNames= 2 C3 C4 // names\r\n\r\n"
    )
    first = "HeaderLen= {:5d} SourceCh= 2 StatevectorLen= 1"
    frames = np.zeros(1280, [("x", "<i2", 2), ("code", "u1")])
    frames["x"], frames["code"][128::128] = rng.integers(-99, 99, (1280, 2)), np.arange(9) % 2 + 1
    header = first.format(len(first.format(0) + rest)) + rest
    Path("S001R01.dat").write_bytes(header.encode() + frames.tobytes())
    trials = lspnet.read_trials("S001R01.dat", tmin=0, tmax=1)
    assert (trials.ch_names, len(trials)) == (["C3", "C4"], 9)
    expected = (frames["x"][128:256] - [10, 0]) * [0.5e-6, 2e-6]
    np.testing.assert_allclose(trials.get_data()[0], expected.T, rtol=1e-5)


def test_time_zero_of_brainvision_is_no_class(cli, rng):
    path = Path("a.vhdr")
    write_brainvision(path, 1e-5 * rng.standard_normal((2, 1280)), [])
    marks = ["Time 0,,129", "Stimulus,S  1,129", "Time 0,,513", "Stimulus,S  2,513"]
    with path.with_suffix(".vmrk").open("a") as file:
        file.writelines(f"\nMk{k}={mark},1,0" for k, mark in enumerate(marks, 2))
    assert len(lspnet.read_trials(path, tmin=0, tmax=0.5).class_names) == 2


def test_participants_give_labels_in_a_folder_that_is_not_bids(cli, rng):
    for person in range(4):
        write_edf(Path(f"sub-0{person}.edf"), 1e-5 * rng.standard_normal((2, 768)))
    rows = "".join(f"sub-0{person}\t{'ab'[person % 2]}\n" for person in range(4))
    Path("participants.tsv").write_text(f"participant_id\tgroup\n{rows}")
    assert lspnet.read_trials(".", window=2, labels="group").class_names == ["a", "b"]


def test_a_covariate_is_numbers_or_categories_and_never_numbers_as_categories():
    np.testing.assert_equal(as_numbers(np.array(AGES), "age")[[0, 2, 6]], [61.5, 58.25, np.nan])
    assert as_numbers(np.array(["1", "2", "2b", "3"]), "stage") is None
    with pytest.raises(lspnet.UsageError, match=r"age holds '89\+'"):
        as_numbers(np.array([*AGES, "89+"]), "age")


def test_a_full_stop_makes_no_new_class():
    spellings, warnings = one_spelling(["seizure"] * 5 + ["seizure.", "1.", "1.5"])
    assert spellings["seizure."] == "seizure" and spellings["1.5"] == "1.5" and warnings

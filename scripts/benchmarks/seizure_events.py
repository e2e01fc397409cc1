"""Scores seizures by events: experiment=auto beside Welch with a forest, under the same rules."""

import argparse
from pathlib import Path
from typing import Any

import mne
import numpy as np
from peers import PEERS
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import lspnet

_BONN_RATE, _SEGMENTS = 173.61, 50  # 20 minutes
_COLUMNS = ("sensitivity", "precision", "f1", "false_alarms_per_day", "latency", "background_hours")


def joined_from_bonn(folder: Path) -> lspnet.Trials:
    """Make eight recordings of sets A to D, each with two seizures of two segments from set E."""
    segments = lspnet.read_trials(folder / "bonn", name="bonn", classes="ABCD-E")
    x, rng, raws = segments.get_data()[:, 0], np.random.default_rng(0), []
    calm, ictal = (rng.permutation(x[segments.y == label]) for label in (0, 1))
    seconds, info = x.shape[1] / _BONN_RATE, mne.create_info(["EEG"], _BONN_RATE, "eeg")
    for number, own in enumerate(calm.reshape(-1, _SEGMENTS, x.shape[1])):
        places = rng.integers([5, 30], [20, 45])
        own[np.r_[places, places + 1]] = ictal[4 * number : 4 * number + 4]
        raw = mne.io.RawArray((own - own.mean(1, keepdims=True)).reshape(1, -1), info)
        raws.append(raw.set_annotations(mne.Annotations(places * seconds, 2 * seconds, "seizure")))
    return lspnet.read_trials(raws, window=4, background="background")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="laid out as in docs/results.md")
    folder = parser.parse_args().folder
    mne.set_log_level("error")
    studies = {
        "`seizures`": (lspnet.read_trials(folder / "suite/seizures", window=5), "cross_subject"),
        "joined from Bonn": (joined_from_bonn(folder), "kfold"),
    }
    print(f"| data | model | {' | '.join(_COLUMNS)} | constant alarm's F1 |\n" + "|---" * 9 + "|")
    for name, (trials, split) in studies.items():
        peer, sfreq = PEERS["Welch + forest"], trials.sfreq
        welch = FunctionTransformer(lambda x, peer=peer, sfreq=sfreq: peer(x, sfreq)[0])
        models: dict[str, Any] = {
            "`auto`": {"experiment": "auto"},
            "Welch + forest": {"model": make_pipeline(welch, peer(trials.x[:1], sfreq)[1])},
        }
        evaluation = {
            "name": split,
            "folds": 5 if split == "cross_subject" else 4,
            "event": "seizure",
        }
        for title, options in models.items():
            found = lspnet.evaluate(trials, **options, evaluation=evaluation, progress=False)
            events = found.metrics["events"]
            cells = [f"{events[key]:.2f}" for key in (*_COLUMNS, "f1_of_a_constant_alarm")]
            print(f"| {name} | {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

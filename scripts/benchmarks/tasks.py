"""The tasks of the benchmark: where each lies in the data folder, and how it is split."""

from pathlib import Path

from lspnet.cli.config import normalise, train_config
from lspnet.runs.config import RunConfig, check_config

_EACH_SESSION = "evaluation=cross_session evaluation.per_subject=true"
_NEW_SUBJECTS = "evaluation=cross_subject evaluation.folds=5"
TASKS = {
    "imagery_2b": ("suite/imagery_2b.npz", _EACH_SESSION),
    # Below 8 Hz, the gaze tells the classes apart.
    "eegmmidb": (
        "eegmmidb",
        "data=eegmmidb data.tmin=0.5 preprocess.l_freq=8 evaluation=kfold "
        "evaluation.per_subject=true",
    ),
    "ssvep": ("suite/ssvep.npz", _EACH_SESSION),
    "arithmetic": ("suite/arithmetic.npz", _NEW_SUBJECTS),
    "schizophrenia": ("suite/schizophrenia.npz", _NEW_SUBJECTS),
    "uci_pictures": ("uci_pictures/trials.npz", f"data.tmax=0.5 {_NEW_SUBJECTS}"),
    "muse_n170": (
        "muse_n170",
        "data.events={house:1,face:2} data.tmin=0 data.tmax=0.5 evaluation=kfold",
    ),
    "bonn": ("bonn", "data=bonn data.classes=A-B-C-D-E evaluation=kfold"),
    "cvep": ("suite/cvep.npz", "evaluation=kfold evaluation.per_subject=true"),
    "speller": ("suite/speller.npz", "evaluation=kfold"),
    "dementia": ("suite/dementia.npz", _NEW_SUBJECTS),
    "faces": ("suite/faces.npz", _NEW_SUBJECTS),
    "seizures": ("suite/seizures", f"data.window=5 {_NEW_SUBJECTS}"),
}
NUMBER_TASKS = {
    "anaesthesia": ("suite/anaesthesia.npz", f"data.target=y {_NEW_SUBJECTS}"),
    "mmse": ("suite/dementia.npz", f"data.target=mmse {_NEW_SUBJECTS}"),
}


def task_config(name: str, folder: Path, *options: str) -> RunConfig:
    path, given = (TASKS | NUMBER_TASKS)[name]
    overrides = [f"data.path={folder / path}", *given.split(), *options]
    return check_config(train_config(normalise(overrides)))


def metric_for(n_classes: int) -> str:
    return {0: "r2", 2: "roc_auc"}.get(n_classes, "balanced_accuracy")

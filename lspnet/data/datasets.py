"""The named data sets."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lspnet.errors import UsageError, import_extra, listing, unknown
from lspnet.lsp import LSPParameters, simulate

from .config import DataConfig, as_list
from .names import subject_matches
from .readers.files import existing_path, visible_files
from .readers.mne_formats import from_raw
from .readers.reading import Reader, apply_rules
from .recording import Event, Recording

# Table 2 of Anderson and Sandsten 2020. Each trial's carrier lies within 2 Hz of its class's.
SIMULATED_CLASSES = {
    "class_1": LSPParameters(100, 400, 0.21, 800, 60000, 20),
    "class_2": LSPParameters(100, 1000, 0.18, 1000, 60000, 14),
    "class_3": LSPParameters(100, 800, 0.24, 8000, 60000, 8),
}
_BONN_SETS = dict(zip("ZONFS", "ABCDE", strict=True))
_BONN_FILE = re.compile(r"([ZONFS])\d{3}\.txt", re.IGNORECASE)
_EEGMMIDB_FILE = re.compile(r"(S\d{3})R(\d\d)\.edf", re.IGNORECASE)
# What T1 and T2 mean in each run of PhysioNet's set; runs 1 and 2 are rest only.
_EEGMMIDB_TASKS = {
    run: ("left", "right") if run % 4 in (3, 0) else ("fists", "feet") for run in range(3, 15)
}

Found = tuple[Iterator[Recording], DataConfig]


def simulated(config: DataConfig) -> Found:
    if config.path:
        raise UsageError("data=simulated reads no files. Leave out data.path, or use data=files.")
    rng = np.random.default_rng(config.seed)
    classes = SIMULATED_CLASSES.values()
    x = np.concatenate(
        [simulate(p, config.n_trials, 256, 512, jitter=2, seed=rng) for p in classes]
    )
    x += config.noise * rng.standard_normal(x.shape)
    events = [Event(name) for name in SIMULATED_CLASSES for _ in range(config.n_trials)]
    return iter([Recording(x[:, None], 512.0, events=events, name="simulated")]), config


def looks_like_bonn(files: list[Path]) -> bool:
    return len(files) > 1 and all(
        _BONN_FILE.fullmatch(file.name) and file.parent.name.upper() == file.name[0].upper()
        for file in files
    )


def bonn(config: DataConfig, default_classes: str | None = "A-E") -> Found:
    if not config.path:
        raise UsageError(
            "data=bonn needs data.path: the folder of the Bonn sets Z, O, N, F and S "
            "(Andrzejak et al. 2001), which may not be redistributed."
        )
    root = existing_path(config.path)
    by_set: dict[str, list[Path]] = {}
    for file in visible_files(root):
        if match := _BONN_FILE.fullmatch(file.name):
            by_set.setdefault(_BONN_SETS[match[1].upper()], []).append(file)
    task = (config.classes or default_classes or "-".join(sorted(by_set)) or "A").upper()
    letters = task.replace("-", "")
    if not re.fullmatch(r"[A-E]+(-[A-E]+)*", task) or len(set(letters)) < len(letters):
        raise UsageError(
            f"data.classes={task} is not valid. Join the sets A to E with hyphens between "
            "classes, each set once: A-E, ABCD-E, AB-CD-E."
        )
    if missing := [
        f"{new} ({old}001.txt)"
        for old, new in _BONN_SETS.items()
        if new in letters and new not in by_set
    ]:
        raise UsageError(f"{root} lacks the Bonn sets {listing(missing)}. Check data.path.")

    def recordings() -> Iterator[Recording]:
        for name in task.split("-"):
            for file in (file for letter in name for file in by_set[letter]):
                samples = Reader(config).read(file).samples
                ids = {"name": file.name, "folder": name, "sessions": "all"}
                yield Recording(samples, 173.61, class_order=task.split("-"), **ids)  # type: ignore

    return recordings(), config


def looks_like_eegmmidb(files: list[Path]) -> bool:
    return all(_EEGMMIDB_FILE.fullmatch(file.name) for file in files)


def eegmmidb(config: DataConfig) -> Found:
    runs = config.runs or [4, 8, 12]
    if not set(runs) <= set(_EEGMMIDB_TASKS):
        raise UsageError(f"data.runs={runs} is not valid: the runs with tasks are 3 to 14.")
    wanted = as_list(config.subjects)
    if config.path:
        files = visible_files(existing_path(config.path))
    else:
        files = _download_eegmmidb(wanted or [str(number) for number in range(1, 11)], runs)
    chosen = [
        (file, match[1].upper(), int(match[2]))
        for file in files
        if (match := _EEGMMIDB_FILE.fullmatch(file.name))
        and int(match[2]) in runs
        and (not wanted or any(subject_matches(match[1], one) for one in wanted))
    ]
    if not chosen:
        raise UsageError(
            f"{config.path} has no file like S001R04.edf for these subjects and runs {runs}. "
            "Check data.path, data.subjects and data.runs."
        )

    def recordings() -> Iterator[Recording]:
        for file, subject, run in chosen:
            recording = Reader(config).read(file)
            names = dict(zip(("T0", "T1", "T2"), ("rest", *_EEGMMIDB_TASKS[run]), strict=True))
            events = [
                replace(e, label=names.get(e.label, e.label), code=e.label)
                for e in recording.events
            ]
            yield replace(recording, events=events, subjects=subject, sessions=f"R{run:02}")

    tasks = list(dict.fromkeys(name for run in runs for name in _EEGMMIDB_TASKS[run]))
    tmax = 3.0 if config.tmax is None else config.tmax
    return recordings(), replace(config, events=config.events or tasks, tmax=tmax)


def _download_eegmmidb(subjects: list[str], runs: list[int]) -> list[Path]:
    from mne.datasets import eegbci

    try:
        numbers = [int(subject.upper().removeprefix("S")) for subject in subjects]
        paths = eegbci.load_data(numbers, runs, update_path=False, verbose="error")
    except (OSError, ValueError) as error:
        raise UsageError(
            f"Could not download the PhysioNet recordings ({str(error)[:200]}). Check the network "
            "and data.subjects (1 to 109), or point data.path at a local copy."
        ) from error
    return [Path(path) for path in paths]


def moabb(config: DataConfig) -> Found:
    catalogue = import_extra("moabb.datasets.utils", "moabb")
    known = {cls.__name__: cls for cls in catalogue.dataset_list}
    if config.dataset not in known:
        raise unknown("data.dataset", config.dataset, sorted(known))
    dataset = known[config.dataset]()
    wanted = as_list(config.subjects)
    subjects = [s for s in dataset.subject_list if not wanted or str(s) in wanted]

    def recordings() -> Iterator[Recording]:
        for subject in subjects:
            try:
                sessions = dataset.get_data([subject])[subject]
            except OSError as error:
                raise UsageError(
                    f"MOABB could not fetch {config.dataset} ({str(error)[:200]}). "
                    "Check the network."
                ) from error
            for session, runs in sessions.items():
                for run, raw in runs.items():
                    name = f"subject {subject}, session {session}, run {run}"
                    recording = apply_rules(from_raw(raw), config)
                    # MOABB moves each onset to the start of its interval, which suits windows.
                    sfreq = raw.info["sfreq"]
                    moved = 0 if config.window else int(start * sfreq) / sfreq
                    recording.events = [
                        replace(e, onset=e.onset - moved) if e.label in dataset.event_id else e
                        for e in recording.events
                    ]
                    yield replace(recording, name=name, subjects=str(subject), sessions=session)

    start, stop = dataset.interval
    codes = {name: [name, *map(str, np.ravel(code))] for name, code in dataset.event_id.items()}
    return recordings(), replace(
        config,
        events=config.events or dict(codes),
        tmin=start if config.tmin is None else config.tmin,
        tmax=stop if config.tmax is None else config.tmax,
    )

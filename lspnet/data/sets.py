"""Several data sets in one study: what they have in common, and who is the same person."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lspnet.errors import UsageError, listing
from lspnet.grouping import is_pure, numbered

from .config import DataConfig
from .cutting.epoching import Cutter
from .cutting.screening import screen
from .entry import as_recording
from .meaning.ids import session_of
from .names import electrode_keys
from .trials import DATASET, InputSpec, ReadingLog, Trials

_UNLIKE_SIZES = 10


def names_of(paths: Sequence[str]) -> list[str]:
    """Return the shortest ends of the paths that tell them apart."""
    parts = [(*Path(path).parent.parts, Path(path).stem or "set") for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        if len(set(names := ["/".join(part[-depth:]) for part in parts])) == len(paths):
            return names
    if len(set(paths)) < len(paths):
        raise UsageError(f"data.path names a data set twice: {listing(paths)}. Leave one out.")
    return list(paths)


def _common_spec(sets: dict[str, Trials]) -> InputSpec:
    specs = [trials.spec for trials in sets.values()]
    shared = set.intersection(*(set(electrode_keys(spec.ch_names)) for spec in specs))
    names = [
        n
        for n, key in zip(specs[0].ch_names, electrode_keys(specs[0].ch_names), strict=True)
        if key in shared
    ]
    sfreq, start = min(spec.sfreq for spec in specs), max(spec.tmin for spec in specs)
    n_times = int((min(s.tmin + s.n_times / s.sfreq for s in specs) - start) * sfreq + 1e-6)
    if not names or n_times < 1:
        raise UsageError(
            f"The data sets {listing(sets)} share no {'stretch of time' if names else 'channel'}. "
            "Give them the same names for their channels, and the same data.tmin and data.tmax."
        )
    first = specs[0].with_channels(names)
    unit = first.unit if all(spec.unit for spec in specs) else ""
    return InputSpec(
        tuple(names),
        sfreq,
        n_times,
        start,
        cleaning=first.cleaning,
        unit=unit,
        types=first.types,
        positions=first.positions,
    )


def joined(sets: dict[str, Trials], config: DataConfig) -> Trials:
    """Bring the sets to their common channels, rate and times, and match their classes by name."""
    spec, log, parts = _common_spec(sets), ReadingLog(), list[tuple[np.ndarray, np.ndarray]]()
    class_names = list(dict.fromkeys(name for t in sets.values() for name in t.class_names))
    titles = [
        title
        for title in next(iter(sets.values())).table
        if all(title in t.table for t in sets.values())
    ]
    columns: dict[str, list[np.ndarray]] = {
        title: [] for title in titles if title not in ("copy", "digest")
    }
    for name, trials in sets.items():
        cut = Cutter(DataConfig(), spec, needs_labels=False).cut(recording := as_recording(trials))
        places = np.array([*map(class_names.index, trials.class_names), -1])
        table = dict(trials.table, file=np.char.add(f"{name}/", trials.files))
        table["session"] = np.where(trials.sessions == trials.files, table["file"], trials.sessions)
        table["row"] = trials.rows + log.n_events
        if trials.groups is not None:
            table["group"] = trials.groups + sum(len(part[1]) for part in parts)
        for title, values in columns.items():
            values.append(table[title])
        parts.append((cut.x[:], places[trials.y] if class_names else trials.y))
        log.n_events += trials.log.n_events
        log.dropped += Counter(trials.dropped)
        log.spans |= {f"{name}/{file}": spans for file, spans in trials.log.spans.items()}
        log.repeated_names += trials.log.repeated_names
        log.warnings += [f"{name}: {text}" for text in (*trials.warnings, *recording.notes)]
        if lost := len(trials.spec.ch_names) - len(spec.ch_names):
            log.warnings.append(f"{name}: {lost} channel(s) that another set lacks were left out.")
        if trials.spec.n_times / trials.spec.sfreq > (spec.n_times + 1) / spec.sfreq:
            log.warnings.append(f"{name}: its trials were cut to the times that all sets have.")
        if missing := set(class_names) - set(trials.class_names):
            log.warnings.append(
                f"{name} has no class {listing(sorted(missing))}. Classes are matched by name."
            )
    x, y = (np.concatenate(values) for values in zip(*parts, strict=True))
    table = {title: np.concatenate(values) for title, values in columns.items()}
    table[DATASET] = np.repeat(list(sets), [len(trials) for trials in sets.values()])
    confounds = {
        k: title for t in sets.values() for k, title in t.confound_columns.items() if title in table
    }
    trials = Trials(
        x, y, spec, class_names, table, config.target, confounds | {"data set": DATASET}, log
    )
    sizes = [np.median(np.std(part[:100], axis=2)) for part, _ in parts]
    if max(sizes) > _UNLIKE_SIZES * min(sizes):
        log.warnings.append(
            "The sets' amplitudes differ over tenfold. Store them in one unit, or state it."
        )
    return screen(
        with_people_apart(trials, table[DATASET], config.same_subjects, True), config, True
    )


def with_people_apart(
    trials: Trials, sources: np.ndarray, are_same: bool | None, are_sets: bool
) -> Trials:
    """Put its source before each subject's id, where several sources use one id for two people.

    ``are_same`` is the user's word on that. Without it, the sources are sessions if their names or
    their session ids say so. They are other people if they were given as sets, or if the people
    who share an id differ in a label that belongs to the person.
    """
    is_shared = ~is_pure(trials.subjects, sources) & (trials.subjects != "")
    if not is_shared.any() or are_same:
        return trials
    sharing, ids = (
        list(dict.fromkeys(sources[is_shared].tolist())),
        listing(dict.fromkeys(trials.subjects[is_shared]), 4),
    )
    if are_same is None:
        visits = numbered(trials.subjects, trials.sessions)
        has_sessions = (trials.sessions != trials.files)[is_shared].all() and is_pure(
            visits, sources
        ).all()
        if has_sessions or all(map(session_of, sharing)):
            return trials
        are_others = are_sets or _labels_conflict(trials, sources)
        taken, other = ("different people", "true") if are_others else ("the same person", "false")
        trials.warnings.append(
            f"Several files or sets ({listing(sharing, 4)}) have the same subject ids ({ids}). "
            f"Each such id was taken for {taken}. If that is wrong, set data.same_subjects={other}."
        )
        if not are_others:
            return trials
    names = np.where(
        trials.subjects == "", "", np.char.add(np.char.add(sources, "/"), trials.subjects)
    )
    confounds = trials.confound_columns | {"data set": DATASET}
    return replace(
        trials.with_columns(subject=names, **{DATASET: sources}), confound_columns=confounds
    )


def _labels_conflict(trials: Trials, sources: np.ndarray) -> bool:
    """Whether each source gives each person one label, and an id has different ones."""
    is_uniform = trials.target.dependence.is_uniform
    are_personal = is_uniform(numbered(sources, trials.subjects), trials.y).all()
    varies = not is_pure(sources, trials.y).any()
    return bool(are_personal and varies and not is_uniform(trials.subjects, trials.y).all())


def files_apart(trials: Trials, are_same: bool | None) -> Trials:
    """Do that for the files of one folder, where two or more of them each hold several people."""
    cohorts = set(trials.files[~is_pure(trials.files, trials.subjects)].tolist())
    if len(cohorts) < 2:
        return trials
    files, places = np.unique(trials.files, return_inverse=True)
    return with_people_apart(trials, np.array(names_of(files.tolist()))[places], are_same, False)

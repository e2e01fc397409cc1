"""Labelled trials for users: read from files, or taken from MNE objects and arrays."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from html import escape
from pathlib import Path
from typing import Any, Self

import numpy as np

from lspnet.data import trials as stored
from lspnet.data.config import DataConfig
from lspnet.data.cutting.assemble import assemble
from lspnet.data.loading import read_source
from lspnet.data.readers import memory
from lspnet.data.recording import Recording
from lspnet.errors import UsageError, warn
from lspnet.options import configure
from lspnet.presets import data_options


@dataclass(repr=False, eq=False)
class Trials(stored.Trials):
    """Labelled trials of one length and rate, with the subject and recording of each.

    Make them with `read_trials`, `Trials.from_epochs` or `Trials.from_arrays`.

    Attributes
    ----------
    y : ndarray, shape (n_trials,)
        Indices into ``class_names``, or with the option ``target`` the numbers to predict.
    class_names : list of str
    subjects, sessions, files : ndarray of str, shape (n_trials,)
        A subject is empty where it is unknown.
    onsets : ndarray, shape (n_trials,)
        Seconds from the start of the recording to the first sample, or NaN where unknown.
    table : dict of ndarray, each of shape (n_trials,)
        The ids and times, and as text every further array or column of your files. ``row`` is
        each trial's place in your input, before any was left out.
    dropped : dict
        How many events did not become a trial, for each reason.
    warnings : list of str

    Examples
    --------
    >>> trials = lspnet.read_trials(name="simulated", n_trials=20)
    >>> len(trials), trials.sfreq, trials.class_names
    (60, 512.0, ['class_1', 'class_2', 'class_3'])
    """

    options: dict[str, Any] = field(default_factory=dict)  # the `data.*` options that read them

    @classmethod
    def from_epochs(
        cls, epochs: Any, subjects: Any = None, *, sessions: Any = None, **options: Any
    ) -> Self:
        """Take the trials of MNE epochs. Their event names are the classes.

        Parameters
        ----------
        epochs : mne.Epochs or list of mne.Epochs
            The EEG channels that are not marked as bad are used, in volts.
        subjects, sessions : str or array-like, optional
            One id for all, one for each item of the list, or one for each epoch.
        **options
            Any ``data.*`` option, as for `read_trials`.

        Returns
        -------
        Trials

        Examples
        --------
        >>> trials = lspnet.Trials.from_epochs(epochs, subjects=np.arange(40) // 10, tmax=0.5)
        >>> trials.get_data().shape
        (40, 3, 64)
        """
        options = data_options(None, {"name": "files", **options})
        config = configure(DataConfig, options, "data")
        return cls._assemble(memory.from_mne(epochs, config, subjects, sessions), config, options)

    @classmethod
    def from_arrays(
        cls,
        X: Any,
        y: Any,
        sfreq: float,
        subjects: Any = None,
        *,
        sessions: Any = None,
        ch_names: Sequence[str] | None = None,
        class_names: Sequence[str] | None = None,
        tmin: float = 0.0,
        start: Any = None,
        confounds: Mapping[str, Any] | None = None,
        columns: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Self:
        """Take trials from arrays, as if they were read from an .npz.

        Parameters
        ----------
        X : array-like, shape (n_trials, n_channels, n_times)
            In any unit. Keep the trials of each subject in their recorded order.
        y : array-like, shape (n_trials,)
            Names or codes of the classes. With ``target="y"``, the numbers to predict.
        sfreq : float
            Sampling rate in hertz.
        subjects, sessions : str or array-like of shape (n_trials,), optional
        ch_names : list of str, optional
        class_names : list of str, optional
            The names of the numbers in ``y``.
        tmin : float
            Seconds from the event to the first sample.
        start : array-like, shape (n_trials,), optional
            Seconds from the start of each trial's recording to its first sample.
        confounds : dict, optional
            A value for each trial under each name, such as ``{"site": sites}``. The verdict
            compares only trials that agree in them.
        columns : dict, optional
            Further values for each trial, such as those of ``evaluation.covariates``.
        **options
            Any other ``data.*`` option, as for `read_trials`.

        Returns
        -------
        Trials

        Examples
        --------
        >>> trials = lspnet.Trials.from_arrays(X, y, sfreq=128, subjects=np.arange(40) // 10)
        >>> trials.summary()["n_subjects"]
        4
        """
        confounds, options = confounds or {}, {"columns": [*(columns or {})] or None, **options}
        options = data_options(
            None, {"name": "files", "confounds": [*confounds] or None, **options}
        )
        config = configure(DataConfig, options, "data")
        names = {"ch_names": ch_names, "class_names": class_names}
        ids = {
            "subject": subjects,
            "session": sessions,
            "start": start,
            **(columns or {}),
            **confounds,
        }
        recordings = memory.from_arrays(config, X=X, y=y, sfreq=sfreq, tmin=tmin, **names, **ids)
        return cls._assemble(recordings, config, options)

    @classmethod
    def _assemble(
        cls, recordings: Iterator[Recording], config: DataConfig, options: dict[str, Any]
    ) -> Self:
        return cls._adopt(assemble(recordings, config, None, needs_labels=True), options)

    @classmethod
    def _adopt(cls, trials: stored.Trials, options: dict[str, Any]) -> Self:
        for text in trials.warnings:
            warn(text)
        return cls(
            **{own.name: getattr(trials, own.name) for own in fields(trials)}, options=options
        )

    @property
    def sfreq(self) -> float:
        """The sampling rate in hertz."""
        return self.spec.sfreq

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels, in the order of the data."""
        return list(self.spec.ch_names)

    def get_data(self) -> np.ndarray:
        """Return a copy of the samples, in the unit of the files.

        Returns
        -------
        ndarray of float32, shape (n_trials, n_channels, n_times)

        Examples
        --------
        >>> trials.get_data().shape
        (40, 3, 128)
        """
        return np.array(self.x[:])

    def __getitem__(self, selection: Any) -> Self:
        """Pick trials by a mask, a slice or indices, as in ``trials[trials.y < 2]``."""
        rows = np.atleast_1d(np.arange(len(self))[selection])
        if not len(rows) or len(set(rows)) < len(rows):
            raise UsageError("A selection must hold at least one trial, and none twice.")
        picked = self.select(rows)
        y, class_names = self.target.narrowed(picked.y)
        dropped = self.dropped + Counter({"was not selected": len(self) - len(rows)})
        return replace(picked, y=y, class_names=class_names).with_log(dropped=dropped)

    def __repr__(self) -> str:
        rows = stored.summary_rows(self.summary()) + [["Warning", text] for text in self.warnings]
        return "\n".join(f"{title:<10}{text}" for title, text in rows)

    def _repr_html_(self) -> str:
        rows = stored.summary_rows(self.summary()) + [["Warning", text] for text in self.warnings]
        return html_table(rows)


def html_table(rows: Sequence[Sequence[str]]) -> str:
    row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
    return f"<table>{''.join(row.format(*map(escape, cells)) for cells in rows)}</table>"


def read_trials(path: str | Path | Any = None, **options: Any) -> Trials:
    """Read recordings, cut them into labelled trials and check them.

    Parameters
    ----------
    path : str or Path or mne.io.Raw or mne.Epochs, optional
        A file, a folder or a glob; or MNE objects, alone or in a list. Without it, ``name`` chooses
        a data set that needs no files, and the default is ``"simulated"``.
    **options
        Every ``data.*`` option of the command line, without the prefix. The usual ones are
        ``events`` (a list, or a dict from class names to codes), ``tmin`` and ``tmax`` (seconds
        from the event), ``window`` (seconds), ``channels``, ``subjects``, and ``l_freq``,
        ``h_freq`` and ``notch`` (hertz). ``target`` names a number to predict.
        ``name="eegmmidb"`` stands for ``data=eegmmidb``.

    Returns
    -------
    Trials

    Examples
    --------
    >>> trials = lspnet.read_trials("recordings", events={"house": 1, "face": 2}, tmin=0, tmax=0.5)
    >>> trials.summary()["class_counts"]
    {'house': 12, 'face': 12}
    """
    return Trials._adopt(*read_source(path, options))

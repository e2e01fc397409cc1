"""A fitted model as users meet it: predict, save and load."""

import io
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import nn

from lspnet.along.decisions import Along
from lspnet.data.cutting.conform import amplitude_warning
from lspnet.data.entry import model_input
from lspnet.data.looks import unlike
from lspnet.errors import UsageError, listing, unknown, warn
from lspnet.legacy.models import migrate
from lspnet.models.base import NOT_SAVED, FitContext, UsersModel
from lspnet.models.estimators import UsersEstimator
from lspnet.models.networks.base import Network
from lspnet.models.networks.module import UsersModule
from lspnet.models.seeding import seeded
from lspnet.objects import is_named
from lspnet.progress import progress_bar
from lspnet.stages.guard import REASONS
from lspnet.storage import write_bytes
from lspnet.targets.choice import stored_target

from .adapting import calibrated, check_adaptable, class_indices
from .answers import Answer, channel_warning
from .fitting import fit_steps
from .people import by_person, with_risk
from .steps import Steps
from .stored import damaged, model_bytes, model_file, read_model, stored_seen, stored_spec
from .table import prediction_table, predictions

if TYPE_CHECKING:
    import pandas as pd

    from .stream import Stream


class Pipeline(Steps):
    """A fitted model: a ``torch.nn.Module`` from trials to class probabilities, or to a number.

    `lspnet.load` and ``Result.model`` give one. Called as a module, it takes a float32 tensor
    (n_trials, n_channels, n_times) that is cut like the training trials.

    Attributes
    ----------
    class_names : list of str
        Empty if the model predicts a number.
    ch_names : list of str
    sfreq : float
        Sampling rate in hertz.
    users_model : object
        Your own estimator or module as it was fitted, or None.

    Examples
    --------
    >>> model.class_names, model.ch_names, model.sfreq
    (['0', '1'], ['C3', 'Cz', 'C4'], 128.0)
    """

    along = Along()

    @property
    def can_be_saved(self) -> bool:
        return not isinstance(self.chain[-1], UsersEstimator)

    @property
    def users_model(self) -> Any:
        """Your own estimator or module as it was fitted, or None."""
        return self.model.fitted if isinstance(self.chain[-1], UsersModel) else None

    @property
    def callbacks(self) -> list[Any]:
        """The copies of ``trainer.callbacks`` that took part in this model's fit."""
        return list(getattr(self.chain[-1], "callbacks", ()))

    @property
    def ch_names(self) -> list[str]:
        return list(self.spec.ch_names)

    @property
    def sfreq(self) -> float:
        return self.spec.sfreq

    def fit(self, x: Any, y: np.ndarray, context: FitContext | None = None) -> Self:
        """Learn from trials (n_trials, n_channels, n_times) and their class indices or numbers.

        Every fit comes here. The folds of a run give `TrainingRows`, and so share their work.
        """
        fit_steps(self, x, y, context or FitContext())
        return self.eval()

    def amplitude_warning(self, x: np.ndarray) -> str | None:
        """Say how these trials, as a whole, are unlike the training data."""
        return amplitude_warning(float(self.amplitude), x) or unlike(self.looks, x, self.sfreq)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each class for each trial.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)
            Epochs, a list of them and `Trials` get the model's channels, unit, preparation, rate
            and times. An array must have the
            model's rate and unit, and be cut like the training trials or like their file.

        Returns
        -------
        ndarray, shape (n_trials, n_classes)
            The columns are in the order of ``class_names``.

        Examples
        --------
        >>> model.predict_proba(X).shape
        (40, 2)
        """
        self.target.require_classes("predict_proba", "Call predict.")
        return self._outputs(X)

    def _outputs(self, X: Any) -> np.ndarray:
        return self.answer_with_warnings(model_input(X, self.spec)).outputs

    def answer_with_warnings(self, x: np.ndarray) -> Answer:
        if message := self.amplitude_warning(x[:200]):
            warn(message)
        if rejected := np.flatnonzero(self.spec.cleaning.rejects(x)).tolist():
            warn(f"Trials {listing(rejected)} exceed data.reject.")
        answer = self.answer(x)
        if len(useless := np.flatnonzero(answer.reasons)) and not message:
            why = REASONS[answer.reasons[useless[0]]]
            warn(f"Trials {listing(useless)} hold no usable EEG: the first is {why}.")
        if text := channel_warning(answer.is_bad, self.ch_names, self.guard.repairs):
            warn(text)
        return answer

    def predict(self, X: Any) -> np.ndarray:
        """Return the name of the likeliest class of each trial, or its number.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)
            As for `predict_proba`.

        Returns
        -------
        ndarray of str or of float, shape (n_trials,)

        Examples
        --------
        >>> model.predict(epochs)[:2].tolist()
        ['0', '1']
        """
        return self.target.predicted(self._outputs(X))

    def predict_recording(
        self,
        recording: Any,
        *,
        per: str = "window",
        prevalence: float | None = None,
        progress: bool = False,
        **options: Any,
    ) -> "pd.DataFrame":
        """Classify along a recording, or at its events, as ``lspnet predict`` does.

        Channels are matched by name, the rate is converted, and the filters of the training data
        are applied again. The unit is converted if both sides state theirs.

        Parameters
        ----------
        recording : mne.io.Raw or mne.Epochs or str or Path
            A path may be a file, a folder or a glob.
        per : {"window", "subject"}
            ``"subject"`` gives a row for each person, or each file without an id, with the mean
            of their windows.
        prevalence : float, optional
            The share of the class of interest where the model is used. It adds the column ``risk``.
        progress : bool
            Whether to show a progress bar for a long recording, which is read in pieces.
        **options
            Any ``data.*`` option. ``step`` is the seconds between windows: by default half a
            window, or for a model of events the step of its training. With ``events``,
            there is a row for each of those events instead.

        Returns
        -------
        pandas.DataFrame
            A row for each window: ``time`` and ``time_end`` in seconds, the ``predicted`` class,
            and the probability ``p_NAME`` of each class. A model of events adds ``alarm``.
            ``bad_channels`` names those that stand apart from the training data. Gaps, bad
            segments and windows without usable EEG have no rows.

        Examples
        --------
        >>> model.predict_recording(raw, step=0.25).time.head(3).tolist()
        [0.0, 0.25, 0.5]
        """
        with progress_bar(progress) as update:
            if per not in ("window", "subject"):
                raise unknown("per", per, ("window", "subject"))
            table = prediction_table(list(predictions(self, recording, options, update)))
        table = by_person(table, self) if per == "subject" else table
        if prevalence is None:
            return table
        return with_risk(table, self, prevalence, bool(self.model.class_weight))

    def stream(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        *,
        step: float | None = None,
        at_markers: bool = False,
        unit: str | Sequence[str] | None = None,
    ) -> "Stream":
        """Return a stream, whose ``push`` gives the rows of `predict_recording` as samples arrive.

        A model that filters or resamples must have been trained with ``causal=True``.

        Parameters
        ----------
        sfreq : float
            The stream's rate in hertz.
        ch_names : list of str
            The stream's channels, in any order. Those that the model does not use are ignored.
        step : float, optional
            Seconds between the windows, as in `predict_recording`.
        at_markers : bool
            Whether to answer once for each marker, as evoked responses need, instead of sliding.
        unit : str or list of str, optional
            Such as ``"uV"``. Without it, the samples must be in the unit of the training data.

        Returns
        -------
        lspnet.pipeline.stream.Stream

        Examples
        --------
        >>> stream = model.stream(raw.info["sfreq"], raw.ch_names)
        >>> stream.push(raw.get_data(stop=200)).time.tolist()
        [0.0, 0.5]
        """
        from .stream import Stream  # pandas is slow to import

        return Stream(self, sfreq, ch_names, step, at_markers, unit)

    def calibrate(self, X: Any, y: Any = None) -> "Pipeline":
        """Return a new model that is adapted to one subject. This one stays as it is.

        It needs a model of ``experiment=auto`` or ``experiment=deep``.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)
            As for `predict_proba`.
        y : array-like, shape (n_trials,), optional
            Class names. Without them the classes are taken to be as frequent as in training.

        Returns
        -------
        Pipeline

        Examples
        --------
        >>> model.calibrate(X[:10], y[:10]).predict(X[10:]).shape
        (30,)
        """
        check_adaptable(self.model)
        x = model_input(X, self.spec)
        if message := self.amplitude_warning(x[:200]):
            warn(message)
        labels = None if y is None else class_indices(y, self.class_names, len(x))
        adapted = calibrated(self, x, labels)
        if labels is not None:  # they are training trials now, and no test of this model
            adapted.seen = self.seen.including(x, np.arange(len(x)))
        return adapted

    def findings(self) -> dict[str, Any]:
        """Return what the stages learned, as plain values.

        Returns
        -------
        dict
            What ``findings`` in metrics.json holds. Times are in seconds and frequencies in hertz.

        Examples
        --------
        >>> sorted(model.findings()["views"][0])
        ['balanced_accuracy', 'view', 'weight']
        """
        return {key: value for stage in self.chain for key, value in stage.findings().items()}

    def save(self, path: str | Path) -> None:
        """Write the model to a file that holds tensors and plain values only.

        Parameters
        ----------
        path : str or Path

        Examples
        --------
        >>> model.save("model.pt")
        """
        write_bytes(Path(path).expanduser(), self.to_bytes())

    def to_bytes(self) -> bytes:
        """Return the content of model.pt."""
        if not self.can_be_saved:
            raise UsageError(f"This model cannot be saved. {NOT_SAVED}")
        # How the weights came about is no part of what they compute.
        model = {
            k: v for k, v in self.config["model"].items() if k not in ("loss", "init", "freeze")
        }
        own = {}
        if isinstance(module := self.model, UsersModule):
            module.check_storable()
            model |= {"given": None, "takes_waveforms": module.accepts == ("signal",)}
            own = {"probe": module.probe()}
        hashes = torch.from_numpy(self.seen.hashes)
        content = {
            "stages": self.config | {"model": model},
            **own,
            "seen": {"hashes": hashes, "is_complete": self.seen.is_complete},
            "looks": torch.from_numpy(self.looks),
            "input": asdict(self.spec),
            "class_names": self.class_names,
            **self.target.stored(),
            "along": self.along.stored(),
            "state": {key: value.cpu() for key, value in self.state_dict().items()},
        }
        return model_bytes(content)


def load(path: str | Path, device: str | torch.device = "cpu", *, module: Any = None) -> Pipeline:
    """Open a saved model. No code in the file is ever run.

    Parameters
    ----------
    path : str or Path
        A model.pt of any release, or the run folder that holds it.
    device : str or torch.device
    module : torch.nn.Module or dict, optional
        For a network of your own, its architecture, or a dict of ``_target_`` and arguments. The
        saved weights go into a copy of it.

    Returns
    -------
    lspnet.pipeline.Pipeline

    Examples
    --------
    >>> model.save("model.pt")
    >>> lspnet.load("model.pt").predict(X).shape
    (40,)
    """
    path = model_file(path)
    content = read_model(path)
    try:
        pipeline = _rebuilt(migrate(content), module)
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise damaged(path) from error
    return pipeline.to(device)


def from_bytes(content: bytes) -> Pipeline:
    """Undo `Pipeline.to_bytes`."""
    return _rebuilt(torch.load(io.BytesIO(content), weights_only=True))


def _rebuilt(content: dict[str, Any], module: Any = None) -> Pipeline:
    stages, target = content["stages"], stored_target(content)
    name = stages["model"]["name"]
    if ("given" in stages["model"]) != (module is not None):
        fix = f"lspnet.load(run, module={name}(…)), or in a command module._target_=PACKAGE.{name}"
        raise UsageError(
            f"This model holds the weights of your own {name}, and no code. "
            f"Give its architecture: {fix}."
            if module is None
            else f"This model is lspnet's own {name}, and needs no module. Leave that out."
        )
    if module is not None:
        if not isinstance(module, nn.Module) and not is_named(module):
            raise UsageError("module must be a torch.nn.Module, or name one by _target_.")
        stages["model"] |= {"given": module, "init": "keep"}  # which lets its head change size
    pipeline = Pipeline(stages, stored_spec(content), target.class_names, target=target)
    pipeline.seen, pipeline.looks = stored_seen(content), content["looks"].numpy()
    content["state"] = pipeline.guard.state_dict(prefix="guard.") | content["state"]  # if older
    if "along" in content:
        pipeline.along = Along.from_stored(**content["along"])
    if isinstance(pipeline.model, UsersModule):
        _fill_module(pipeline, pipeline.model, content)
    else:
        if isinstance(pipeline.model, Network):
            with torch.device("meta"):  # the file's own tensors take these places
                pipeline.model.create_parameters()
        pipeline.load_state_dict(content["state"], assign=True)
    return pipeline.requires_grad_(False).eval()


def _fill_module(pipeline: Pipeline, model: UsersModule, content: dict[str, Any]) -> None:
    other = f"This {model.name} is not the architecture that was saved"
    with seeded(0):
        model.create_parameters()
    try:
        pipeline.load_state_dict(content["state"])
    except RuntimeError as error:
        raise UsageError(f"{other}: {' '.join(str(error).split()[5:])[:300]}") from None
    found, saved = model.eval().probe(), content["probe"]
    if found.shape != saved.shape or (found - saved).abs().max() > 1e-2 * saved.abs().max():
        raise UsageError(f"{other}: it takes the weights, but computes something else.")

"""What the scikit-learn estimators share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted

from lspnet.data.entry import model_input
from lspnet.errors import UsageError, listing
from lspnet.grouping import is_pure
from lspnet.models.base import FitContext, Recipe
from lspnet.pipeline import Pipeline
from lspnet.pipeline.composing import compose, stages_of
from lspnet.presets import Choice
from lspnet.runs.devices import repeatable
from lspnet.runs.threads import limited_threads
from lspnet.stages.base import OWN_STEPS
from lspnet.targets.base import Target
from lspnet.targets.classes import Classes
from lspnet.targets.number import Number

from .mne import as_epochs_tfr, trials_to_fit

_GROUPS = (*OWN_STEPS, "optimizer", "scheduler", "augment", "trainer")


class Default(str):
    """A stage that the caller did not name, so that a preset may."""


LSP_HATS, MLP, POWER, NONE = map(Default, ("lsp_hats", "mlp", "power", "none"))


def as_classes(y: Any) -> tuple[np.ndarray, np.ndarray, Target]:
    """Return the classes, the index of each trial's, and the target."""
    if type_of_target(y).startswith("continuous"):
        raise UsageError(
            "Unknown label type: y holds measured numbers. Use TimeFrequencyRegressor, as "
            "data.target does in a command."
        )
    check_classification_targets(y)
    classes, labels = np.unique(np.ravel(y), return_inverse=True)
    return classes, labels, Classes([str(name) for name in classes])


def as_numbers(y: Any) -> tuple[np.ndarray, Target]:
    values = np.asarray(y)
    if values.dtype.kind not in "fiub" or values.squeeze().ndim != 1:
        raise UsageError(
            f"y must hold a number for each trial; it is {values.dtype} with shape {values.shape}."
        )
    if missing := np.flatnonzero(~np.isfinite(values)).tolist():
        raise UsageError(f"y is NaN or infinite in trials {listing(missing)}. Remove them.")
    (target := Number("y")).check(values := values.ravel().astype(float))
    return values, target


class Adapter(BaseEstimator):
    sfreq: float | None
    device: str
    pipeline_: Pipeline
    added_steps: Mapping[str, Choice] | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def set_params(self, **params: Any) -> Self:
        """Also takes a stage's options, as in ``estimator__fmax=30``."""
        nested = {
            k: params.pop(k) for k in list(params) if k.partition("__")[0] in _GROUPS and "__" in k
        }
        super().set_params(**params)
        for key, value in nested.items():
            group, _, option = key.partition("__")
            choice = getattr(self, group, None) or {}
            if isinstance(choice, Default) and getattr(self, "experiment", None):
                choice = {}
            options = {"name": str(choice)} if isinstance(choice, str) else choice
            super().set_params(**{group: {**options, option: value}})
        return self

    def _fit(
        self,
        X: Any,
        y: np.ndarray | None,
        target: Target,
        until: str,
        seed: int = 0,
        groups: Any = None,
    ) -> None:
        x, spec = trials_to_fit(X, self.sfreq)
        labels = np.zeros(len(x), int) if y is None else y
        if len(labels) != len(x):
            raise UsageError(
                f"X has {len(x)} trials and y {len(labels)} labels. Give one each; of Epochs, for "
                "those that are left after drop_bad."
            )
        chosen = {step: getattr(self, step, None) for step in _GROUPS} | dict(
            self.added_steps or {}
        )
        given = {
            step: own
            for step, own in chosen.items()
            if own is not None and not isinstance(own, Default)
        }
        options = compose(getattr(self, "experiment", None), is_run=False, **given)
        stages, names = stages_of(options), target.class_names
        pipeline = Pipeline(stages, spec, names, until=until, target=target)
        groups = None if groups is None else np.asarray(groups)
        is_personal = groups is not None and bool(is_pure(groups, labels).all())
        recipe = Recipe(options["optimizer"], options["scheduler"], options["augment"])
        people, trainer = None if is_personal else groups, options["trainer"]
        context = FitContext(
            seed,
            groups,
            trainer,
            people=people,
            recipe=recipe,
            subjects=groups,
            label_is_personal=is_personal,
        )
        if (device := torch.device(self.device)).type == "mps":
            raise UsageError("device=mps lacks float64, which lspnet needs. Use cpu or cuda.")
        with limited_threads(None), repeatable(trainer, device):
            self.pipeline_ = pipeline.to(self.device).fit(x, labels, context)

    def _trials(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return model_input(X, self.pipeline_.spec)

    def to_tfr(self, X: Any) -> Any:
        """Return the fitted estimator's images of these trials.

        Parameters
        ----------
        X : mne.Epochs or Trials or array-like, shape (n_trials, n_channels, n_times)
            Classes, metadata, positions and channel types are kept.

        Returns
        -------
        mne.time_frequency.EpochsTFR
            A two-sided density, in the unit of ``X`` squared per hertz.

        Examples
        --------
        >>> classifier.to_tfr(X).get_data().shape
        (40, 3, 40, 32)
        """
        x = self._trials(X)
        images, grid = self.pipeline_.images(x)
        method = self.pipeline_.config["estimator"]["name"]
        return as_epochs_tfr(images, grid, method, X)


class Predictor(Adapter):
    """An adapter that ends in a model."""

    # Also of an instance that was pickled before there were these parameters.
    experiment: str | None = None
    optimizer: Any = None
    scheduler: Any = None
    augment: Any = None
    trainer: Any = None

    def __init__(
        self,
        sfreq: float | None = None,
        estimator: Choice = LSP_HATS,
        model: Choice = MLP,
        *,
        features: Choice = POWER,
        spatial: Choice = NONE,
        preprocess: Choice = None,
        optimizer: Choice | Any = None,
        scheduler: Choice | Any = None,
        augment: Choice | Any = None,
        trainer: Mapping[str, Any] | None = None,
        experiment: str | None = None,
        added_steps: Mapping[str, Choice] | None = None,
        seed: int = 0,
        device: str = "cpu",
    ) -> None:
        self.sfreq, self.seed, self.device, self.added_steps = sfreq, seed, device, added_steps
        self.preprocess, self.spatial, self.estimator = preprocess, spatial, estimator
        self.features, self.model, self.experiment = features, model, experiment
        self.optimizer, self.scheduler = optimizer, scheduler
        self.augment, self.trainer = augment, trainer

    def save(self, path: str | Path) -> None:
        """Write a model.pt that `lspnet.load` and ``lspnet predict`` open.

        Parameters
        ----------
        path : str or Path

        Examples
        --------
        >>> classifier.save("model.pt")
        """
        check_is_fitted(self)
        self.pipeline_.save(path)

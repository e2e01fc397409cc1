"""The pipeline as a scikit-learn classifier, and its first stages as a transformer."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from lspnet.data.cutting.conform import conform
from lspnet.errors import UsageError
from lspnet.grouping import is_pure
from lspnet.models.base import FitContext
from lspnet.models.calibration import Adaptable
from lspnet.pipeline import Pipeline
from lspnet.pipeline.wiring import DEFAULT_STAGES
from lspnet.presets import Choice, preset
from lspnet.runs.threads import limited_threads

from .mne import as_epochs_tfr, is_epochs, joined, training_trials


class _Default(str):
    """A stage that the caller did not name, so that a preset may."""


_LSP_HATS, _MLP, _POWER, _NONE = map(_Default, ("lsp_hats", "mlp", "power", "none"))


def _merged(choice: Choice, of_preset: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's options over the preset's, which go if the caller names another stage."""
    if isinstance(choice, _Default) or not choice:
        return dict(of_preset)
    options = {"name": choice} if isinstance(choice, str) else dict(choice)
    is_same = options.get("name") in (None, of_preset.get("name"))
    return {**of_preset, **options} if is_same or "name" not in of_preset else options


class _Adapter(BaseEstimator):
    sfreq: float | None
    device: str
    pipeline_: Pipeline

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def set_params(self, **params: Any) -> Self:
        """Also takes a stage's options, as in ``estimator__fmax=30``."""
        nested = {
            k: params.pop(k)
            for k in list(params)
            if k.partition("__")[0] in DEFAULT_STAGES and "__" in k
        }
        super().set_params(**params)
        for key, value in nested.items():
            group, _, option = key.partition("__")
            choice = getattr(self, group, None) or {}
            if isinstance(choice, _Default) and getattr(self, "experiment", None):
                choice = {}
            options = {"name": str(choice)} if isinstance(choice, str) else choice
            super().set_params(**{group: {**options, option: value}})
        return self

    def _fit(self, X: Any, y: Any, until: str, seed: int = 0, groups: Any = None) -> np.ndarray:
        x, spec = training_trials(joined(X), self.sfreq)
        classes, labels = np.array([]), np.zeros(len(x), int)
        if y is not None:
            check_classification_targets(y)
            classes, labels = np.unique(np.ravel(y), return_inverse=True)
        if len(labels) != len(x):
            raise UsageError(f"X has {len(x)} trials and y {len(labels)} labels. Give one each.")
        if until == "model" and len(classes) < 2:
            raise UsageError(f"y has {len(classes)} class(es), and at least two are needed.")
        given = preset(name) if (name := getattr(self, "experiment", None)) else {}
        stages = {g: _merged(getattr(self, g, None), given.get(g, {})) for g in DEFAULT_STAGES}
        pipeline = Pipeline(stages, spec, [str(name) for name in classes], until=until)
        groups = None if groups is None else np.asarray(groups)
        is_personal = groups is not None and bool(is_pure(groups, labels).all())
        if isinstance(last := pipeline.chain[-1], Adaptable):
            last.label_is_personal.fill_(is_personal)
        context = FitContext(seed, groups, people=None if is_personal else groups)
        with limited_threads(None):
            self.pipeline_ = pipeline.to(self.device).fit(x, labels, context)
        return classes

    def _trials(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return conform(joined(X), self.pipeline_.spec)

    def to_tfr(self, X: Any) -> Any:
        """Return the fitted estimator's images of these trials.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)

        Returns
        -------
        mne.time_frequency.EpochsTFR
            A two-sided density, in the unit of ``X`` squared per hertz.

        Examples
        --------
        >>> classifier.to_tfr(X).get_data().shape
        (40, 3, 40, 32)
        """
        epochs = joined(X)
        x = self._trials(epochs)
        images, grid = self.pipeline_.images(x)
        method = self.pipeline_.config["estimator"]["name"]
        return as_epochs_tfr(images, grid, method, epochs if is_epochs(epochs) else None)


class TimeFrequencyClassifier(ClassifierMixin, _Adapter):
    """Classifies arrays (n_trials, n_channels, n_times) or ``mne.Epochs``.

    Parameters
    ----------
    sfreq : float, optional
        Sampling rate in hertz. Epochs bring their own.
    estimator, model, features, spatial, preprocess : str or dict
        A name as on the command line, or a dict of ``name`` and options.
    experiment : str, optional
        A preset, such as ``"auto"``. The stages that you name override its own.
    seed : int
        The same seed gives the same fit.
    device : str
        Where the pipeline runs.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> classifier = lspnet.TimeFrequencyClassifier(128, estimator="hann", model="naive_bayes")
    >>> cross_val_score(classifier, X, y, cv=2).tolist()
    [1.0, 1.0]
    """

    experiment: str | None = None  # also of an instance pickled before there was this parameter

    def __init__(
        self,
        sfreq: float | None = None,
        estimator: Choice = _LSP_HATS,
        model: Choice = _MLP,
        *,
        features: Choice = _POWER,
        spatial: Choice = _NONE,
        preprocess: Choice = None,
        experiment: str | None = None,
        seed: int = 0,
        device: str = "cpu",
    ) -> None:
        self.sfreq, self.seed, self.device = sfreq, seed, device
        self.preprocess, self.spatial, self.estimator = preprocess, spatial, estimator
        self.features, self.model, self.experiment = features, model, experiment

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit every stage to the trials.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)
        y : array-like, shape (n_trials,), optional
            The classes. The default is the event codes of the epochs.
        groups : array-like, shape (n_trials,), optional
            A group, such as a subject, stays whole in the inner splits.

        Returns
        -------
        self

        Examples
        --------
        >>> classifier.fit(X, y).classes_
        array([0, 1])
        """
        if y is None and is_epochs(epochs := joined(X)):
            y = epochs.events[:, 2]
        self.classes_ = self._fit(X, y, "model", self.seed, groups)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each class, in the order of ``classes_``.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)

        Returns
        -------
        ndarray, shape (n_trials, n_classes)

        Examples
        --------
        >>> classifier.predict_proba(X).shape
        (40, 2)
        """
        check_is_fitted(self)
        return self.pipeline_.predict_proba(joined(X))

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest class of each trial.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)

        Returns
        -------
        ndarray, shape (n_trials,)

        Examples
        --------
        >>> classifier.predict(X[:2])
        array([0, 1])
        """
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def calibrate(self, X: Any, y: Any = None) -> Self:
        """Return a copy that is adapted to the subject whose trials these are.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)
        y : array-like, shape (n_trials,), optional

        Returns
        -------
        TimeFrequencyClassifier

        Examples
        --------
        >>> classifier.calibrate(X[:10], y[:10]).score(X[10:], y[10:])
        1.0
        """
        check_is_fitted(self)
        adapted = copy.copy(self)
        adapted.pipeline_ = self.pipeline_.calibrate(joined(X), y)
        return adapted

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


class TimeFrequencyFeatures(TransformerMixin, _Adapter):
    """Turns trials into a table of features, as a scikit-learn transformer.

    Parameters
    ----------
    sfreq : float, optional
        Sampling rate in hertz. Epochs bring their own.
    estimator, features, spatial, preprocess : str or dict
        A name as on the command line, or a dict of ``name`` and options.
    device : str
        Where the stages run.

    Examples
    --------
    >>> lspnet.TimeFrequencyFeatures(128, "hann", "descriptors").fit_transform(X, y).shape
    (40, 48)
    """

    def __init__(
        self,
        sfreq: float | None = None,
        estimator: Choice = "lsp_hats",
        features: Choice = "power",
        *,
        spatial: Choice = "none",
        preprocess: Choice = None,
        device: str = "cpu",
    ) -> None:
        self.sfreq, self.device = sfreq, device
        self.preprocess, self.spatial = preprocess, spatial
        self.estimator, self.features = estimator, features

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit every stage to the trials.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)
        y : array-like, shape (n_trials,), optional
            Only stages that compare classes need it.

        Returns
        -------
        self

        Examples
        --------
        >>> features = lspnet.TimeFrequencyFeatures(128, "hann").fit(X)
        """
        self._fit(X, y, "features")
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the features of each trial.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)

        Returns
        -------
        ndarray, shape (n_trials, n_features)

        Examples
        --------
        >>> features = lspnet.TimeFrequencyFeatures(128, "hann").fit(X)
        >>> features.transform(X).shape
        (40, 1920)
        """
        x = self._trials(X)
        return self.pipeline_.transform(x).reshape(len(x), -1)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the name of each feature.

        Parameters
        ----------
        input_features : None
            Ignored; scikit-learn passes it.

        Returns
        -------
        ndarray of str, shape (n_features,)

        Examples
        --------
        >>> features = lspnet.TimeFrequencyFeatures(128, "hann").fit(X)
        >>> features.get_feature_names_out()[0]
        'ch1: 1 Hz, 0 s'
        """
        check_is_fitted(self)
        return np.array(self.pipeline_.feature_stage.feature_names(), dtype=object)

"""The pipeline as a scikit-learn classifier or regressor, and its first stages as a transformer."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin, TransformerMixin
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted

from lspnet.errors import UsageError
from lspnet.presets import Choice
from lspnet.targets.classes import Classes

from .adapter import Adapter, Default, Predictor, as_classes, as_numbers
from .mne import event_codes

# Pickled estimators name it.
_Default = Default


class TimeFrequencyClassifier(ClassifierMixin, Predictor):
    """Classifies arrays (n_trials, n_channels, n_times) or ``mne.Epochs``.

    Parameters
    ----------
    sfreq : float, optional
        Sampling rate in hertz. Epochs bring their own.
    estimator, model, features, spatial, preprocess : str or dict
        A name as on the command line, or a dict of ``name`` and options.
    optimizer, scheduler, augment, trainer : optional
        How a network trains, as in `lspnet.evaluate`.
    experiment : str, optional
        A preset, such as ``"auto"``. The stages that you name override its own.
    added_steps : dict, optional
        The stage of each step that another package adds.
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
        y = event_codes(X) if y is None else y
        classes, labels, target = as_classes([] if y is None else y)
        if len(classes) < 2:
            raise UsageError(f"y has {len(classes)} class(es), and at least two are needed.")
        self._fit(X, labels, target, "model", self.seed, groups)
        self.classes_ = classes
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
        return self.pipeline_.predict_proba(X)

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
        adapted.pipeline_ = self.pipeline_.calibrate(X, y)
        return adapted


class TimeFrequencyRegressor(RegressorMixin, Predictor):
    """Predicts a number from arrays (n_trials, n_channels, n_times) or ``mne.Epochs``.

    It takes the parameters of `TimeFrequencyClassifier`.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> regressor = lspnet.TimeFrequencyRegressor(128, experiment="auto")
    >>> bool(cross_val_score(regressor, X, 20 + 5.0 * y, cv=2).min() > 0.9)
    True
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit every stage to the trials.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)
        y : array-like, shape (n_trials,)
            The numbers, in any unit.
        groups : array-like, shape (n_trials,), optional
            A group, such as a subject, stays whole in the inner splits. Give them if the number
            belongs to a person, or changes slowly.

        Returns
        -------
        self

        Examples
        --------
        >>> regressor = lspnet.TimeFrequencyRegressor(128, "hann", "svm").fit(X, 20 + 5.0 * y)
        """
        self._fit(X, *as_numbers(y), "model", self.seed, groups)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the number of each trial, in the unit of the training targets.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)

        Returns
        -------
        ndarray, shape (n_trials,)

        Examples
        --------
        >>> regressor = lspnet.TimeFrequencyRegressor(128, experiment="auto").fit(X, 20 + 5.0 * y)
        >>> regressor.predict(X[:2]).round().tolist()
        [20.0, 25.0]
        """
        check_is_fitted(self)
        return self.pipeline_.predict(X)


class TimeFrequencyFeatures(TransformerMixin, Adapter):
    """Turns trials into a table of features, as a scikit-learn transformer.

    Parameters
    ----------
    sfreq : float, optional
        Sampling rate in hertz. Epochs bring their own.
    estimator, features, spatial, preprocess : str or dict
        A name as on the command line, or a dict of ``name`` and options.
    added_steps : dict, optional
        The stage of each step that another package adds.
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
        added_steps: Mapping[str, Choice] | None = None,
        device: str = "cpu",
    ) -> None:
        self.sfreq, self.device, self.added_steps = sfreq, device, added_steps
        self.preprocess, self.spatial = preprocess, spatial
        self.estimator, self.features = estimator, features

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit every stage to the trials.

        Parameters
        ----------
        X : mne.Epochs or array-like, shape (n_trials, n_channels, n_times)
        y : array-like, shape (n_trials,), optional
            Classes, or numbers that are not all whole. Only supervised stages need them.

        Returns
        -------
        self

        Examples
        --------
        >>> features = lspnet.TimeFrequencyFeatures(128, "hann").fit(X)
        """
        if y is None:
            self._fit(X, None, Classes([]), "features")
        else:
            is_number = type_of_target(y) == "continuous"
            labels, target = as_numbers(y) if is_number else as_classes(y)[1:]
            self._fit(X, labels, target, "features")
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

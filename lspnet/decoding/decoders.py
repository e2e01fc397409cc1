"""Decoders of every point at once. Trials have the shape (n_trials, n_channels, n_times)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lspnet.errors import UsageError
from lspnet.functional.precision import full_precision
from lspnet.targets.base import Target

_SHRINKAGES = (0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8)

# From test trials to logits (n_outputs, n_times, n_trials). Given a slice of the training times,
# each of them meets every test time: (n_outputs, n_training_times, n_times, n_trials).
Decide = Callable[[Tensor, slice | None], Tensor]


def _mixing(y: np.ndarray, target: Target) -> np.ndarray:
    columns, weights = target.design(y), target.weights(y) / len(y)
    shares = columns / (columns**2).sum(0)
    return np.c_[weights, shares - np.outer(weights, shares.sum(0))].T


def class_effects(x: Tensor, y: np.ndarray, target: Target) -> tuple[Tensor, Tensor]:
    """Return the mean (n_channels, n_times), and how far each class or one z-score moves it."""
    mixing = _mixing(y, target)
    with full_precision(x):
        means = (torch.from_numpy(mixing).to(x) @ x.flatten(1)).unflatten(1, x.shape[1:])
    return means[0], means[1:]


def _weights(centred: Tensor, effects: Tensor, noise: float) -> Tensor:
    """Solve with the channels' covariance over all times, shrunk towards its diagonal.

    The effects hold ``noise`` times that covariance by chance. The rest is signal, which tells for
    each shrinkage how far the decisions on new trials would stand out.
    """
    covariance = (centred @ centred.mT).mean(0).double() / centred.shape[-1]
    scales = covariance.diagonal().rsqrt().nan_to_num(0, 0)
    variances, axes = torch.linalg.eigh(covariance * torch.outer(scales, scales))
    variances, axes = variances.clamp(min=0), axes * scales.unsqueeze(1)
    along = axes.T @ effects.double()
    found = along.square().sum(0).mean(1)
    shrinkages = variances.new_tensor(_SHRINKAGES).unsqueeze(1)
    gains = 1 / variances.lerp(variances.new_ones(()), shrinkages)
    # New trials vary more than these along the weakest axes.
    unseen = variances.lerp(variances.new_ones(()), noise * len(axes) / (len(axes) + len(centred)))
    merits = gains @ (found - noise * variances) / (gains**2 @ (unseen * found)).sqrt()
    best = gains[merits.nan_to_num(0, 0, 0).argmax(keepdim=True)]
    return ((axes * best) @ along).to(effects.dtype)


def linear_decoder(x: Tensor, y: np.ndarray, target: Target) -> Decide:
    """Fit linear discriminant analysis, or for a number ridge regression, at each time."""
    centre, effects = class_effects(x, y, target)
    with full_precision(x):
        weights = _weights(x - centre, effects, (_mixing(y, target)[1:] ** 2).sum())
    biases = (weights * effects).sum(1) / 2

    def decide(new: Tensor, times: slice | None) -> Tensor:
        with full_precision(new):
            if times is None:
                return torch.einsum("kct,nct->ktn", weights, new - centre) - biases.unsqueeze(2)
            level = centre.mean(1, keepdim=True)  # or a large offset would cost the precision
            own = weights[..., times]
            offsets = biases[:, times] + (own * (centre[:, times] - level)).sum(1)
            logits = (own.mT.flatten(0, 1) @ (new - level)).sub_(offsets.view(-1, 1))
            return logits.unflatten(1, offsets.shape).movedim(0, -1)  # as ranking wants them

    return decide


def users_decoder(given: Any, x: Tensor, y: np.ndarray, target: Target) -> Decide:
    """Fit a clone of a scikit-learn estimator at each time."""
    from mne.decoding import SlidingEstimator

    sliding, solving = SlidingEstimator(given, verbose="error"), target.solving
    try:
        sliding.fit(x.cpu().double().numpy(), solving.for_estimator(y))
    except (TypeError, ValueError) as error:
        raise UsageError(
            f"{type(given).__name__} could not be fitted to {tuple(x.shape[:2])} trials by "
            f"channels: {str(error)[:300]}"
        ) from error

    def decide(new: Tensor, times: slice | None) -> Tensor:
        by_time = new.permute(2, 0, 1).cpu().double().numpy()
        if times is None:
            pairs = zip(sliding.estimators_, by_time, strict=True)
            logits = np.stack([solving.estimator_logits(*pair) for pair in pairs])
        else:
            rows, chosen = by_time.reshape(-1, by_time.shape[2]), sliding.estimators_[times]
            logits = np.stack([solving.estimator_logits(own, rows) for own in chosen])
            logits = logits.reshape(len(chosen), *by_time.shape[:2], -1)
        return torch.from_numpy(logits).movedim(-1, 0).to(new.device)

    return decide

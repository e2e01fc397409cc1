"""Weights the heads by their held-out predictions, and calibrates their sum."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from torch import Tensor

_RIDGE_TRIALS = 3
_HALF_TRUST_TRIALS = 100  # with this many, least squares and the evidence count alike
_EVIDENCE_TRIALS = 50  # tempered to this many, or the best head would silence all the others
_LEAST_SHARE = 0.01  # a head below it is not worth computing


@dataclass(frozen=True)
class Blend:
    penalties: Tensor  # the index of each head's
    shares: Tensor  # sum to one
    factors: Tensor  # on each head's predictions

    def chosen(self, held_out: Tensor) -> Tensor:
        return held_out[torch.arange(len(held_out), device=held_out.device), self.penalties]

    def apply(self, held_out: Tensor) -> Tensor:
        return torch.einsum("h,hnc->nc", self.factors, self.chosen(held_out))


def fit_blend(held_out: Tensor, targets: Tensor, weights: Tensor) -> Blend:
    """From predictions (n_heads, n_penalties, n_trials, n_classes), to a sum of unit variance.

    Each head takes the penalty whose predictions correlate best with the classes. Non-negative
    least squares then finds heads that complement each other, but needs many trials. With few,
    the weights lean on each head's own evidence instead.
    """
    n_trials, n_classes = targets.shape
    weights = weights / weights.sum()
    roots = weights.sqrt().unsqueeze(1)
    goal = torch.nn.functional.normalize(((targets - weights @ targets) * roots).flatten(), dim=0)
    rows = (held_out * roots).flatten(2)
    norms = rows.norm(dim=2)
    gains = torch.where(norms > 1e-9, 1 / norms, 0)
    correlations, penalties = (rows @ goal * gains).max(1)
    heads = torch.arange(len(rows), device=rows.device)
    gains = gains[heads, penalties]
    units = rows[heads, penalties] * gains.unsqueeze(1)
    overlaps = units @ units.T

    misfit = (1 - correlations.clamp(min=0) ** 2).clamp(min=1e-9)
    by_evidence = (-min(n_trials, _EVIDENCE_TRIALS) * (n_classes - 1) / 2 * misfit.log()).softmax(0)
    by_evidence = by_evidence * (by_evidence @ correlations).clamp(min=0.01)
    trust = n_trials / (n_trials + _HALF_TRUST_TRIALS)
    fitted = _non_negative_ridge(overlaps, correlations, _RIDGE_TRIALS / n_trials)
    shares = trust * fitted + (1 - trust) * by_evidence
    shares = torch.where(shares < _LEAST_SHARE * shares.sum(), 0, shares)
    shares = shares / shares.sum()
    size = (shares @ overlaps @ shares).sqrt().clamp(min=1e-9)
    return Blend(penalties, shares, shares * gains / size)


def _non_negative_ridge(overlaps: Tensor, correlations: Tensor, ridge: float) -> Tensor:
    root = np.linalg.cholesky(overlaps.cpu().numpy() + ridge * np.eye(len(overlaps)))
    goal = solve_triangular(root, correlations.cpu().numpy(), lower=True)
    return overlaps.new_tensor(nnls(root.T, goal)[0])


def fit_inverse_temperature(scores: Tensor, targets: Tensor, weights: Tensor) -> float:
    """The factor that turns held-out scores of unit variance into calibrated logits.

    It is the median of its posterior, which is above zero on noise and finite on perfect scores.
    """
    candidates = torch.logspace(-2, 2, 161, dtype=scores.dtype, device=scores.device)
    likelihoods = [((c * scores).log_softmax(1) * targets).sum(1) @ weights for c in candidates]
    prior = candidates.log() - 2 * candidates.log1p()  # per step of the logarithmic grid
    posterior = (torch.stack(likelihoods) + prior).softmax(0).cpu()
    return float(np.exp(np.interp(0.5, posterior.cumsum(0), candidates.log().cpu())))

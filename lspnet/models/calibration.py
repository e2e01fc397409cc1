"""Adapts a fitted model to one person, from a few of their trials and no training data.

The person's offset is taken off the logits. With labels, a ridge regression of their own on each
block of the model's features is added. How far to trust each is learned, where the training
trials allow, by treating every training person as a new one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor, nn

from lspnet.functional.precision import full_precision

from .base import Model
from .sizes import take_stored_sizes

_PENALTY = 3.0  # in units of a trial's squared distance from the person's mean
_USUAL_WEIGHT = 4.0  # of all the personal regressions together
_WEIGHT_SPREAD, _SCALE_SPREAD = 1.5, 0.4
_USUAL_HALF_TRUST = 5.0
_SIMULATED_TRIALS, _SIMULATIONS = 20, 6
_MAX_PEOPLE, _MAX_TRIALS = 24, 64


@dataclass(frozen=True)
class HeldOutSubject:
    """Some trials of one training person, with the logits of a model that never saw them."""

    logits: Tensor
    blocks: Sequence[Tensor]
    y: Tensor


def simulation_rows(people: np.ndarray) -> list[np.ndarray]:
    def spread(items: np.ndarray, most: int) -> np.ndarray:
        n = min(len(items), most)
        return items[np.arange(n) * len(items) // n]

    rows = [np.flatnonzero(people == person) for person in spread(np.unique(people), _MAX_PEOPLE)]
    return [spread(own, _MAX_TRIALS) for own in rows if len(own) >= 8]


def _personal_ridge(products: Tensor, y: Tensor, n_classes: int) -> tuple[Tensor, Tensor]:
    """From the trials' inner products, their coefficients, and their shares in the centre.

    The centre lies midway between the classes. A class that is absent gets no say.
    """
    members = nn.functional.one_hot(y, n_classes).to(products.dtype)
    counts = members.sum(0)
    shares = members @ (1 / counts.clamp(min=1)) / (counts > 0).sum()
    identity = torch.eye(len(y), dtype=products.dtype, device=products.device)
    centring = identity - shares
    kernel = centring @ products @ centring.T
    ridge = _PENALTY * kernel.diagonal().mean().clamp(min=1e-12) / (len(y) * shares)
    return centring.T @ torch.linalg.solve(kernel + ridge.diag(), centring @ members), shares


class Person(nn.Module):
    """What a fit knows of how people differ, and after ``adapt`` of one of them."""

    def __init__(self, n_blocks: int, n_classes: int) -> None:
        super().__init__()
        self.class_means = nn.Buffer(torch.zeros(n_classes, n_classes))
        self.class_shares = nn.Buffer(torch.full((n_classes,), 1 / n_classes))
        # The trials at which an offset counts by half: without labels, and with.
        self.half_trust = nn.Buffer(torch.full((2,), _USUAL_HALF_TRUST))
        self.trust = nn.Buffer(torch.tensor([1.0] + [_USUAL_WEIGHT / max(1, n_blocks)] * n_blocks))
        self.scale = nn.Buffer(torch.ones(()))
        self.bias = nn.Buffer(torch.zeros(n_classes))
        self.weight: Tensor = nn.Buffer(torch.zeros(0))
        self.register_load_state_dict_pre_hook(take_stored_sizes)

    @property
    def needs_blocks(self) -> bool:
        return self.weight.numel() > 0

    def describe_classes(self, logits: Tensor, y: Tensor) -> None:
        members = nn.functional.one_hot(y, len(self.bias)).to(logits.dtype)
        self.class_means.copy_(members.T @ logits / members.sum(0).clamp(min=1).unsqueeze(1))
        self.class_shares.copy_(members.mean(0))

    def _residuals(self, logits: Tensor, y: Tensor | None) -> Tensor:
        return logits - (self.class_shares @ self.class_means if y is None else self.class_means[y])

    def _offset(self, logits: Tensor, y: Tensor | None) -> Tensor:
        return self._residuals(logits, y).sum(0) / (
            len(logits) + self.half_trust[int(y is not None)]
        )

    def simulate(self, people: Sequence[HeldOutSubject], seed: int) -> None:
        if len(people) < 2:
            return
        for labelled in (False, True):
            residuals = [self._residuals(p.logits, p.y if labelled else None) for p in people]
            within = torch.stack([own.var(0).sum() for own in residuals]).mean()
            noise = within * sum(1 / len(own) for own in residuals) / len(people)
            between = torch.stack([own.mean(0) for own in residuals]).var(0).sum() - noise
            self.half_trust[int(labelled)] = (within / between.clamp(min=1e-9)).clamp(0.1, 1000)
        rng = np.random.default_rng(seed)
        plays = [play for person in people for play in self._plays(person, rng)]
        terms, y = (torch.cat(parts) for parts in zip(*plays, strict=True))
        self.trust.copy_(_fit_weights(terms, y, _SIMULATIONS, self.trust, _WEIGHT_SPREAD))

    def _plays(
        self, person: HeldOutSubject, rng: np.random.Generator
    ) -> list[tuple[Tensor, Tensor]]:
        """The terms (n_trials, n_classes, 1 + n_blocks) for some trials, given the others."""
        products = [(rows := b.double() - b.mean(0)) @ rows.T for b in person.blocks]
        n_seen, plays = min(_SIMULATED_TRIALS, len(person.y) // 2), []
        for _ in range(_SIMULATIONS):
            seen, unseen = np.split(rng.permutation(len(person.y)), [n_seen])
            terms = [person.logits[unseen] - self._offset(person.logits[seen], person.y[seen])]
            for own in products:
                among = own[seen][:, seen]
                coefficients, shares = _personal_ridge(among, person.y[seen], len(self.bias))
                terms.append((own[unseen][:, seen] - shares @ among) @ coefficients)
            plays.append((torch.stack([term.double() for term in terms], 2), person.y[unseen]))
        return plays

    def adapt(self, logits: Tensor, blocks: Sequence[Tensor], y: Tensor | None) -> None:
        offset = self._offset(logits, y)
        self.scale.fill_(1)
        if y is not None and len(y.unique()) > 1:  # the trials show how well the model suits them
            terms = (logits - offset).unsqueeze(2)
            self.scale.copy_(_fit_weights(terms, y, 1, self.trust[:1], _SCALE_SPREAD)[0])
        self.bias.copy_(-self.scale * offset)
        self.weight, weights = self.bias.new_zeros(0), []
        if y is None or not blocks:
            return
        for block, trust in zip(blocks, self.trust[1:], strict=True):
            rows = block.double()
            coefficients, shares = _personal_ridge(rows @ rows.T, y, len(self.bias))
            weights.append(trust * rows.T @ coefficients)
            self.bias.sub_(shares @ rows @ weights[-1])
        self.weight = torch.cat(weights).float()

    def forward(self, logits: Tensor, blocks: Sequence[Tensor]) -> Tensor:
        logits = self.scale * logits + self.bias
        if not self.needs_blocks:
            return logits
        with full_precision(logits):
            return logits + torch.cat(list(blocks), 1) @ self.weight


def _fit_weights(terms: Tensor, y: Tensor, repeats: int, usual: Tensor, spread: float) -> Tensor:
    """Non-negative weights with the least cross-entropy, drawn towards the usual ones."""
    terms, y, usual = terms.double().cpu(), y.cpu(), usual.double().cpu()
    targets = nn.functional.one_hot(y, terms.shape[1]).double()
    weights = (len(y) / repeats / terms.shape[1] / targets.sum(0))[y].unsqueeze(1)
    precision = torch.full_like(usual, spread**-2)

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        trust = torch.from_numpy(values)
        logs, away = (terms @ trust).log_softmax(1), trust - usual
        slope = torch.einsum("nc,nct->t", (logs.exp() - targets) * weights, terms)
        value = precision @ away**2 / 2 - (logs * targets * weights).sum()
        return float(value), (slope + precision * away).numpy()

    return torch.from_numpy(
        minimize(loss, usual.numpy(), jac=True, bounds=[(0, None)] * len(usual)).x
    )


class Adaptable(Model):
    """A model that ``lspnet calibrate`` can adapt. ``build`` calls ``allow_calibration``."""

    def allow_calibration(self, n_blocks: int) -> None:
        self.person = Person(n_blocks, self.n_classes)
        self.label_is_personal = nn.Buffer(torch.tensor(False))

    def evidence(self, x: Tensor, with_blocks: bool) -> tuple[Tensor, list[Tensor]]:
        """The logits for anybody, and if asked the blocks of features, each (n_trials, n)."""
        raise NotImplementedError

    def finish(self, prepared: Tensor) -> Tensor:
        return self.person(*self.evidence(prepared, self.person.needs_blocks))

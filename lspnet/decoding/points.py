"""Decodes every point of every fold, and gathers the scores and the evidence of each person."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from lspnet.data.limits import check_memory
from lspnet.data.names import natural_order
from lspnet.errors import UsageError
from lspnet.evaluation.cells import find_cells
from lspnet.evaluation.splits import Split, reciprocity
from lspnet.evaluation.units import is_in_doubt
from lspnet.progress import Progress
from lspnet.targets.base import Target

from .decoders import Decide, class_effects
from .design import Design
from .inference import (
    LEAST_PEOPLE,
    exchanged_contrasts,
    p_of_maximum,
    p_over_people,
    ranks_of,
    standardised,
)
from .signals import Signals

Decoder = Callable[[Tensor, np.ndarray, Target], Decide]
_BLOCK_VALUES = 2**22
_EXCHANGE_BYTES = 48.0  # that drawing the permutations takes, for each of them, trial and class


@dataclass(frozen=True)
class Decoded:
    subjects: list[str]
    scores: np.ndarray  # (subject, ...)
    errors: np.ndarray  # of each subject's score
    p_values: np.ndarray  # (...), corrected for all points; NaN where no test is possible
    subject_p_values: np.ndarray  # (subject,), of each one's best point
    effects: np.ndarray  # (output, channel, [frequency,] time)
    left_out: list[str]
    is_constant: bool  # whether all trials of a fold got the same decisions


@dataclass
class _Person:
    """The sums over the folds that test one person."""

    rows: np.ndarray
    contrasts: Tensor
    statistics: Tensor
    scores: Tensor
    splits: list[Split] = field(default_factory=list)


class Points:
    """``crosses`` tests the decoder of each time at every time."""

    def __init__(self, design: Design, signals: Signals, decoder: Decoder, crosses: bool) -> None:
        self.design, self.signals, self.decoder, self.crosses = design, signals, decoder, crosses
        self.target, self.n_times = design.trials.target, signals.layout.shape[-1]
        self.shape = (*[self.n_times] * crosses, *signals.layout.shape[1:])
        self.decisions_vary = False
        self.is_apart = design.tested is not design.trials
        self.cells = find_cells(design.tested, () if self.is_apart else design.splits)
        self.parts = [self._scorable(split) for split in design.splits]
        self.n_folds = Counter(name for parts in self.parts for name in parts)
        if not self.n_folds:
            raise UsageError(
                f"No fold tests enough trials that differ in their {self.target.words.noun}. Add "
                "trials, or lower evaluation.folds."
            )

    def _scorable(self, split: Split) -> dict[str, np.ndarray]:
        """Return each person's places among the test trials, if those can be scored."""
        owners, y = self.design.owners[split.test], self.design.tested.y[split.test]
        places = {str(name): np.flatnonzero(owners == name) for name in np.unique(owners)}
        least = max(2, self.target.n_outputs)
        return {name: own for name, own in places.items() if len(set(y[own])) >= least}

    def decode(self, n_permutations: int, rng: np.random.Generator, progress: Progress) -> Decoded:
        n_points, device = int(np.prod(self.shape)), self.signals.device
        n_open = 2 + max(map(len, self.parts))
        fix = "Lower permutations or preprocess.resample, or decode a shorter stretch."
        n_rows = np.unique(self.design.owners, return_counts=True)[1].max() * self.target.n_outputs
        n_bytes = n_permutations * (4.0 * n_open * (n_points + n_rows) + _EXCHANGE_BYTES * n_rows)
        check_memory(
            f"The test of {n_points} points by {n_permutations} permutations", n_bytes, fix
        )
        pooled, found = torch.zeros(1 + n_permutations, n_points, device=device), {}
        self.effects = torch.zeros(self.target.n_outputs, *self.signals.layout.shape, device=device)
        scoring, y, is_within = self.target.scoring, self.cells.y, self.design.config.per_subject
        for name, person in self._people(n_permutations, rng, progress):
            is_own = not self.is_apart and np.isin(person.splits[0].train, person.rows).any()
            mutual = reciprocity(person.splits) if is_own else 0.0
            pooled += (evidence := standardised(person.statistics, mutual))
            scores = (person.scores / len(person.splits)).cpu().numpy()
            items = y[np.unique(self.cells.items[person.rows])]
            errors = scoring.association_error(scores, items) * (1 + mutual) ** 0.5
            p_value = p_of_maximum(evidence).min().item() if person.contrasts.any() else np.nan
            found[name] = (scores, errors, evidence[0].clone(), p_value)
        names = natural_order(found)
        scores, errors, evidences, own_p = zip(*map(found.get, names), strict=True)  # type: ignore
        if len(names) > 1 and not (is_within or self.is_apart):  # people train each other's decoder
            pooled[0] /= (1 + reciprocity(self.design.splits)) ** 0.5
        p_values, own_p = p_of_maximum(pooled), np.array(own_p)
        if len(names) >= LEAST_PEOPLE:
            p_values = p_values.maximum(p_over_people(torch.stack(evidences), rng))
        if is_in_doubt(self.design.tested) or np.isnan(own_p).all():
            p_values, own_p = p_values * torch.nan, own_p * np.nan
        return Decoded(
            names,
            np.reshape(scores, (-1, *self.shape)).astype(float),
            np.reshape(errors, (-1, *self.shape)),
            p_values.cpu().numpy().reshape(self.shape),
            own_p,
            self.effects.cpu().numpy() / sum(map(bool, self.parts)),
            natural_order(set(self.design.owners.tolist()) - set(names)),
            not self.decisions_vary,
        )

    def _people(
        self, n_permutations: int, rng: np.random.Generator, progress: Progress
    ) -> Iterator[tuple[str, _Person]]:
        """Give each person once their last fold is done, so that only a few are held at a time."""
        design, people, device = self.design, dict[str, _Person](), self.signals.device
        folds = sorted(zip(design.splits, self.parts, strict=True), key=lambda f: f[0].subject)
        for done, (split, parts) in enumerate(folds):
            progress(f"Fold {done + 1} of {len(folds)}", done, len(folds))
            for name in (name for name in parts if name not in people):
                rows = np.flatnonzero(design.owners == name)
                contrasts = exchanged_contrasts(self.cells, rows, n_permutations, rng).to(device)
                statistics = contrasts.new_zeros(len(contrasts), int(np.prod(self.shape)))
                people[name] = _Person(rows, contrasts, statistics, 0 * statistics[0])
            if parts:
                self._fold(split, [(people[name], places) for name, places in parts.items()])
            for name in parts:
                people[name].splits.append(split)
                if len(people[name].splits) == self.n_folds[name]:
                    yield name, people.pop(name)

    def _fold(self, split: Split, parts: list[tuple[_Person, np.ndarray]]) -> None:
        trials, tested, target = self.design.trials, self.design.tested, self.target
        is_own = trials.subjects == split.subject if split.subject else np.ones(len(trials), bool)
        self.signals.keep(trials, np.flatnonzero(is_own))
        target.learn(trials.y[split.train])
        y, start, scoring = target.encode(trials.y[split.train]), 0, target.scoring
        rows = [split.test[places] for _, places in parts]
        weights = [
            person.contrasts[:, np.searchsorted(person.rows, own)]
            for (person, _), own in zip(parts, rows, strict=True)
        ]
        effects = self.effects.view(*self.effects.shape[:2], -1, self.n_times)
        pairs = self.signals.pairs(trials, split.train, tested, split.test)
        for index, (seen, unseen) in enumerate(pairs):
            effects[:, :, index] += class_effects(seen, y, target)[1]
            for logits in self._logits(self.decoder(seen, y, target), unseen):
                values = scoring.ranked_by(logits)
                self.decisions_vary = self.decisions_vary or bool((values != values[..., :1]).any())
                points = slice(start, start := start + values.shape[1])
                for (person, places), own, weight in zip(parts, rows, weights, strict=True):
                    theirs = values if len(own) == len(unseen) else values[..., places]
                    ranks = ranks_of(theirs)
                    person.scores[points] += scoring.associations(theirs, ranks, tested.y[own])
                    for column, of_class in zip(
                        weight.unbind(2)[::-1], ranks.flip(0), strict=False
                    ):
                        person.statistics[:, points].addmm_(column, of_class.T)

    def _logits(self, decide: Decide, unseen: Tensor) -> Iterator[Tensor]:
        """Give (n_outputs, n_points, n_trials), in the order of the points."""
        if not self.crosses:
            yield decide(unseen, None)
            return
        at_once = max(1, _BLOCK_VALUES // (len(unseen) * self.n_times * self.target.n_outputs))
        for first in range(0, self.n_times, at_once):
            yield decide(unseen, slice(first, first + at_once)).flatten(1, 2)

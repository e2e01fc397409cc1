"""What one fold of a run gives, and how a run folder stores it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from lspnet.along.decisions import Along
from lspnet.data.trials import Trials
from lspnet.errors import UsageError
from lspnet.evaluation.predictions import Predictions
from lspnet.evaluation.reliance import swap_parts
from lspnet.evaluation.splits import Split
from lspnet.legacy.models import usable_swaps

from .experiment import Experiment


@dataclass(frozen=True)
class Fold:
    """Outputs have a row for each of the ``test`` trials."""

    test: np.ndarray
    outputs: np.ndarray
    history: dict[str, list[float]]  # the losses of a network
    swaps: list[list[float]]  # see reliance.swap_parts
    repairs: np.ndarray  # pairs of a test trial's place and a channel
    along: Along | None = None  # its context, alarms and threshold
    without_context: np.ndarray | None = None
    held_out: tuple[np.ndarray, np.ndarray] | None = None  # training rows, and their outputs
    by_size: dict[int, np.ndarray] = field(default_factory=dict)  # of the training set
    by_calibration: dict[int, np.ndarray] = field(default_factory=dict)  # by the number of trials
    logged: Sequence[dict[str, float]] = ()  # beside the losses

    def stored(self, trials: Trials) -> dict[str, Any]:
        """Return the content of its file, which calls the outputs by what they are."""
        content = {key: value for key, value in vars(self).items() if value is not None}
        content[trials.target.words.outputs] = content.pop("outputs")
        return content | ({"along": self.along.stored()} if self.along else {})

    @classmethod
    def from_stored(cls, content: dict[str, Any], trials: Trials) -> Self:
        given = {entry.name: content[entry.name] for entry in fields(cls) if entry.name in content}
        given |= {"outputs": content[trials.target.words.outputs]}
        for key in given.keys() & {"test", "outputs", "without_context"}:
            given[key] = np.asarray(given[key])
        for key in given.keys() & {"by_size", "by_calibration"}:
            given[key] = {int(size): np.asarray(outputs) for size, outputs in given[key].items()}
        if "along" in given:
            given["along"] = Along.from_stored(**given["along"])
        if "held_out" in given:
            given["held_out"] = tuple(map(np.asarray, given["held_out"]))
        given["repairs"] = np.reshape(content.get("repairs", []), (-1, 2)).astype(int)
        given["swaps"] = usable_swaps(content, trials.spec)
        return cls(**given)


def run_fold(experiment: Experiment, splits: list[Split], number: int, checkpoint: Any) -> Fold:
    """Fit a pipeline to the training trials of that split, counted from one, and test it."""
    split, trials, config = splits[number - 1], experiment.trials, experiment.evaluation
    pipeline = experiment.fit(split.train, trials.y, number, checkpoint)
    held_out = experiment.add_decisions(pipeline, split.train, trials.y, number)
    sizes = (0, *config.calibration_sizes)
    alone = {size: experiment.predict(pipeline, split, trials.y, size) for size in sizes}
    if not np.isfinite(list(alone.values())).all():
        raise UsageError(
            f"Fold {number} gave {trials.target.words.outputs} that are not finite. Look for "
            "samples of extreme size, and store the data in volts or microvolts."
        )
    smoothed = {size: experiment.with_context(pipeline, split.test, alone[size]) for size in sizes}
    return Fold(
        split.test,
        smoothed[sizes[-1]],
        pipeline.model.history,
        swap_parts(
            pipeline, trials, splits, number, alone[0], experiment.memo_of_swaps(splits, number)
        ),
        np.argwhere(experiment.shared.repairs(pipeline, split.test)),
        along=pipeline.along if config.is_along or config.positive else None,
        without_context=alone[sizes[-1]] if config.has_context else None,
        held_out=held_out if config.covariates else None,
        by_size=experiment.by_size(split, number),
        by_calibration=smoothed if config.calibration_sizes else {},
        logged=getattr(pipeline.model, "logged", ()),
    )


def gathered(
    experiment: Experiment, splits: list[Split], folds: list[Fold], null_scores: list[float]
) -> Predictions:
    if any(not np.array_equal(f.test, s.test) for s, f in zip(splits, folds, strict=True)):
        raise UsageError("The run folder holds other splits. Set hydra.run.dir=NEW.")
    alone = [fold.without_context for fold in folds if fold.without_context is not None]
    return Predictions(
        splits,
        [fold.outputs for fold in folds],
        without_context=alone if experiment.evaluation.has_context else None,
        along=[fold.along for fold in folds if fold.along],
        by_calibration={n: [f.by_calibration[n] for f in folds] for n in folds[0].by_calibration},
        swaps=[swap for fold in folds for swap in fold.swaps],
        null_scores=null_scores,
        is_balanced=bool(experiment.template.model.class_weight),
        held_out=[fold.held_out for fold in folds if fold.held_out],
        by_size={n: [fold.by_size[n] for fold in folds] for n in folds[0].by_size},
        repairs=[fold.repairs for fold in folds] if experiment.template.guard.repairs else None,
    )

"""lspnet's readers and grouped splits, for a plain Lightning script."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from lspnet.data import trials as stored
from lspnet.data.loading import open_source
from lspnet.errors import UsageError, warn
from lspnet.evaluation.config import EvaluationConfig, refuse_idle_options
from lspnet.evaluation.splits import UNLABELLED, inner_groups, make_splits
from lspnet.evaluation.units import with_units
from lspnet.models.base import FitContext, inner_folds
from lspnet.models.networks.module import input_scaling
from lspnet.options import configure
from lspnet.presets import Choice, train_options

from .trials import Trials

_SAMPLED_TRIALS = 500


class _Rows(Dataset):
    """Reads whole batches, so that trials on a disk stay there."""

    def __init__(self, data: "DataModule", rows: np.ndarray) -> None:
        self.x, self.y, self.rows = data.trials.x, data.y, rows
        self.offset, self.gain = data.offset, data.gain

    def __len__(self) -> int:
        return len(self.rows)

    def __getitems__(self, positions: list[int]) -> list[tuple[Tensor, Tensor]]:
        rows = self.rows[positions]
        x = (torch.from_numpy(np.array(self.x[rows], np.float32)) - self.offset) * self.gain
        return list(zip(x, self.y[rows], strict=True))

    def __getitem__(self, position: int) -> tuple[Tensor, Tensor]:
        return self.__getitems__([position])[0]


class DataModule(LightningDataModule):
    """Serves one of lspnet's splits as batches ``(x, y)``.

    ``x`` is float32 (n_trials, n_channels, n_times). ``y`` holds class indices, or the numbers as
    float32, or -1 without labels. The test trials are those of that fold in `evaluate`. The
    validation trials come from its training trials, and keep their groups whole too.

    Parameters
    ----------
    trials : Trials or str or Path or mne.io.Raw
        Trials, or what `read_trials` takes.
    evaluation : str or dict
        How the trials are split, as in `evaluate`.
    fold : int
        Which split, from 1 to ``n_folds``.
    batch_size : int
    validation : float
        The share of the training trials to validate on. It may be zero.
    labels : bool
        False serves trials or windows without labels, as for pretraining. They are split by
        their subjects, files and times.
    scale : bool
        Whether to bring ``x`` to about unit size, by an offset for each channel and one factor
        from the training trials. Otherwise it is in the unit of the files.
    seed : int
        Decides the splits and the order of the batches.
    num_workers : int
        Processes that read the batches.
    **options
        Any ``data.*`` option for reading, such as ``window``.

    Attributes
    ----------
    trials : Trials
    n_folds : int
    train_rows, val_rows, test_rows : ndarray of int
        Indices into ``trials``.
    offset, gain : Tensor
        A batch is ``(samples - offset) * gain``.

    Examples
    --------
    >>> data = lspnet.DataModule(trials, evaluation="kfold", fold=1, batch_size=8)
    >>> x, y = next(iter(data.train_dataloader()))
    >>> x.shape, data.n_folds, len(data.test_rows)
    (torch.Size([8, 3, 128]), 5, 8)
    """

    def __init__(
        self,
        trials: Any,
        evaluation: Choice = "kfold",
        fold: int = 1,
        batch_size: int = 32,
        *,
        validation: float = 0.2,
        labels: bool = True,
        scale: bool = False,
        seed: int = 0,
        num_workers: int = 0,
        **options: Any,
    ) -> None:
        super().__init__()
        self.trials, self.batch_size = _read(trials, labels, options), batch_size
        self.num_workers, self.generator = num_workers, torch.Generator().manual_seed(seed)
        if not 0 <= validation < 1:
            raise UsageError(f"validation={validation} is not valid. Give a share below 1.")
        split_by, y = self.trials, torch.as_tensor(self.trials.y)
        self.y = y.float() if y.is_floating_point() else y
        if not labels:
            self.y, nothing = torch.full((len(y),), -1), np.zeros(len(y), int)
            split_by = replace(split_by, y=nothing, class_names=[UNLABELLED], target_name=None)
        split_options = train_options(evaluation=evaluation)["evaluation"]
        config = configure(EvaluationConfig, split_options, "evaluation")
        refuse_idle_options(split_options, split_options)
        grouped = with_units(split_by, config)
        for caution in grouped.unit_cautions if labels else []:
            warn(caution["text"])
        self.n_folds = len(splits := make_splits(grouped, config, seed))
        if fold not in range(1, self.n_folds + 1):
            raise UsageError(f"fold={fold} is not valid. Give 1 to {self.n_folds}.")
        rows, self.test_rows = splits[fold - 1].train, splits[fold - 1].test
        is_held_out = np.zeros(len(rows), bool)
        if validation:
            rows, groups = inner_groups(grouped, config, rows)
            n_parts = max(2, round(1 / validation))
            is_held_out = inner_folds(grouped.strata[rows], n_parts, FitContext(seed, groups)) == 0
        self.train_rows, self.val_rows = rows[~is_held_out], rows[is_held_out]
        self.offset, self.gain = torch.zeros(len(grouped.spec.ch_names), 1), torch.ones(())
        if scale:
            some = self.train_rows[:: max(1, len(self.train_rows) // _SAMPLED_TRIALS)]
            self.offset, self.gain = input_scaling(torch.from_numpy(np.array(grouped.x[some])))

    def _loader(self, rows: np.ndarray, **options: Any) -> DataLoader:
        return DataLoader(
            _Rows(self, rows), self.batch_size, num_workers=self.num_workers, **options
        )

    def train_dataloader(self) -> DataLoader:
        is_lone = len(self.train_rows) % self.batch_size == 1 < len(self.train_rows)
        # Batch normalisation fails on one trial. It is another one in each epoch.
        return self._loader(
            self.train_rows, shuffle=True, generator=self.generator, drop_last=is_lone
        )

    def val_dataloader(self) -> Any:
        return self._loader(self.val_rows) if len(self.val_rows) else []

    def test_dataloader(self) -> DataLoader:
        return self._loader(self.test_rows)

    def predict_dataloader(self) -> DataLoader:
        return self._loader(self.test_rows)


def _read(source: Any, labels: bool, options: dict[str, Any]) -> Any:
    if isinstance(source, stored.Trials):
        if options:
            raise UsageError(f"These trials are read already, so {min(options)} has no effect.")
        return source
    if not labels and options.get("window") and not options.get("events"):
        options = {"label_from": "folder", **options}  # so that all of each recording is cut
    opened, complete = open_source(source, options)
    return Trials._adopt(opened.trials(None, labels), complete)

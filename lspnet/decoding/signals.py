"""What a decoder sees of the trials: their waveforms, or each frequency of their images."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lspnet.data.limits import check_memory
from lspnet.data.trials import Trials
from lspnet.errors import UsageError
from lspnet.functional.compression import asinh
from lspnet.models.base import FitContext
from lspnet.pipeline import Pipeline
from lspnet.stages.features import typical_size
from lspnet.stages.preprocess import early_level
from lspnet.stages.source import Source

_KNEE = 0.1  # of the median power
_COPIES = 4  # of one frequency's training trials that a fit holds


class Signals:
    def __init__(
        self, stages: Mapping[str, Any], trials: Trials, device: torch.device, as_image: bool
    ) -> None:
        self.steps = Pipeline(
            stages, trials.spec, trials.class_names, until="estimator", target=trials.target
        ).to(device)
        self.layout, self.as_image = self.steps.chain[-1].output, as_image
        if as_image and self.layout.kind != "image":
            raise UsageError("kind=time_frequency needs images. Choose an estimator such as hann.")
        self.learns = self.steps.guard.repairs or any(stage.learns for stage in self.steps.chain)
        self.device, self._kept = device, (np.zeros(0, int), self.steps.source(trials.x))

    def _levelled(self, x: Tensor) -> Tensor:
        """An offset would leak into the low frequencies."""
        spec = self.steps.spec
        return x - early_level(x, spec.tmin, spec.sfreq) if self.as_image else x

    def _passed(self, x: Any, rows: np.ndarray) -> Source:
        return self.steps.source(x).subset(rows).then(self._levelled, self.steps).cached(spill=True)

    def keep(self, trials: Trials, rows: np.ndarray) -> None:
        """Transform these sorted rows once for all their folds, unless that learns."""
        if not self.learns and not np.array_equal(rows, self._kept[0]):
            self._kept = (rows, self._passed(trials.x, rows))

    def pairs(
        self, trials: Trials, train: np.ndarray, tested: Trials, test: np.ndarray
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """For each frequency, give the training and the test trials (trial, channel, time)."""
        n_bytes = 4.0 * self.layout.shape[0] * max(self.layout.shape[0], self.layout.shape[-1])
        fix = "Lower preprocess.resample, or pick fewer channels or a shorter stretch."
        check_memory(f"Decoding {len(train)} trials", _COPIES * n_bytes * len(train), fix)
        if self.learns:
            x = self.steps.source(trials.x).subset(train).then(self._levelled).collect()
            self.steps.fit(x.numpy(), trials.y[train], FitContext(is_kept=False))
        sources = [
            self._kept[1].subset(np.searchsorted(self._kept[0], rows))
            if own is trials and not self.learns
            else self._passed(own.x, rows)
            for own, rows in ((trials, train), (tested, test))
        ]
        if not self.as_image:
            yield sources[0].gather(), sources[1].gather()
            return
        for index in range(self.layout.shape[1]):
            seen, unseen = (self._frequency(source, index) for source in sources)
            gain = 1 / (_KNEE * typical_size(seen.abs().mean(2).T).unsqueeze(1))
            gain = gain.nan_to_num(0, 0)
            yield asinh(seen * gain), asinh(unseen * gain)

    def _frequency(self, source: Source, index: int) -> Tensor:
        if source.steps:  # there was no room to keep the images
            return source.then(lambda images: images[:, :, index]).gather()
        return torch.as_tensor(source.store[:, :, index][source.rows]).to(self.device)

"""The paths and their head as the last stage of a pipeline."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Annotated, Any, Literal, cast

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import dropout

from lspnet.errors import UsageError
from lspnet.models.base import FitContext
from lspnet.models.calibration import Adaptable
from lspnet.models.networks.base import Network
from lspnet.options import Count, Natural, NonNegative, Share
from lspnet.stages.base import Layout, Stage, make_stage
from lspnet.stages.chain import copy_from_first_rank
from lspnet.stages.estimator import GridEstimator
from lspnet.stages.source import Source

from .bands import BandPath
from .head import Head
from .path import Path
from .power import PowerPath
from .signed import SignedPath

_MAX_LOCKED_SECONDS = 8
_IMAGE_STEP = 3.0  # Hz
_BAND_BINS = 4


class Deep(Adaptable, Network, name="deep"):
    """Spatial filters come before the squaring, and a signed path runs beside it.

    Tapers of least error smooth over several hertz, so a third path keeps the fine spectrum.
    A fourth learns its bands, and takes over where the trials are too few for the wide ones.
    """

    head: Literal["mlp", "cnn"] = "mlp"
    hidden: Annotated[list[Count], Field(min_length=1)] = field(default_factory=lambda: [32, 32])
    n_filters: Count = 8
    n_spectrum_filters: Natural = 8
    n_signed_filters: Natural = 8
    n_band_filters: Natural = 16
    time_bins: Count = 3
    ample_trials: Natural = 1000
    min_batches: Count = 2
    noise: NonNegative = 1.5
    restarts: Count = 3
    epochs: Count = 20
    weight_decay: NonNegative = 1.0
    validation: Share = 0.0

    accepts = ("signal",)
    parts = ("estimator",)

    def adopt(self, parts: Sequence[Stage], earlier: Sequence[Stage]) -> None:
        if not isinstance(parts[0], GridEstimator):
            raise UsageError(
                "model=deep makes its features from the estimator's image. Choose an estimator "
                "other than none."
            )
        super().adopt(parts, earlier)

    @property
    def paths(self) -> dict[str, Path]:
        return cast(dict[str, Path], dict(self.branches))

    def build(self, layout: Layout) -> Layout:
        estimator = cast(GridEstimator, self.adopted[0])
        duration, restarts = layout.duration, self.restarts
        widest = min(40, layout.sfreq / 2, layout.passband[1]) / 4
        estimator.hop = estimator.hop or min(duration / self.time_bins / 2, 0.5)
        estimator.fstep = estimator.fstep or min(max(_IMAGE_STEP, 2 / duration), widest)
        estimator.keep_to(layout)
        image = PowerPath(layout, estimator, restarts, self.n_filters, self.time_bins)
        self.branches = nn.ModuleDict({"image": image})

        def spectrogram(seconds: float, overlaps: int) -> GridEstimator:
            window = min(seconds, duration)
            grid = {"window": window, "hop": window / overlaps, "fstep": min(1 / window, widest)}
            (stage := cast(GridEstimator, make_stage("estimator", "hann", **grid))).keep_to(layout)
            return stage

        if self.n_spectrum_filters:
            fine = spectrogram(1.0, 4)
            self.branches["spectrum"] = PowerPath(
                layout, fine, restarts, self.n_spectrum_filters, 1
            )
        if self.n_signed_filters and duration <= _MAX_LOCKED_SECONDS:
            self.branches["signed"] = SignedPath(layout, restarts, self.n_signed_filters)
        if self.n_band_filters:
            self.branches["bands"] = BandPath(
                layout, spectrogram(0.5, 2), restarts, self.n_band_filters, _BAND_BINS
            )
        self.allow_calibration(len(self.branches))
        return layout

    def working_size(self) -> int:
        n_channels, n_times = self.input.shape
        return 8 * n_times * max(n_channels, self.restarts * self.n_filters)

    def bytes_to_fit(self, n_trials: int) -> float:
        n_features = sum(math.prod(path.shape) for path in self.paths.values())
        return 20 * self.restarts * n_features * (self.hidden[0] + 4 * self.batch_size)

    def batch_size_for(self, n_trials: int) -> int:
        return min(self.batch_size, math.ceil(n_trials / self.min_batches))

    def create_parameters(self) -> None:
        for path in self.paths.values():
            path.create_parameters()
        shapes, sizes = [path.shape for path in self.paths.values()], [*self.hidden, self.n_classes]
        self.classifier = Head(shapes, sizes, self.restarts, self.head == "cnn")

    def initialise(self, source: Source, y: np.ndarray) -> None:
        self.to(source.device)
        x, labels = source.sample(y, self.target.strata(y))
        with torch.no_grad():
            for path in self.paths.values():
                path.learn(x, labels)
                if type(path) is PowerPath and self.ample_trials:
                    path.weigh_rows(x, labels, len(y), self.ample_trials)
            copy_from_first_rank(self)

    @torch.no_grad()
    def training_inputs(self, source: Source, context: FitContext) -> tuple[Source, FitContext]:
        x = source.subset(np.arange(1)).gather()
        self.widths = [path.condense(x).shape[1] for path in self.to(x.device).paths.values()]
        return source.then(self._condense).cached(spill=True), replace(context, waveforms=source)

    def finish_training(self, source: Source, y: np.ndarray) -> None:
        if self.target.can_calibrate:
            logits = source.then(lambda batch: self._pooled(self.logits(batch))).collect()
            self.person.describe_classes(logits, torch.from_numpy(y))

    def _condense(self, x: Tensor) -> Tensor:
        return torch.cat([path.condense(x) for path in self.paths.values()], 1)

    def _features(self, x: Tensor) -> list[Tensor]:
        """Of trials, or of their condensed rows. Each path counts alike, whatever its size."""
        paths = list(self.paths.values())
        if x.ndim == 3:
            features = [path(x) for path in paths]
        else:
            features = [
                p.expand(part) for p, part in zip(paths, x.split(self.widths, 1), strict=True)
            ]
        sizes = [math.prod(path.shape) for path in paths]
        mean = sum(sizes) / len(sizes)
        return [part * (mean / size) ** 0.5 for part, size in zip(features, sizes, strict=True)]

    def _augmented(self, features: Tensor) -> Tensor:
        """The restarts share their noise, which costs more to draw than the layers to compute."""
        noise = (torch.rand(features.shape[1:], device=features.device) - 0.5) * (
            self.noise * 12**0.5
        )
        return dropout(features + noise.to(features.dtype), self.dropout)

    def logits(self, x: Tensor) -> Tensor:
        features = self._features(x)
        return self.classifier([*map(self._augmented, features)] if self.training else features)

    def _pooled(self, logits: Tensor) -> Tensor:
        return self.target.pooled(logits, centre=True)

    def evidence(self, x: Tensor, with_blocks: bool) -> tuple[Tensor, list[Tensor]]:
        features = self._features(x)
        blocks = [part.transpose(0, 1).flatten(1) for part in features if with_blocks]
        return self._pooled(self.classifier(features)), blocks

    def findings(self) -> dict[str, Any]:
        found = self.adopted[0].findings()
        if isinstance(path := self.paths.get("bands"), BandPath):
            bands = path.bands().detach()[: path.shape[0]].tolist()
            found["bands"] = [{"centre": centre, "width": width} for centre, width in bands]
        return found

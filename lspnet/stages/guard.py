"""What a model knows of its training trials' channels: which are bad, and how to fill them."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from lspnet.functional import electrodes
from lspnet.functional.precision import full_precision
from lspnet.functional.repeatable import median

from .base import Layout, Stage

LEAST_CHANNELS = 4  # to predict one from the others
REASONS = (
    "",
    "far quieter than the training data",
    "far louder than the training data",
    "unlike the training data in its spectrum",
    "far less correlated across channels than the training data",
)
_SHRINKAGE, _TINY = 0.02, 1e-20
# All of these are ratios of power.
_LEAST_MISFIT, _SPREADS = 30.0, 4.0  # over the other channels; robust deviations of the logarithm
_LOUDER, _DEAD, _ALONE = 12.0, 100.0, 100.0  # than a channel usually is, beside the others
_MARGINS = ((100.0, 100.0), (30.0, 30.0), (1.0, 1.5))  # below and above the range of each look
_UNRELATED = 0.5  # of a channel's power that no other shares


class Judged(NamedTuple):
    is_bad: Tensor  # (n_trials, n_channels)
    reasons: Tensor  # (n_trials,): why a trial holds no usable EEG, as an index into REASONS
    suspects: electrodes.Suspects | None = None
    n_bad: Tensor | None = None  # of the suspects


def _middle(values: Tensor) -> Tensor:
    """The median over the last axis. ONNX has a sort, and no median."""
    ordered, n = values.sort().values, values.shape[-1]
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2


def _over_trials(values: Tensor) -> Tensor:
    return median(values.movedim(0, -1)).squeeze(-1)


class Guard(Stage):
    """The first step of every pipeline. It finds bad channels, and with ``repairs`` fills them.

    It learns from `covariances`, which all folds share.
    """

    repairs: bool = False

    group, name = "guard", "guard"

    @property
    def uses_labels(self) -> bool:
        return False

    def build(self, layout: Layout) -> Layout:
        n, self.sfreq = layout.shape[0], layout.sfreq
        self.repairs, self.is_known = self.repairs and n >= LEAST_CHANNELS, False
        self.n_suspects = min(3, max(1, n // 4)) * (n >= LEAST_CHANNELS)
        self.gains = nn.Buffer(torch.zeros(electrodes.N_BANDS, n))  # to unit power
        self.precisions = nn.Buffer(torch.zeros(electrodes.N_BANDS, n, n))
        self.limits = nn.Buffer(torch.zeros(electrodes.N_BANDS))  # of the misfit
        self.ranges = nn.Buffer(torch.zeros(3, 2))  # of the looks
        self.others = nn.Buffer(1 - torch.eye(n), persistent=False)
        self.register_load_state_dict_post_hook(_note_if_known)
        return layout

    def covariances(self, x: Tensor) -> Tensor:
        """Depend on nothing learned, so that all folds can share them."""
        with full_precision(x):
            bands = electrodes.split_bands(x, self.sfreq)
            return (bands @ bands.mT).div_(x.shape[2])

    def _scaled(self, covariances: Tensor) -> tuple[Tensor, Tensor]:
        """Return them in units of the usual power, and their diagonal."""
        scaled = covariances * (self.gains.unsqueeze(1) * self.gains.unsqueeze(2))
        return scaled, electrodes.diagonal(scaled).clamp(min=_TINY)

    def _looks(self, scaled: Tensor, powers: Tensor) -> Tensor:
        """Return the logarithms of the level, the slope, and the share of unrelated power."""
        levels, gains = _middle(powers.log()), powers[:, 1].rsqrt()
        likeness = (scaled[:, 1] * gains.unsqueeze(1) * self.others).abs().amax(2) * gains
        unshared = (1 - _middle(likeness) ** 2).clamp(min=1e-4).log()
        return torch.stack([levels.mean(1), levels[:, -1] - levels[:, 0], unshared], 1)

    def learn(self, covariances: Tensor, strata: Tensor) -> None:
        """The range covers every class, so that neither a seizure nor deep sleep is a fault."""
        powers = covariances.diagonal(dim1=2, dim2=3)
        usual = _over_trials(torch.where(powers > 0, powers, torch.nan))
        self.gains.copy_(usual.rsqrt().nan_to_num(0, 0) * (_over_trials(powers) > 0))
        scaled, powers = self._scaled(covariances)
        own, labels = self._looks(scaled, powers), strata.unique()
        edges = own.new_tensor([0.02, 0.98])
        ranges = torch.stack([own[strata == label].quantile(edges, 0) for label in labels])
        margins = own.new_tensor(_MARGINS).log()
        self.ranges[:, 0] = ranges[:, 0].amin(0) - margins[:, 0]
        self.ranges[:, 1] = ranges[:, 1].amax(0) + margins[:, 1]
        self.ranges[2, 1].clamp_(min=math.log(_UNRELATED))
        self.is_known = True
        if not self.n_suspects:
            return
        # Each trial counts alike, and a fault among the training trials is turned down.
        levels = _middle(powers).unsqueeze(2)
        factors = (1 / levels.maximum(2 * powers / _LOUDER)).sqrt()
        mean = (scaled * factors.unsqueeze(2)).mul_(factors.unsqueeze(3)).mean(0).double()
        identity = torch.eye(mean.shape[1], dtype=mean.dtype, device=mean.device)
        root = torch.linalg.cholesky_ex(mean.lerp(identity, _SHRINKAGE)).L
        self.precisions.copy_(torch.cholesky_inverse(root))
        with full_precision(scaled):
            nothing = torch.zeros_like(powers[:, 0], dtype=torch.bool)
            found = electrodes.find_suspects(scaled, self.precisions, nothing, self.n_suspects)
        logs = found.misfits[:, 0].clamp(min=_TINY).log()
        centre = _over_trials(logs)
        spread = 1.48 * _over_trials((logs - centre).abs())
        self.limits.copy_((centre + _SPREADS * spread).exp().clamp(min=_LEAST_MISFIT))

    def judge(self, covariances: Tensor) -> Judged:
        scaled, powers = self._scaled(covariances)
        own, (lows, highs) = self._looks(scaled, powers), self.ranges.unbind(1)
        is_low, is_high = (own < lows).unbind(1), (own > highs).unbind(1)
        reasons = torch.where(is_low[1] | is_high[1], 3, 4 * is_high[2])
        reasons = torch.where(is_low[0], 1, torch.where(is_high[0], 2, reasons))
        is_usable, has_signal = (reasons == 0).unsqueeze(1), (self.gains > 0).all(0)
        if not self.n_suspects:  # each is set against its own range
            levels, n = powers.log().mean(1), powers.shape[2]
            others = (levels.sum(1, keepdim=True) - levels) / max(1, n - 1)
            stands_apart = ((levels - others).abs() > math.log(_ALONE)) & (
                levels.abs() > others.abs()
            )
            return Judged(stands_apart & has_signal & (n > 1), reasons)
        relative = powers / _middle(powers).unsqueeze(2)
        is_dead = (relative.amax(1) < 1 / _DEAD) & has_signal
        can_look = scaled.is_cpu and not torch.compiler.is_compiling()
        if can_look and not (is_dead.any() or (relative > _LOUDER).any()):
            return Judged(is_dead, reasons)  # as most are, and the search is most of the cost
        with full_precision(scaled):
            found = electrodes.find_suspects(scaled, self.precisions, is_dead, self.n_suspects)
            is_loud = found.picks @ relative.mT > _LOUDER
        is_fault = (is_loud & (found.misfits > self.limits)).any(2)
        is_fault = is_fault | (found.picks * is_dead.unsqueeze(1)).sum(2).gt(0)
        places = torch.arange(self.n_suspects, device=scaled.device)
        n_bad = torch.where(is_fault & is_usable, self.n_suspects, places).amin(1)
        is_bad = (found.picks * (places < n_bad.unsqueeze(1)).unsqueeze(2)).sum(1) > 0
        return Judged(is_bad | (is_dead & is_usable), reasons, found, n_bad)

    def repaired(self, x: Tensor, judged: Judged) -> Tensor:
        """Leave each channel that is not bad exactly as it is."""
        if not self.repairs or judged.suspects is None or judged.n_bad is None:
            return x
        if not torch.compiler.is_compiling() and not judged.n_bad.any():
            return x
        with full_precision(x):
            bands = electrodes.split_bands(x, self.sfreq) * self.gains.unsqueeze(2)
            changes = electrodes.corrections(bands, judged.suspects, judged.n_bad)
        sizes = torch.where(self.gains > 0, 1 / self.gains, 0).unsqueeze(2)
        return x + (changes * sizes).sum(1)

    def finish(self, prepared: Tensor) -> Tensor:
        if not (self.repairs and self.is_known):
            return prepared
        return self.repaired(prepared, self.judge(self.covariances(prepared)))


def _note_if_known(guard: Any, _: Any) -> None:
    guard.is_known = bool(guard.ranges.any())

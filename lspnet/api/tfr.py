"""`tfr`: the time-frequency analysis of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from lspnet.data import trials as stored
from lspnet.errors import UsageError, listing, recorded_warnings, warn
from lspnet.evaluation.config import EvaluationConfig
from lspnet.evaluation.power import MeanPower
from lspnet.evaluation.units import with_units
from lspnet.grouping import numbered
from lspnet.models.base import FitContext
from lspnet.objects import in_plain_values
from lspnet.options import configure
from lspnet.pipeline import Pipeline
from lspnet.presets import Choice, as_options
from lspnet.progress import progress_bar
from lspnet.runs.devices import choose_devices
from lspnet.runs.threads import limited_threads
from lspnet.stages.base import Layout, make_stage
from lspnet.stages.estimator import GridEstimator
from lspnet.stages.estimator.edges import Density, smoothing_for
from lspnet.stages.source import even_spread

from .time_frequency import TimeFrequency
from .trials import Trials

_TRIALS_TO_LEARN_FROM = 400
_BATCH_VALUES = {"cpu": 2**22, "cuda": 2**26}  # of the images


@recorded_warnings()
def tfr(
    trials: Trials,
    estimator: Choice = "hermite",
    freqs: Sequence[float] | np.ndarray | None = None,
    baseline: Sequence[float | None] | None = None,
    induced: bool = False,
    itc: bool = False,
    *,
    preprocess: Mapping[str, Any] | None = None,
    unit: str = "auto",
    seed: int = 0,
    device: str | torch.device | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> TimeFrequency:
    """Compute the mean time-frequency power of each person, class and channel.

    Each frame is corrected for the part of its window that lies outside the trial. The trials are
    summed as they pass, so the memory does not grow with their number.

    Parameters
    ----------
    trials : Trials
        A number is cut into thirds, which stand for the classes.
    estimator : str or dict
        Any with a grid, such as ``{"name": "cwt", "n_cycles": freqs / 2, "hop": 0.02}``. The
        tapers of ``"hermite"`` are chosen for the usual number of trials in a mean.
    freqs : sequence of float, optional
        Rising, in hertz. The default is the estimator's grid, 1 to 40 Hz.
    baseline : (float, float), optional
        Seconds from the event. None stands for an end of the trial.
    induced : bool
        Whether to take each person's and class's evoked response off their trials.
    itc : bool
        Whether to compute the phase coherence across trials too.
    preprocess : dict, optional
        The ``preprocess.*`` options.
    unit : {"auto", "trial", "block", "file", "subject"}
        The group of trials that a test exchanges as a whole.
    seed : int
        Decides the permutations of the tests.
    device : str or torch.device, optional
        The default is a GPU if there is one.
    threads : int, optional
        How many CPU threads to use.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    TimeFrequency

    Examples
    --------
    >>> found = lspnet.tfr(trials, freqs=[10, 19, 30], progress=False)
    >>> found.power.shape
    (1, 2, 3, 3, 32)
    """
    if not isinstance(trials, stored.Trials):
        raise UsageError("tfr takes Trials. Make them with lspnet.read_trials or from_epochs.")
    if empty := [name for k, name in enumerate(trials.class_names) if k not in trials.y]:
        raise UsageError(f"The class {listing(empty)} has no trials. Leave it out.")
    config = configure(EvaluationConfig, {"name": "kfold", "unit": unit}, "evaluation")
    grouped, window = with_units(trials, config), _checked_baseline(baseline, trials.spec)
    device = choose_devices({})[0] if device is None else torch.device(device)
    stages = {"preprocess": preprocess or {}, "estimator": "none"}
    front = Pipeline(
        stages, trials.spec, trials.class_names, until="estimator", target=trials.target
    )
    options = {"name": "hermite", **as_options("estimator", estimator)}
    stage = _estimator(options, freqs, front.chain[-1].input, grouped, window).to(device)
    with limited_threads(threads), progress_bar(progress) as update, torch.no_grad():
        some = even_spread(trials.strata, _TRIALS_TO_LEARN_FROM / len(trials))
        if front.to(device).guard.repairs or any(step.learns for step in front.chain):
            front.fit(trials.x[some], trials.y[some], FitContext(is_kept=False))
        size = max(1, _BATCH_VALUES.get(device.type, 2**22) // stage.working_size())
        signals = replace(front.source(trials.x).then(*front.before("estimator")), batch_size=size)
        if stage.learns:
            stage.fit(*signals.subset(some).sample(trials.strata[some]))
        front.stages["estimator"] = stage  # for the cautions
        if text := stage.misfit():
            warn(text)
        means = MeanPower(grouped, signals, Density(stage), induced)
        frames = _baseline_frames(means.density, window) if window else None
        means.measure(itc, update)
    if induced and (means.counts == 1).any():
        warn("A person with one trial of a class has no induced power, and got NaN there.")
    chosen = {
        "estimator": {"name": stage.name, **stage.options},
        "preprocess": front.config["preprocess"],
    }
    chosen |= in_plain_values(
        {
            "freqs": stage.grid.freqs,
            "baseline": window,
            "induced": induced,
            "itc": itc,
            "unit": unit,
            "seed": seed,
        }
    )
    return TimeFrequency(means, frames, front, config, chosen, threads)


def _checked_baseline(baseline: Any, spec: stored.InputSpec) -> tuple[float, float] | None:
    if baseline is None:
        return None
    first, last = spec.tmin, spec.tmin + spec.n_times / spec.sfreq
    try:
        start, stop = (
            float(end if time is None else time)
            for time, end in zip(baseline, (first, last), strict=True)
        )
    except (TypeError, ValueError):
        raise UsageError(
            f"baseline={baseline!r} is not valid. Give two times in seconds."
        ) from None
    if not first - 1 / spec.sfreq <= start < stop <= last + 1 / spec.sfreq:
        raise UsageError(
            f"The baseline from {start:g} to {stop:g} s does not lie within the trials, which run "
            f"from {first:g} to {last:g} s. Move it, or read the trials with an earlier tmin."
        )
    return start, stop


def _estimator(
    options: dict[str, Any], freqs: Any, layout: Layout, trials: stored.Trials, baseline: Any
) -> GridEstimator:
    if options["name"] == "hermite":
        counts = np.bincount(numbered(trials.subjects, trials.target.levels(trials.y)[0]))
        usual = {
            "n_average": int(np.median(counts)),
            "max_smoothing": smoothing_for(layout, baseline),
        }
        options = usual | options
    stage = make_stage("estimator", **options)
    if not isinstance(stage, GridEstimator) or stage.uses_labels or stage.tuned:
        raise UsageError(
            f"estimator={stage.name} has no grid, or learns from the labels, after which any "
            "classes would differ. Use hermite, cwt, hann or dpss."
        )
    if freqs is not None:
        hertz = np.atleast_1d(np.asarray(freqs, float))
        if idle := [key for key in ("fmin", "fmax", "fstep") if options.get(key) is not None]:
            raise UsageError(f"freqs takes the place of estimator.{idle[0]}. Leave one out.")
        if hertz.ndim != 1 or not len(hertz) or not (np.diff(hertz, prepend=0) > 0).all():
            raise UsageError("freqs must be a list of rising frequencies above 0 Hz.")
        layout.check_frequency("freqs", hertz[-1])
        stage.given_freqs = hertz.tolist()
    stage.setup(layout, ("image",))
    return stage


def _baseline_frames(density: Density, baseline: tuple[float, float]) -> np.ndarray:
    times = np.array(density.layout.times)
    if not ((times >= baseline[0] - 1e-9) & (times <= baseline[1] + 1e-9)).any():
        raise UsageError("No frame lies in the baseline. Lengthen it, or lower estimator.hop.")
    frames = density.baseline_frames(*baseline)
    if text := density.lacking_baseline(frames, baseline[1]):
        warn(f"{text} The change is NaN there.")
    return frames

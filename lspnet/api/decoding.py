"""`decode`: when, and at which frequency, the trials tell their classes or their number."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import torch

from lspnet.data import trials as stored
from lspnet.decoding.decoders import linear_decoder, users_decoder
from lspnet.decoding.design import make_design
from lspnet.decoding.inference import LEVEL
from lspnet.decoding.points import Decoder, Points
from lspnet.decoding.signals import Signals
from lspnet.errors import UsageError, recorded_warnings, warn
from lspnet.models.seeding import seeded
from lspnet.objects import built, in_plain_values
from lspnet.options import Count, Natural, configure
from lspnet.presets import Choice, as_options
from lspnet.progress import progress_bar
from lspnet.runs.devices import choose_devices
from lspnet.runs.threads import limited_threads

from .decoded import Decoding
from .trials import Trials


@dataclass(frozen=True)
class _Options:
    kind: Literal["time", "generalisation", "time_frequency"]
    permutations: Count | None
    seed: Natural
    threads: Count | None


@recorded_warnings()
def decode(
    trials: Trials,
    kind: str = "time",
    *,
    test: Trials | None = None,
    preprocess: Mapping[str, Any] | None = None,
    estimator: Choice = None,
    model: Any = None,
    evaluation: Choice = None,
    permutations: int | None = None,
    seed: int = 0,
    device: str | torch.device | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> Decoding:
    """Predict the class or the number from the channels at each point, and test where that works.

    Parameters
    ----------
    trials : Trials
    kind : {"time", "generalisation", "time_frequency"}
        Decode at each time; from each time to every other; or at each point of an image.
    test : Trials, optional
        Train on ``trials`` and test on these, which need the same classes and times. Any that are
        training trials too are left out.
    preprocess : dict, optional
        The ``preprocess.*`` options. ``demean`` is off, because it would move effects in time.
    estimator : str or dict, optional
        What makes the images of ``time_frequency``. The default is ``"hann"``.
    model : scikit-learn estimator, optional
        Takes the place of linear discriminant analysis or ridge regression, and is far slower.
    evaluation : str or dict, optional
        The default is five folds within each person. ``"cross_subject"`` holds people out, and is
        the default where each has one class.
    permutations : int, optional
        The default is 999 for one person, and 199 for each of several.
    seed : int
    device : str or torch.device, optional
        The default is a GPU if there is one.
    threads : int, optional
        How many CPU threads to use.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Decoding

    Examples
    --------
    >>> decoding = lspnet.decode(trials, "time_frequency", progress=False)
    >>> bool(decoding.significant[decoding.freqs == 10].all())
    True
    """
    kind = kind.replace("generalization", "generalisation")
    checked = {"kind": kind, "permutations": permutations, "seed": seed, "threads": threads}
    configure(_Options, checked)
    if not isinstance(trials, stored.Trials) or not isinstance(test, stored.Trials | None):
        raise UsageError(
            "decode takes Trials. Make them with lspnet.read_trials, Trials.from_epochs or "
            "Trials.from_arrays."
        )
    if permutations and permutations + 1 < 1 / LEVEL:
        raise UsageError(f"{permutations} permutations cannot reach p = {LEVEL}. Give 19 or more.")
    as_image = kind == "time_frequency"
    if estimator and not as_image:
        raise UsageError(f"kind={kind} takes no estimator. Use kind=time_frequency.")
    stages = {
        "preprocess": {"demean": False, **(preprocess or {})},
        "estimator": {"name": "hann" if as_image else "none", **as_options("estimator", estimator)},
    }
    device = choose_devices({})[0] if device is None else torch.device(device)
    design = make_design(trials, test, as_options("evaluation", evaluation), seed)
    signals = Signals(stages, design.trials, device, as_image)
    for text in signals.steps.warnings():
        warn(text)
    points = Points(design, signals, _decoder(model, trials), kind == "generalisation")
    permutations = permutations or (999 if len(points.n_folds) == 1 else 199)
    with limited_threads(threads), seeded(seed), progress_bar(progress) as update, torch.no_grad():
        decoded = points.decode(permutations, np.random.default_rng(seed), update)
    if misfit := signals.steps.estimator and signals.steps.estimator.misfit():
        warn(str(misfit))
    options = {**stages, "kind": kind, "model": model, "evaluation": vars(design.config)}
    options |= {"permutations": permutations, "seed": seed, "test": test and test.content_hash()}
    with limited_threads(threads):
        return Decoding(kind, decoded, design, signals, in_plain_values(options))


def _decoder(model: Any, trials: Trials) -> Decoder:
    if model is None:
        return linear_decoder
    if not all(hasattr(model := built(model, "model"), name) for name in ("fit", "get_params")):
        raise UsageError("model takes a scikit-learn estimator. Give one, or leave it out.")
    trials.target.solving.check_estimator(model)
    return partial(users_decoder, model)

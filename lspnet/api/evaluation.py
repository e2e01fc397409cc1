"""`evaluate`: what `lspnet train` does, for trials in memory."""

import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from lspnet.data import trials as stored
from lspnet.errors import UsageError, warn
from lspnet.pipeline.wiring import make_users_stage
from lspnet.presets import Choice, Options, as_options, preset, train_options
from lspnet.stages.base import make_stage

from .result import Result
from .running import run_job
from .trials import Trials

_WHOLE_MODELS = ("stack", "deep")  # their estimator is a part of them


def evaluate(
    trials: Trials,
    experiment: str | None = None,
    *,
    preprocess: Mapping[str, Any] | None = None,
    spatial: Choice = None,
    estimator: Choice = None,
    features: Choice = None,
    model: Choice | Any = None,
    context: str | None = None,
    evaluation: Choice = None,
    trainer: Mapping[str, Any] | None = None,
    logger: Choice = None,
    seed: int | None = None,
    threads: int | None = None,
    cache_gb: float | None = None,
    folder: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Test a pipeline on held-out trials, give the verdict, and fit it on all trials.

    The same options and seed give the numbers of ``lspnet train``. Whatever is left out has the
    default of that command.

    Parameters
    ----------
    trials : Trials
    experiment : str, optional
        A preset, such as ``"auto"``. The other arguments override it.
    preprocess : dict, optional
        The ``preprocess.*`` options, such as ``{"l_freq": 8}`` (hertz).
    spatial, estimator, features : str or dict, optional
        A name, or a dict of ``name`` and options, such as ``{"name": "cwt", "n_cycles": 7}``.
    model : str or dict or scikit-learn estimator or torch.nn.Module, optional
        Each fold trains a fresh copy of your own model. It gets the waveforms
        (n_trials, n_channels, n_times), unless you name an estimator or features. A module returns
        logits (n_trials, n_classes), or a z-score for each trial if the target is a number;
        ``{"module": net, "lr": 0.001}`` sets how it is trained.
    context : {"none", "past", "both"}, optional
        Which neighbouring windows a decision may use. How much it does is learned.
    evaluation : str or dict, optional
        How the trials are split, such as ``"cross_subject"`` or ``{"name": "kfold", "folds": 10}``.
    trainer : dict, optional
        Arguments of Lightning's ``Trainer``, for one device.
    logger : str or dict, optional
        One of Lightning's loggers. It writes into ``folder``.
    seed : int, optional
        Decides the splits and every random draw of the fits.
    threads : int, optional
        How many CPU threads to use.
    cache_gb : float, optional
        Intermediate results above this many gigabytes go to scratch space.
    folder : str or Path, optional
        A run folder. Each finished fold is kept there, and the same call resumes from it.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Result

    Examples
    --------
    >>> result = lspnet.evaluate(trials, experiment="auto", progress=False)
    >>> result.metrics["better_than_chance"]
    True

    Your own method meets the same splits and the same verdict:

    >>> net = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.LazyLinear(2))
    >>> mine = lspnet.evaluate(trials, model=net, evaluation="kfold", progress=False)
    >>> mine.metrics["splits_hash"] == result.metrics["splits_hash"]
    True
    """
    arguments = locals()
    names = list(inspect.signature(evaluate).parameters)[1:-2]
    given = {name: arguments[name] for name in names if arguments[name] is not None}
    if not isinstance(trials, stored.Trials):
        raise UsageError(
            f"evaluate takes Trials, and got a {type(trials).__name__}. Make them with "
            "lspnet.read_trials, Trials.from_epochs or Trials.from_arrays."
        )
    if logger not in (None, "none") and folder is None:
        raise UsageError(f"logger={logger!r} writes into a run folder. Give folder too.")
    command = "".join(f", {name}={_described(value)}" for name, value in given.items())
    users_model, training = _own_model(model)
    if users_model is None:
        options = train_options(**given)
    else:
        stage = make_users_stage(users_model, training)
        options, takes_waveforms = _options_for_own_model(given)
        described = {"name": stage.name, "given": _described(users_model)}
        options["model"] = {**described, "takes_waveforms": takes_waveforms, **training}
    options["data"] = getattr(trials, "options", None) or {"name": "files"}

    def warn_of_stages(prepared: stored.Trials) -> None:
        for text in prepared.warnings[len(trials.warnings) :]:
            warn(text)

    with torch.random.fork_rng(devices=[]):
        result = run_job(
            options,
            None if folder is None else Path(folder).expanduser(),
            f"lspnet.evaluate(trials{command})",
            trials=trials,
            users_model=users_model,
            on_start=warn_of_stages,
            progress=progress,
        )
    assert result is not None
    return result


def _described(value: Any) -> str:
    """Return the whole repr, without the addresses that change from one process to the next."""
    try:
        text = value.__repr__(N_CHAR_MAX=10**5)  # scikit-learn shortens a long one
    except TypeError:
        text = repr(value)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))


def _own_model(model: Any) -> tuple[Any, Options]:
    """Return the user's own model, or None, and the options of its training."""
    if isinstance(model, Mapping):
        training = {key: value for key, value in model.items() if key != "module"}
        return model.get("module"), as_options("model", training) if "module" in model else {}
    return None if isinstance(model, str) else model, {}


def _options_for_own_model(given: Options) -> tuple[Options, bool]:
    """Return the config, and whether the model gets the waveforms."""
    of_preset = preset(given["experiment"]) if "experiment" in given else {}
    is_whole = of_preset.get("model", {}).get("name") in _WHOLE_MODELS
    estimator, features = (
        ({} if is_whole else of_preset.get(group, {})) | as_options(group, given.get(group))
        for group in ("estimator", "features")
    )
    given = {**given, "model": None}
    takes_waveforms = not features and estimator in ({}, {"name": "none"})
    if takes_waveforms:
        as_it_is = {"demean": False} | as_options("preprocess", given.get("preprocess"))
        given |= {"estimator": "none", "preprocess": as_it_is}
    elif not estimator and make_stage("features", features.get("name", "power")).accepts == (
        "signal",
    ):
        given["estimator"] = "none"
    return train_options(**given), takes_waveforms

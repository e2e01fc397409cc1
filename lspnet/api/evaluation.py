"""`evaluate`: what `lspnet train` does, for trials in memory."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from lspnet.data import trials as stored
from lspnet.errors import UsageError, warn
from lspnet.objects import described
from lspnet.presets import Choice, as_options

from .result import Result
from .running import run_job
from .trials import Trials


def evaluate(
    trials: Trials,
    experiment: str | None = None,
    *,
    preprocess: Mapping[str, Any] | None = None,
    spatial: Choice = None,
    estimator: Choice = None,
    features: Choice = None,
    model: Choice | Any = None,
    optimizer: Choice | Any = None,
    scheduler: Choice | Any = None,
    augment: Choice | Any = None,
    context: str | None = None,
    evaluation: Choice = None,
    trainer: Mapping[str, Any] | None = None,
    logger: Choice | Any = None,
    seed: int | None = None,
    threads: int | None = None,
    cache_gb: float | None = None,
    keep: str | None = None,
    folder: str | Path | None = None,
    progress: bool = True,
    **steps: Choice,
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
        ``{"module": net, "lr": 0.001}`` sets how it is trained. A ``LightningModule`` trains by its
        own steps. The option ``init`` starts from a saved run, or with ``"keep"`` from the module.
    optimizer, scheduler : str or dict or object, optional
        A name, a dict of ``_target_`` and arguments, or torch's class, with any arguments bound by
        ``functools.partial``.
    augment : str or dict or torch.nn.Module or list, optional
        Changes the waveforms of each training batch.
    context : {"none", "past", "both"}, optional
        Which neighbouring windows a decision may use. How much it does is learned.
    evaluation : str or dict, optional
        How the trials are split, such as ``"cross_subject"`` or ``{"name": "kfold", "folds": 10}``.
    trainer : dict, optional
        Arguments of Lightning's ``Trainer``, for one device. Each fit gets copies of the callbacks.
    logger : str or dict or lightning.pytorch.loggers.Logger, optional
        It gets the curves of every fold. One that is given by name writes into ``folder``.
    seed : int, optional
        Decides the splits and every random draw of the fits.
    threads : int, optional
        How many CPU threads to use.
    cache_gb : float, optional
        Intermediate results above this many gigabytes go to scratch space.
    keep : {"all", "scores"}, optional
        ``"scores"`` spares the fit on all trials, the figures and the cluster test.
    folder : str or Path, optional
        A run folder. Each finished fold is kept there, and the same call resumes from it.
    progress : bool
        Whether to show a progress bar.
    **steps : str or dict
        The stages of any steps that other packages add.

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
    arguments = {
        "experiment": experiment,
        "preprocess": preprocess,
        "spatial": spatial,
        "estimator": estimator,
        "features": features,
        "model": model,
        "optimizer": optimizer,
        "scheduler": scheduler,
        "augment": augment,
        "context": context,
        "evaluation": evaluation,
        "trainer": trainer,
        "logger": logger,
        "seed": seed,
        "threads": threads,
        "cache_gb": cache_gb,
        "keep": keep,
    }
    given = {name: value for name, value in arguments.items() if value is not None} | steps
    if not isinstance(trials, stored.Trials):
        raise UsageError(
            f"evaluate takes Trials, and got a {type(trials).__name__}. Make them with "
            "lspnet.read_trials, Trials.from_epochs or Trials.from_arrays."
        )
    if "data" in steps:
        raise UsageError("The data.* options are keywords of read_trials. Give them there.")
    if as_options("logger", logger).get("name", "none") != "none" and folder is None:
        raise UsageError(f"logger={logger!r} writes into a run folder. Give folder too.")
    command = "".join(f", {name}={described(value)}" for name, value in given.items())

    def warn_of_stages(prepared: stored.Trials) -> None:
        for text in prepared.warnings[len(trials.warnings) :]:
            warn(text)

    with torch.random.fork_rng(devices=[]):
        result = run_job(
            given,
            None if folder is None else Path(folder).expanduser(),
            f"lspnet.evaluate(trials{command})",
            trials=trials,
            on_start=warn_of_stages,
            progress=progress,
        )
    assert result is not None
    return result

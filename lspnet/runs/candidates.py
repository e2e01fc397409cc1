"""Draws and scores a search's candidates with Optuna, in storage that workers share.

A worker holds a file lock on the candidate that it scores. The operating system frees the lock
when the worker dies, and the next one takes the candidate over with its finished folds.
"""

import json
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from lspnet.errors import UsageError, import_extra
from lspnet.storage import atomic

from .search import Parameters, Search

_MAX_DEATHS, _ATTEMPTS = 3, 30
_STORAGE = ("sqlalchemy", "optuna")


class Candidates:
    def __init__(self, search: Search, space: dict[str, Any], folder: Path) -> None:
        self.optuna = import_extra("optuna", "tune")
        self.optuna.logging.set_verbosity(self.optuna.logging.ERROR)
        self.search, self.space, self.locks = search, space, folder / ".locks"
        self.locks.mkdir(parents=True, exist_ok=True)
        self.turn = FileLock(self.locks / "turn")
        self.folder = folder
        self.distributions = {key: self._distribution(entry) for key, entry in space.items()}
        self.n_possible = math.prod(
            len(_values(d)) or math.inf for d in self.distributions.values()
        )

    def _distribution(self, entry: Any) -> Any:
        """Choices are stored as JSON, since Optuna takes no lists."""
        kinds = self.optuna.distributions
        if isinstance(entry, list):
            return kinds.CategoricalDistribution(list(dict.fromkeys(map(json.dumps, entry))))
        is_whole = isinstance(entry["low"], int) and isinstance(entry["high"], int)
        kind = kinds.IntDistribution if is_whole else kinds.FloatDistribution
        return kind(entry["low"], entry["high"], log=bool(entry.get("log")))

    def open(self) -> None:
        """Call it while holding ``turn``."""
        url, database = self.search.tune.storage, self.folder / "search.db"
        if not url and not database.exists():
            with atomic(database) as partial:  # half of the tables would be of no use
                self._storage(partial).engine.dispose()
        self.study = self.optuna.create_study(
            storage=url or self._storage(database),
            study_name=f"lspnet {self.folder.resolve()}" if url else "lspnet",
            direction="maximize" if self.search.sign > 0 else "minimize",
            pruner=self.optuna.pruners.MedianPruner(n_startup_trials=5),
            load_if_exists=True,
        )

    def _storage(self, database: Path) -> Any:
        from sqlalchemy import URL

        url = URL.create("sqlite", database=str(database.resolve())).render_as_string()
        return self.optuna.storages.RDBStorage(
            url, engine_kwargs={"connect_args": {"timeout": 120}}
        )

    def run(self, announce: Callable[[dict[str, Any]], None]) -> None:
        """Work until every candidate is scored, by this worker or another, or time is up."""
        deadline = time.monotonic() + (self.search.tune.timeout or np.inf)
        while time.monotonic() < deadline:
            with self.turn:
                trial, lock, others_are_busy = self._take()
                if trial is not None:  # in turn, so that no two workers draw the same
                    self._suggest(trial)
            if trial is None:
                if not others_are_busy:
                    return
                time.sleep(0.5)
                continue
            try:
                announce(self._row(self._score(trial)))
            finally:
                lock.release()

    def _take(self) -> tuple[Any, Any, bool]:
        trials = self.study.get_trials(deepcopy=False)
        unfinished = [trial for trial in trials if not trial.state.is_finished()]
        for frozen in unfinished:
            if lock := self._lock(frozen.number):
                # Optuna has no public way to continue a running trial.
                return self.optuna.Trial(self.study, frozen._trial_id), lock, False
        if len(trials) >= min(self.search.tune.trials, self.n_possible):
            return None, None, bool(unfinished)
        trial = self.study.ask()
        return trial, self._lock(trial.number), False

    def _lock(self, number: int) -> FileLock | None:
        lock = FileLock(self.locks / str(number))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            return None
        return lock

    def _draws(self, frozen: Any) -> Iterator[Parameters]:
        """Give the sampler's choice, then random ones, and at last all that there are."""
        samplers = self.optuna.samplers
        for attempt in range(_ATTEMPTS):
            drawn = {}
            for index, (key, distribution) in enumerate(self.distributions.items()):
                # Seeded for each draw, so that a resumed search draws what an unbroken one would.
                entropy = [self.search.config.seed, frozen.number, index, attempt]
                seed = int(np.random.default_rng(entropy).integers(2**32))
                sampler = (samplers.TPESampler if attempt < 3 else samplers.RandomSampler)(
                    seed=seed
                )
                drawn[key] = sampler.sample_independent(self.study, frozen, key, distribution)
            yield drawn
        for values in product(*map(_values, self.distributions.values())):
            yield dict(zip(self.distributions, values, strict=True))

    def _suggest(self, trial: Any) -> None:
        """Draw a candidate that has not been scored, since a repeat would give the same."""
        trials = self.study.get_trials(deepcopy=False)
        if len(trials[trial.number].params) == len(self.space):
            return
        taken, frozen = [other.params for other in trials], trials[trial.number]
        drawn = next(
            new for draw in self._draws(frozen) if (new := draw | frozen.params) not in taken
        )
        with warnings.catch_warnings(action="ignore"):  # that this sampler is experimental
            self.study.sampler = self.optuna.samplers.PartialFixedSampler(
                drawn, self.optuna.samplers.RandomSampler()
            )
        for key, distribution in self.distributions.items():
            if choices := getattr(distribution, "choices", None):
                trial.suggest_categorical(key, choices)
            else:
                suggest = (
                    trial.suggest_int if isinstance(distribution.low, int) else trial.suggest_float
                )
                suggest(key, distribution.low, distribution.high, log=distribution.log)

    def _score(self, trial: Any) -> Any:
        states = self.optuna.trial.TrialState
        done = self.study.get_trials(deepcopy=False)[trial.number].intermediate_values
        mean, n_steps = 0.0, len(self.search.steps)
        # A candidate that takes the worker down with it must not do so at every restart.
        starts = [*trial.user_attrs.get("starts", []), len(done)]
        if starts.count(len(done)) > _MAX_DEATHS:
            return self._fail(trial, f"Its worker died {_MAX_DEATHS} times, perhaps out of memory.")
        trial.set_user_attr("starts", starts)
        try:
            validate = self.search.validator(_parameters(trial), trial.number)
            for step in range(n_steps):
                if step in done:
                    mean = done[step]
                else:
                    mean = (mean * step + validate(step)) / (step + 1)
                    trial.report(mean, step)
                if step < n_steps - 1 and step + 1 not in done and trial.should_prune():
                    return self._tell(trial, state=states.PRUNED)
        except Exception as error:
            # A full disk or a lost database is no fault of the candidate.
            if isinstance(error, OSError) or type(error).__module__.startswith(_STORAGE):
                raise
            kind = "" if isinstance(error, UsageError) else f"{type(error).__name__}: "
            return self._fail(trial, f"{kind}{error}")
        return self._tell(trial, values=mean)

    def _fail(self, trial: Any, reason: str) -> Any:
        trial.set_user_attr("error", reason)
        return self._tell(trial, state=self.optuna.trial.TrialState.FAIL)

    def _tell(self, trial: Any, **outcome: Any) -> Any:
        with self.turn:  # or another worker could take it over between this and its unlocking
            return self.study.tell(trial, **outcome)

    def _row(self, trial: Any) -> dict[str, Any]:
        return {
            "number": trial.number,
            "state": trial.state.name.lower(),
            "validation": trial.value,
            "parameters": _parameters(trial),
            "error": trial.user_attrs.get("error"),
        }

    def rows(self) -> list[dict[str, Any]]:
        return [self._row(trial) for trial in self.study.get_trials() if trial.state.is_finished()]

    def best(self) -> dict[str, Any]:
        rows = self.rows()
        reason = rows[0]["error"] if rows else "Raise tune.timeout."
        if not (complete := [row for row in rows if row["state"] == "complete"]):
            raise UsageError(f"No candidate could be scored. {reason}")
        return max(complete, key=lambda row: self.search.sign * row["validation"])


def _values(distribution: Any) -> Sequence[Any]:
    """Return all that it can take, or none if they are countless."""
    if hasattr(distribution, "choices"):
        return distribution.choices
    low, high = distribution.low, distribution.high
    return range(low, high + 1) if isinstance(low, int) else [low] * (low == high)


def _parameters(trial: Any) -> Parameters:
    return {k: json.loads(v) if isinstance(v, str) else v for k, v in trial.params.items()}

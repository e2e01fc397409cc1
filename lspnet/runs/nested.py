"""A search inside each outer fold, so that a tuned method meets the splits of the others."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lspnet.data.trials import Trials
from lspnet.errors import UsageError

from .candidates import Candidates
from .config import RunConfig
from .experiment import Experiment
from .folder import RunFolder
from .search import Parameters, Search, TuneConfig


class NestedSearch:
    """Each search keeps its candidates in a folder of its own, and resumes from there."""

    def __init__(
        self,
        resolve: Callable[[Parameters], RunConfig],
        tune: TuneConfig,
        space: dict[str, Any],
        folder: Path,
    ) -> None:
        for option in ("timeout", "storage", "test_size"):
            if getattr(tune, option) != getattr(TuneConfig, option):
                raise UsageError(f"tune.nested=true has no use for tune.{option}. Leave it out.")
        if resolve({}).evaluation_config.permutations:
            raise UsageError(
                "A nested search cannot be repeated for each of evaluation.permutations."
            )
        self.resolve, self.tune, self.space, self.folder = resolve, tune, space, folder / "searches"
        self.identity = {key: asdict(tune)[key] for key in ("trials", "metric", "folds")} | {
            "space": space
        }

    def bind(self, trials: Trials, device: torch.device) -> None:
        self.trials, self.device = trials, device

    def winner(self, rows: np.ndarray, name: str) -> Experiment:
        """Search within those rows, and return the best candidate, bound to all the trials."""
        search = Search(self.resolve, self.tune, self.device, self.trials, rows)
        candidates = Candidates(search, self.space, self.folder / name)
        with candidates.turn:
            candidates.open()
        candidates.run(lambda row: None)
        best = candidates.best()
        RunFolder(self.folder / name).write(
            "winner", {key: best[key] for key in ("parameters", "validation")}
        )
        return search.experiment(best["parameters"], None)

    def summary(self) -> dict[str, Any]:
        """Return the parameters that each search chose."""
        files = sorted(self.folder.glob("*/winner.json"))
        return {
            f.parent.name: (RunFolder(f.parent).read("winner") or {})["parameters"] for f in files
        }

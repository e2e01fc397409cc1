"""Counts the torch operations of one fit of experiment=auto, and its copies to the host."""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

from tasks import task_config
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from lspnet.data.loading import load_trials
from lspnet.evaluation.splits import make_splits
from lspnet.runs.experiment import Experiment

_TO_THE_HOST = {"cpu", "item", "tolist", "__float__", "__int__", "__bool__", "__index__"}
counts = Counter[str]()


class Operations(TorchDispatchMode):
    def __torch_dispatch__(self, call: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        counts["operations"] += not call.is_view
        return call(*args, **(kwargs or {}))


class Copies(TorchFunctionMode):
    def __torch_function__(self, call: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        counts["copies to the host"] += call.__name__ in _TO_THE_HOST
        return call(*args, **(kwargs or {}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="laid out as in docs/results.md")
    folder = parser.parse_args().folder
    for name in ("speller", "schizophrenia"):
        config = task_config(name, folder, "experiment=auto")
        run = Experiment(config, load_trials(config.data_config))
        split, _ = make_splits(run.trials, run.evaluation, 0)[0], run.shared.prepared
        counts.clear()
        with Operations(), Copies():
            run.fit(split.train, run.trials.y, 1)
        print(name, dict(counts))


if __name__ == "__main__":
    main()

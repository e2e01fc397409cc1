"""experiment=deep against braindecode's networks on identical splits, with times."""

import argparse
import time
from pathlib import Path

from tasks import metric_for, task_config

from lspnet.data.loading import load_trials
from lspnet.evaluation.metrics import summarise
from lspnet.evaluation.splits import make_splits
from lspnet.runs.experiment import Experiment
from lspnet.runs.threads import limited_threads

_ONE_MODEL = "evaluation.per_subject=false evaluation.folds=2"
TASKS = {
    "imagery_2b": _ONE_MODEL,
    "ssvep": _ONE_MODEL,
    **dict.fromkeys(("arithmetic", "schizophrenia", "uci_pictures"), ""),
}
_PEER = "model=braindecode preprocess.l_freq=1 preprocess.h_freq=40 model.architecture="
NETWORKS = {
    "deep": "experiment=deep",
    **{name: _PEER + name for name in ("EEGNet", "ShallowFBCSPNet")},
}


def measure(task: str, folder: Path, options: list[str]) -> str:
    config = task_config(task, folder, *TASKS[task].split(), *options)
    trials, evaluation = load_trials(config.data_config), config.evaluation_config
    splits, start = make_splits(trials, evaluation, config.seed), time.perf_counter()
    predictions = Experiment(config, trials).predictions(splits)
    seconds = time.perf_counter() - start
    score = summarise(trials, splits, predictions, evaluation)[metric_for(len(trials.class_names))]
    return f"{score:.3f} in {seconds:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="laid out as in docs/results.md")
    parser.add_argument("options", nargs="*", help="of lspnet train")
    parser.add_argument("--only", nargs="+", choices=list(TASKS), default=list(TASKS))
    parser.add_argument("--networks", nargs="+", choices=list(NETWORKS), default=list(NETWORKS))
    given = parser.parse_args()
    import lightning  # noqa: F401  (or the first network would pay for the import)

    print(f"| task | {' | '.join(given.networks)} |\n" + "|---" * (len(given.networks) + 1) + "|")
    with limited_threads(None):
        for task in given.only:
            options = [[*NETWORKS[name].split(), *given.options] for name in given.networks]
            cells = [measure(task, given.folder, own) for own in options]
            print(f"| {task} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

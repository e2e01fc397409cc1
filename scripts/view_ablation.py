"""What each view brings to experiment=auto over the tasks, as a Markdown table."""

import argparse
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from tasks import TASKS, metric_for, task_config

from lspnet.data.loading import load_trials
from lspnet.evaluation.metrics import summarise
from lspnet.evaluation.splits import make_splits
from lspnet.models.stack import Stack
from lspnet.models.stack.blend import fit_blend
from lspnet.models.stack.view import prepare_fit
from lspnet.runs.experiment import Experiment
from lspnet.runs.threads import limited_threads

VIEWS = list[str](Stack().views)
SUBSETS = {
    "default": set(VIEWS),
    **{f"{view} alone": {view} for view in VIEWS},
    **{f"{view} left out": set(VIEWS) - {view} for view in VIEWS},
}


@torch.no_grad()
def ablate(name: str, folder: Path, options: list[str], seconds: Counter[str]) -> dict[str, float]:
    """Each view is fitted once a fold, and then blended in every subset."""
    config = task_config(name, folder, "experiment=auto", *options)
    trials, evaluation = load_trials(config.data_config), config.evaluation_config
    splits, experiment = make_splits(trials, evaluation, config.seed), Experiment(config, trials)
    stack = cast(Stack, experiment.template.model)
    source = (
        experiment.template.source(trials.x).then(*experiment.template.before("estimator")).cached()
    )
    fits: dict[int, list[Any]] = defaultdict(
        list
    )  # for each fold: (view, held-out predictions, test predictions)
    plans = [experiment.plan(split.train, trials.y, n) for n, split in enumerate(splits, 1)]
    goals = [prepare_fit(trials.y[rows], stack.target, c, source.device) for rows, c in plans]
    for title, view in stack.built.items():
        start, branch = time.perf_counter(), view.precompute(source)
        for fold, (split, goal) in enumerate(zip(splits, goals, strict=True)):
            fitted = view.fit(branch.subset(plans[fold][0]), *goal)
            features = view.features(branch.subset(split.test))
            for head, (held_out, solutions) in zip(view.heads, fitted, strict=True):
                fits[fold].append((title, held_out, head.predictions(features, solutions)))
        seconds[title] += round(time.perf_counter() - start)

    def predictions(fold: int, views: set[str]) -> np.ndarray:
        held_out, tested = (
            torch.stack([fit[k] for fit in fits[fold] if fit[0] in views]) for k in (1, 2)
        )
        targets, weights, context = goals[fold]
        blend = fit_blend(held_out, targets, weights, torch.as_tensor(context.groups))
        return blend.apply(tested).softmax(1).numpy()

    return {
        title: summarise(trials, splits, [predictions(fold, views) for fold in fits], evaluation)[
            metric_for(stack.n_classes)
        ]
        for title, views in SUBSETS.items()
        if views & set(stack.built)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("options", nargs="*", help="of lspnet train, such as seed=1")
    given, seconds = parser.parse_args(), Counter[str]()
    with limited_threads(None):
        scores = {name: ablate(name, given.folder, given.options, seconds) for name in TASKS}
    print("| task | stack | its best feature set alone |\n" + "|---" * 3 + "|")
    for name, own in scores.items():
        best = max((title for title in own if title.endswith("alone")), key=own.__getitem__)
        print(f"| `{name}` | {own['default']:.3f} | {own[best]:.3f} `{best.split()[0]}` |")
    print("\n| view | mean gain | largest gain | alone, there | seconds |\n" + "|---" * 5 + "|")
    for view in VIEWS:
        gains = {n: s["default"] - s[f"{view} left out"] for n, s in scores.items()}
        best = max(gains, key=gains.__getitem__)
        cells = [f"{np.mean(list(gains.values())):+.3f}", f"{gains[best]:+.3f} {best}"]
        alone = scores[best].get(f"{view} alone", np.nan)
        print(f"| `{view}` | {' | '.join(cells)} | {alone:.3f} | {seconds[view]} |")


if __name__ == "__main__":
    main()

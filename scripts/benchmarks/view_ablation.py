"""What each view brings to experiment=auto over the tasks, as a Markdown table."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import numpy as np
import torch
from tasks import TASKS, metric_for, task_config

from lspnet.data.loading import load_trials
from lspnet.evaluation.metrics import summarise
from lspnet.evaluation.splits import make_splits
from lspnet.models.stack import Stack
from lspnet.models.stack.blend import fit_blend
from lspnet.models.stack.goal import Goal
from lspnet.runs.experiment import Experiment
from lspnet.runs.threads import limited_threads

VIEWS = list[str](Stack().views)
SUBSETS = {
    "default": set(VIEWS),
    **{f"{view} alone": {view} for view in VIEWS},
    **{f"{view} left out": set(VIEWS) - {view} for view in VIEWS},
}


@torch.no_grad()
def ablate(name: str, folder: Path, options: list[str]) -> dict[str, float]:
    """The stack's base learners are fitted once a fold, and then weighted in every subset."""
    config = task_config(name, folder, "experiment=auto", "preprocess.repair=false", *options)
    trials, evaluation = load_trials(config.data_config), config.evaluation_config
    splits, experiment = make_splits(trials, evaluation, config.seed), Experiment(config, trials)
    stack, source, folds = cast(Stack, experiment.template.model), experiment.shared.prepared, []
    owners = [title for title, view in stack.built.items() for _ in view.heads]
    for number, split in enumerate(splits, 1):
        rows, context = experiment.context_for(split.train, trials.y, number)
        goal = Goal.of(trials.y[rows], stack.target, context, source.device)
        fits = stack.fit_heads(source.subset(rows).branches, goal)
        pairs = zip(stack.built.items(), source.subset(split.test).branches, strict=True)
        features = {title: view.features(branch) for (title, view), branch in pairs}
        tested = [
            head.predictions(features[title], fit.solutions)
            for title, head, fit in zip(owners, stack.heads, fits, strict=True)
        ]
        folds.append((goal, torch.stack([fit.held_out for fit in fits]), torch.stack(tested)))

    def predictions(views: set[str]) -> Iterator[np.ndarray]:
        is_kept = torch.tensor([title in views for title in owners])
        for goal, held_out, tested in folds:
            blend = fit_blend(held_out[is_kept], goal.targets, goal.weights, goal.groups)
            yield blend.apply(tested[is_kept]).softmax(1).numpy()

    metric = metric_for(stack.n_classes)
    return {
        title: summarise(trials, splits, list(predictions(views)), evaluation)[metric]
        for title, views in SUBSETS.items()
        if views & set(stack.built)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("options", nargs="*", help="of lspnet train, such as seed=1")
    given = parser.parse_args()
    with limited_threads(None):
        scores = {name: ablate(name, given.folder, given.options) for name in TASKS}
    print("| task | stack | its best feature set alone |\n" + "|---" * 3 + "|")
    for name, own in scores.items():
        best = max((title for title in own if title.endswith("alone")), key=own.__getitem__)
        print(f"| `{name}` | {own['default']:.3f} | {own[best]:.3f} `{best.split()[0]}` |")
    print("\n| view | mean gain | largest gain | alone, there |\n" + "|---" * 4 + "|")
    for view in VIEWS:
        gains = {n: s["default"] - s[f"{view} left out"] for n, s in scores.items()}
        best = max(gains, key=gains.__getitem__)
        cells = [f"{np.mean(list(gains.values())):+.3f}", f"{gains[best]:+.3f} {best}"]
        alone = scores[best].get(f"{view} alone", np.nan)
        print(f"| `{view}` | {' | '.join(cells)} | {alone:.3f} |")


if __name__ == "__main__":
    main()

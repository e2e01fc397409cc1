"""What each base learner of a stack scored, and how much it counts."""

from typing import Any

from lspnet.data.trials import Trials
from lspnet.pipeline import Pipeline
from lspnet.targets.scoring import SCORES, in_a_sentence

from .page import Section, panels


def view_sections(stack: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    found, scorer = stack.findings(), stack.target.scoring
    score = scorer.headline
    views = sorted(found["views"], key=lambda row: (-row["weight"], -row[score]))
    figure, (weights, scores) = panels(2, size=(4.2, 1 + 0.24 * len(views)), sharey=True)
    weights.barh(range(len(views)), [row["weight"] for row in views])
    weights.set_yticks(range(len(views)), [row["view"] for row in views])
    weights.set(xlabel="Weight in the stack")
    weights.invert_yaxis()
    scores.plot([row[score] for row in views], range(len(views)), "o")
    scores.axvline(scorer.nominal_chance, color="black", linestyle="--")
    scores.set(xlabel=f"{SCORES[score].title} alone (dashed: chance)")
    scores.grid(axis="y", alpha=0.3)
    text = (
        "These are the base learners of the model that was fitted on all trials. Each is scored on "
        "trials that it was not fitted on, at its best penalties, so the scores are slightly high. "
        "A good one gets little weight where another holds the same information."
    )
    text += "".join(
        f" Left out: {name}, as {why}." for name, why in found["views_left_out"].items()
    )
    header = ["Feature set", "Weight", f"Held-out {in_a_sentence(score)}"]
    return [
        Section(
            "Feature sets (views)",
            text,
            header,
            [list(row.values()) for row in views],
            figure,
            name="views",
        )
    ]

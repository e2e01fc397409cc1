"""How an unfinished run of format 2 goes on with `model=stack`."""

from typing import Any

# The arguments under which fit_blend weights the base learners as it did then.
FORMER_WEIGHTING: dict[str, Any] = {
    "half_weight_trials": 100,
    "caution": 0,
    "by_class": True,
    "hedges": False,
}


def with_former_views(model: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """Leave out the templates, where they are all that the default has gained since."""
    views = [view for view in model.get("views", []) if view != "templates"]
    return {**model, "views": views} if views == stored.get("views") else model

"""Brings the content of an older model.pt to today's format."""

from typing import Any

import torch

from .filters import former_preprocess, with_interference

# Under these options, a model is what it was before format 4.
FORMER_OPTIONS: dict[str, dict[str, Any]] = {
    "braindecode": {"positions": False},
    "stack": {"max_sfreq": None},
    "deep": {"n_band_filters": 0, "ample_trials": 0, "min_batches": 1},
}


def migrate(content: dict[str, Any]) -> dict[str, Any]:
    """Options that later formats added have the earlier behaviour as their default."""
    if content["format_version"] < 2:
        content["input"]["cleaning"] = {}
    if (version := content["format_version"]) < 4:
        stages = content["stages"]
        stages["preprocess"] = former_preprocess(stages["preprocess"], version)
        content["looks"] = torch.zeros(0, 3)
        content["seen"] = {"hashes": torch.zeros(0, dtype=torch.int64), "is_complete": False}
        model = stages["model"]
        model |= FORMER_OPTIONS.get(model["name"], {})
        for path in ("image", "spectrum"):  # of model=deep
            prefix = f"stages.model.branches.{path}"
            if (gain := content["state"].get(f"{prefix}.gain")) is not None:
                content["state"][f"{prefix}.relevance"] = torch.ones_like(gain)
    if version < 5:
        content["stages"]["preprocess"] = with_interference(content["stages"]["preprocess"])
        state = content["state"]  # lsp_hats did not judge its fit
        for stage in [key.removesuffix("fits") for key in state if key.endswith(".fits")]:
            if f"{stage}tapers" in state:
                state[f"{stage}mixing"] = torch.zeros(())
    return content


def with_former_options(run: dict[str, Any]) -> dict[str, Any]:
    """Return the content of run.json, with the options that its format did not have yet."""
    if run["format_version"] < 4 and (model := run["config"].get("model")):
        model |= FORMER_OPTIONS.get(model.get("name"), {})
    evaluation = run["config"].get("evaluation", {})
    if run["format_version"] < 5 and evaluation.get("name", "").startswith("cross_"):
        evaluation["stratify"] = False
    if run["format_version"] < 5 and "preprocess" in run["config"]:
        run["config"]["preprocess"] = with_interference(run["config"]["preprocess"])
    return run


def usable_swaps(fold: dict[str, Any], spec: Any) -> list[list[float]]:
    """Before format 4, over 32 channels were swapped in groups that said nothing of the place."""
    were_grouped = fold.get("format_version", 4) < 4 and len(spec.ch_names) > 32
    return [] if were_grouped else fold.get("swaps", [])

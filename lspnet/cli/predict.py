"""`lspnet predict`: class probabilities for new trials, or along a continuous recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError

from .config import read_command, required
from .terminal import say, warn


def check_output(output: Path, config: dict[str, Any], *suffixes: str) -> None:
    if not output.name.lower().endswith(suffixes):
        raise UsageError(f"output={output} must end in {' or '.join(suffixes)}.")
    inputs = [
        config.get("checkpoint"),
        *map(config.get("data", {}).get, ("path", "labels", "events_file")),
    ]
    if output.resolve() in [Path(str(path)).expanduser().resolve() for path in inputs if path]:
        raise UsageError(f"output={output} is also an input, and would be lost. Choose another.")


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("predict", arguments)
    checkpoint, output = (required(options, key, "predict") for key in ("checkpoint", "output"))
    check_output(output, options, ".csv")

    import numpy as np

    from lspnet.data.config import DataConfig
    from lspnet.data.loading import load_trials
    from lspnet.options import configure
    from lspnet.pipeline import load
    from lspnet.runs.devices import choose_devices
    from lspnet.storage import write_csv

    pipeline = load(checkpoint, choose_devices(options["trainer"])[0])
    trials = load_trials(configure(DataConfig, options["data"], "data"), pipeline.spec)
    for warning in filter(None, [*trials.warnings, pipeline.amplitude_warning(trials.x[:200])]):
        warn(warning)
    for reason, count in trials.dropped.items():
        warn(f"Dropped {count}: {reason}.")

    probabilities = pipeline.transform(trials.x)
    columns: dict[str, Any] = {"trial": range(len(trials)), "file": trials.files.tolist()}
    if trials.subjects.any():
        columns["subject"] = trials.subjects.tolist()
    if np.isfinite(trials.onsets).any():
        starts = trials.onsets
        columns["time"] = starts.round(6).tolist()
        columns["time_end"] = (starts + pipeline.spec.n_times / pipeline.sfreq).round(6).tolist()
    if trials.class_names:
        columns["label"] = [trials.class_names[label] if label >= 0 else "" for label in trials.y]
    columns["predicted"] = [pipeline.class_names[best] for best in probabilities.argmax(1)]
    if pipeline.spec.cleaning.reject:
        rejected = np.concatenate([pipeline.spec.cleaning.rejects(x) for x in trials.batches()])
        columns["rejected"] = rejected.tolist()
        if rejected.any():
            warn(f"{rejected.sum()} trials exceed data.reject. The column rejected marks them.")
    for name, column in zip(pipeline.class_names, probabilities.T, strict=True):
        columns[f"p_{name}"] = column.tolist()
    write_csv(output, list(columns), zip(*columns.values(), strict=True))
    say(f"Wrote {len(trials)} predictions to {output}")

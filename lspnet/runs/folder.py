"""A run's folder: whose it is, and which of its folds are finished."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lspnet.errors import UsageError, listing
from lspnet.storage import read_json, write_bytes, write_json

FORMAT_VERSION = 3
# Moving the data, or logging elsewhere, changes no result.
_NO_EFFECT = ("data.path", "logger.", "trainer.enable_progress_bar", "tune.trials", "tune.timeout")
_ADDED = {"context": "none", "evaluation.event": None}  # older runs had these without saying so
_SUBFOLDERS = ("folds", "figures", "models", "epochs")
_RESULTS = ("metrics.json", "model.pt", "predictions.csv", "report.html", "folds", "tune.json")


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and not prefix:
            flat.update(flatten(value, f"{key}."))
        else:
            flat[prefix + key] = value
    return flat


def _differences(stored: Mapping[str, Any], config: Mapping[str, Any]) -> list[str]:
    old, new = (_ADDED | flatten(own) for own in (stored, config))
    # An option that a later release added is not in the stored config; the trainer's are open.
    keys = [k for k in {**old, **new} if k in old or k.startswith(("trainer.", "tune."))]
    changed = [k for k in keys if old.get(k) != new.get(k) and not k.startswith(_NO_EFFECT)]
    return [f"{key} was {old.get(key)}" for key in changed]


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def claim(self, config: Mapping[str, Any], data_hash: str) -> None:
        """Mark the folder as this run's, or refuse it if it is another's."""
        elsewhere = "Nothing was changed. Choose another folder (in a command, hydra.run.dir=NEW)."
        if stored := self.read("run"):
            if changed := _differences(stored["config"], config):
                raise UsageError(
                    f"{self.path} holds a run with a different config ({listing(changed, 4)}). "
                    + elsewhere
                )
            if stored["data_hash"] != data_hash:
                since = ", or on files that were misread then" * (stored["format_version"] < 3)
                raise UsageError(f"{self.path} holds a run on different data{since}. {elsewhere}")
        elif present := [name for name in _RESULTS if (self.path / name).exists()]:
            raise UsageError(f"{self.path} already holds {listing(present)}. {elsewhere}")
        else:
            self.write("run", {"config": dict(config), "data_hash": data_hash})

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """The operating system frees the lock when a process dies, so none goes stale."""
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.path / ".lock").acquire(timeout=2)
        except Timeout:
            raise UsageError(
                f"Another run is working in {self.path}. Wait for it, or set hydra.run.dir=NEW."
            ) from None
        with lock:
            yield

    def remove_partial_files(self) -> None:
        for folder in (self.path, *(self.path / name for name in _SUBFOLDERS)):
            for partial in folder.glob(".partial-*"):
                partial.unlink()

    def put(self, file: str, content: dict[str, Any] | bytes | Path) -> None:
        """Write the content of a JSON file or a model, or copy the file that holds it."""
        if isinstance(content, dict):
            self.write(file.removesuffix(".json"), content)
        else:
            write_bytes(
                self.path / file, content.read_bytes() if isinstance(content, Path) else content
            )

    def read(self, name: str) -> dict[str, Any] | None:
        file = self.path / f"{name}.json"
        return read_json(file, FORMAT_VERSION) if file.exists() else None

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_json(self.path / f"{name}.json", {"format_version": FORMAT_VERSION, **content})

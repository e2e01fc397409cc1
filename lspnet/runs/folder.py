"""A run's folder: whose it is, and which of its folds are finished."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lspnet.errors import UsageError, listing, warn
from lspnet.legacy.models import with_former_options
from lspnet.presets import train_options
from lspnet.storage import as_plain, read_json, write_bytes, write_json, write_text

FORMAT_VERSION = 5
# Where the data lie, where the work is done and what is shown of it change no result.
NO_EFFECT = (
    *("data.path", "logger.", "cache_gb", "threads", "keep", "tune.trials", "tune.timeout"),
    *("trainer.accelerator", "trainer.devices", "trainer.num_nodes", "trainer.strategy"),
    *("trainer.enable_progress_bar", "trainer.enable_model_summary", "trainer.logger"),
)
ASIDE = "set_aside_"
ELSEWHERE = "Nothing was changed. Choose another folder (in a command, hydra.run.dir=NEW)."
_SUBFOLDERS = ("folds", "figures", "models", "epochs")
_RESULTS = ("metrics.json", "model.pt", "predictions.csv", "report.html", "folds", "tune.json")
_OTHERS = (
    *_SUBFOLDERS,
    "logs",
    "seconds",
    "checkpoints",
    "search.db",
    "candidates.csv",
    "searches",
)


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and not prefix:
            flat.update(flatten(value, f"{key}."))
        else:
            flat[prefix + key] = value
    return flat


def _differences(stored: Mapping[str, Any], config: Mapping[str, Any]) -> list[str]:
    """An option that one side leaves out stands at its default."""
    names: Any = {k: v["name"] for k, v in config.items() if isinstance(v, Mapping) and "name" in v}
    defaults = flatten(train_options(**names))
    old, new = (defaults | flatten(as_plain(dict(own))) for own in (stored, config))
    changed = [k for k in flatten(stored) | new if old.get(k) != new.get(k)]
    return [f"{key} was {old.get(key)}" for key in changed if not key.startswith(NO_EFFECT)]


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def refuse_other_config(self, config: Mapping[str, Any]) -> None:
        if (stored := self.read("run")) and (changed := _differences(stored["config"], config)):
            raise UsageError(
                f"{self.path} holds a run with a different config ({listing(changed, 4)}). "
                + ELSEWHERE
            )

    def claim(self, config: Mapping[str, Any], data_hash: str, code: str | None = None) -> None:
        """Mark the folder as this run's, or refuse it if it is another's.

        ``code`` is the fingerprint of the user's own objects, which no config can describe.
        """
        self.refuse_other_config(config)
        if stored := self.read("run"):
            if stored["data_hash"] != data_hash:
                raise UsageError(f"{self.path} holds a run on different data. {ELSEWHERE}")
            if stored.get("code") == code:
                return
            self.start_again(
                "Your own code may have changed since the run in this folder, and lspnet cannot "
                "tell that its model is the same."
            )
        elif present := [name for name in _RESULTS if (self.path / name).exists()]:
            raise UsageError(f"{self.path} already holds {listing(present)}. {ELSEWHERE}")
        self.write("run", {"config": dict(config), "data_hash": data_hash, "code": code})

    def claim_alone(self, config: Mapping[str, Any], data_hash: str) -> None:
        """Do the same for an analysis that resumes nothing, and so needs the very same config."""
        if (stored := self.read("run")) and stored["config"] != as_plain(dict(config)):
            raise UsageError(f"{self.path} holds another run. Choose another folder.")
        self.claim(config, data_hash)

    def note_seconds(self, fold: int, seconds: float) -> None:
        """Times stand apart from the results, which repeat to the last byte."""
        write_text(self.path / "seconds" / str(fold), f"{seconds:.3f}")

    def seconds(self, n_folds: int) -> float | None:
        try:
            return sum(float((self.path / f"seconds/{n + 1}").read_text()) for n in range(n_folds))
        except (OSError, ValueError):
            return None

    def set_aside(self, files: Iterable[Path]) -> Path:
        """Move files of the run into a new subfolder, and return that."""
        aside = next(p for n in count(1) if not (p := self.path / f"{ASIDE}{n}").exists())
        for file in files:
            (new := aside / file.relative_to(self.path)).parent.mkdir(parents=True, exist_ok=True)
            file.rename(new)
        return aside

    def start_again(self, why: str) -> None:
        # run.json goes last, so that a kill in between leaves no result without an owner.
        files = [self.path / name for name in dict.fromkeys((*_RESULTS, *_OTHERS, "run.json"))]
        aside = self.set_aside(file for file in files if file.exists())
        warn(f"{why} The run starts again, and the earlier files were moved aside, to {aside}.")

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

    def kept(self) -> str | None:
        """Return ``all`` or ``scores`` for a finished run, by what it has left."""
        if not (self.path / "metrics.json").exists():
            return None
        return "all" if (self.path / "report.html").exists() else "scores"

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
        content = read_json(file, FORMAT_VERSION) if file.exists() else None
        return with_former_options(content) if content and name == "run" else content

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_json(self.path / f"{name}.json", {"format_version": FORMAT_VERSION, **content})

"""The file of a saved model: plain values and tensors, with a format version."""

import io
import pickle
import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch

from lspnet.data.cleaning import Cleaning
from lspnet.data.limits import check_archive
from lspnet.data.preparation import Preparation
from lspnet.data.seen import Seen
from lspnet.data.trials import InputSpec
from lspnet.errors import UsageError
from lspnet.storage import check_version

FORMAT_VERSION = 5  # lspnet/legacy/models.py migrates older files


def model_bytes(content: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    had_checksums = torch.serialization.get_crc32_options()
    torch.serialization.set_crc32_options(True)
    try:
        torch.save({"format_version": FORMAT_VERSION, **content}, buffer)
    finally:
        torch.serialization.set_crc32_options(had_checksums)
    return buffer.getvalue()


def model_file(given: str | Path) -> Path:
    """The file itself, or the one in a run folder."""
    path = Path(given).expanduser()
    path = path / "model.pt" if path.is_dir() else path
    if not path.is_file():
        raise UsageError(f"{path} does not exist. Give the model.pt of a finished run.")
    return path


def damaged(path: Path) -> UsageError:
    return UsageError(
        f"{path} is truncated, damaged or not an lspnet model. Copy it again, or retrain."
    )


def _verified(path: Path) -> io.BytesIO:
    """Copy the archive member by member, because torch's own reader skips the checksums."""
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copied := io.BytesIO(), "w") as copy:
        check_archive(path, archive)
        for name in archive.namelist():
            copy.writestr(name, archive.read(name))
    copied.seek(0)
    return copied


def read_model(path: Path) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(_verified(path), map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise UsageError(
            f"{path} holds more than tensors and plain values, so it could run code and was not "
            "loaded. Use the model.pt that lspnet train wrote."
        ) from error
    except (UsageError, PermissionError, MemoryError):
        raise
    except Exception as error:  # a wrong byte in a header can raise nearly anything
        raise damaged(path) from error
    check_version(content, FORMAT_VERSION, path)
    return content


def stored_spec(content: dict[str, Any]) -> InputSpec:
    stored = content["input"]
    preparation = Preparation(**stored["preparation"]) if stored.get("preparation") else None
    return InputSpec(
        **stored | {"cleaning": Cleaning(**stored["cleaning"]), "preparation": preparation}
    )


def stored_seen(content: dict[str, Any]) -> Seen:
    return Seen(content["seen"]["hashes"].numpy(), content["seen"]["is_complete"])

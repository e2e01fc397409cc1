"""The file of a saved model: plain values and tensors, with a format version."""

import io
import pickle
import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch

from lspnet.data.limits import check_archive
from lspnet.errors import UsageError
from lspnet.storage import check_version

FORMAT_VERSION = 3  # lspnet/legacy/models.py migrates older files


def model_bytes(content: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    torch.save({"format_version": FORMAT_VERSION, **content}, buffer)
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


def read_model(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            check_archive(path, archive)
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise UsageError(
            f"{path} holds more than tensors and plain values, so it could run code and was not "
            "loaded. Use the model.pt that lspnet train wrote."
        ) from error
    except (zipfile.BadZipFile, RuntimeError, EOFError, KeyError) as error:
        raise damaged(path) from error
    check_version(content, FORMAT_VERSION, path)
    return content

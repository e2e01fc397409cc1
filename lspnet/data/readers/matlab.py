"""MATLAB 5 and 7.3 files: their size, and which layout they have."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError

from ..config import DataConfig
from ..limits import check_expansion
from ..recording import Recording
from .arrays import from_arrays
from .structures import from_series, numbered_series, structure_reader

_COMPRESSED_ELEMENT = 15


def check_matlab_size(path: Path) -> None:
    """Add up the sizes that the file declares, without unpacking it."""
    import h5py

    sizes = []
    if h5py.is_hdf5(path):

        def visit(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                if item.external or item.is_virtual:
                    raise UsageError(f"{path} refers to data in other files. Save it whole.")
                sizes.append(item.nbytes)

        with h5py.File(path) as content:
            content.visititems(visit)
    else:
        with path.open("rb") as file:
            order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[-2:])
            while order and len(tag := file.read(8)) == 8:
                kind, size = struct.unpack(f"{order}II", tag)
                end = file.tell() + size
                if kind == _COMPRESSED_ELEMENT:
                    inner_tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                    size = struct.unpack(f"{order}II", inner_tag)[1]
                sizes.append(size)
                file.seek(end)
    check_expansion(path, sum(sizes))


def _flatten(content: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Fields of structures as `outer.inner`."""
    flat = {}
    for name, value in content.items():
        if isinstance(value, dict):
            flat.update(_flatten(value, f"{prefix}{name}."))
        elif not name.startswith("__"):
            flat[prefix + name] = value
    return flat


def read_variables(path: Path, names: list[str] | None = None) -> dict[str, Any]:
    from pymatreader import read_mat

    check_matlab_size(path)
    with warnings.catch_warnings(action="ignore"):
        content = read_mat(path, names, ignore_fields=["previous"])
    return {name: value for name, value in content.items() if not name.startswith("__")}


def read(path: Path, config: DataConfig) -> Recording:
    content = read_variables(path)
    structures = {
        name: reader
        for name, value in content.items()
        if (reader := structure_reader(value)) and config.variable in (None, name)
    }
    if len(structures) > 1:
        raise UsageError(f"{path} holds {', '.join(structures)}. Name one in data.variable.")
    if structures:
        name, reader = structures.popitem()
        recording = reader(content[name], path, config)
        recording.options_used.add("variable")
        return recording
    if not config.variable and (series := numbered_series(content)):
        return from_series(series, content, config)
    return from_arrays(_flatten(content), path, config)

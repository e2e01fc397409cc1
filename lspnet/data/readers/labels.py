"""A file of labels, one for each trial or event, in any format."""

from pathlib import Path

import numpy as np

from lspnet.errors import UsageError, listing

from ..config import DataConfig
from ..recording import as_label
from .arrays import load_npy, named
from .matlab import read_variables
from .text import read_table_text

_TITLES = ("label", "labels", "class", "classlabel", "condition", "target", "y")


def labels_file(given: str | None, recording: Path) -> Path | None:
    """data.labels if it is a file, or in that folder the file with the recording's name."""
    path = Path(given or "").expanduser()
    if not given or not path.is_dir():
        return path if given and path.is_file() else None
    own = [file for file in path.iterdir() if file.stem == recording.stem and file != recording]
    return min(own, default=None)


def read_labels(path: Path, config: DataConfig, notes: list[str]) -> list[str]:
    if path.suffix.lower() == ".npy":
        values = load_npy(path)
    elif path.suffix.lower() == ".mat":
        variables = read_variables(path)
        values = next(iter(variables.values())) if len(variables) == 1 else named(variables, "y")
        if values is None:
            raise UsageError(
                f"{path} holds {listing(variables)}. Name the labels y, or save them alone."
            )
    else:
        lines = read_table_text(path, config, notes).splitlines()
        cells = [cell for line in lines if (cell := line.strip(' \t,;"\xa0'))]
        cells = (
            cells[1:]
            if cells and cells[0].casefold() in _TITLES and cells[0] not in cells[1:]
            else cells
        )
        if len(set(cells)) == len(cells) > 2 and all(set(cell) & set(",;\t") for cell in cells):
            raise UsageError(f"{path} has several columns. Keep that of the labels alone.")
        values = np.array([_number_or_text(cell) for cell in cells], object)
    values = np.squeeze(values)
    if values.ndim > 1:
        raise UsageError(
            f"The labels in {path} have shape {values.shape}. Give one for each trial."
        )
    labels = [as_label(value) for value in np.ravel(values)]
    if not labels:
        raise UsageError(f"{path} is empty. Write a label a line.")
    if "nan" in labels:
        raise UsageError(f"Some labels in {path} are NaN. Label or remove those trials.")
    return labels


def _number_or_text(cell: str) -> float | str:
    """numpy.savetxt writes 1 as 1.000000000000000000e+00."""
    try:
        return float(cell) if "." in cell and float(cell).is_integer() else cell
    except ValueError:
        return cell

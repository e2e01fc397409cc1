"""Hands a decoding to the list of cautions that all commands share."""

from dataclasses import replace

import numpy as np

from lspnet.errors import listing
from lspnet.evaluation.cautions import CONSTANT, Study, find_cautions
from lspnet.evaluation.repairs import repairs_by

from .design import Design
from .points import Decoded
from .signals import Signals


def decoding_cautions(
    design: Design, signals: Signals, decoded: Decoded, marked_times: list[float]
) -> list[dict[str, str]]:
    noted, splits = design.noted | {"constant": CONSTANT * decoded.is_constant}, design.splits
    if decoded.left_out:
        noted["missing_class"] = (
            f"Subject(s) {listing(decoded.left_out)} got no score, because they have too few "
            "trials of some class for the folds, or their number does not vary."
        )
    if design.tested is not design.trials:  # its training rows are those of other trials
        splits = [replace(split, train=split.train[:0]) for split in splits]
    study = Study(
        "decode",
        design.tested,
        splits,
        design.config,
        signals.steps,
        found=repairs_by(signals.steps, design.tested),
        is_compared=not np.isnan(decoded.p_values).all(),
        marked_times=marked_times,
        noted=noted,
    )
    return find_cautions(study)

"""What could make a decoding show an effect at another time than its own."""

import numpy as np

from lspnet.errors import listing

from .design import Design
from .points import Decoded
from .signals import Signals


def _moved(signals: Signals) -> dict[str, str]:
    cleaning, preprocess = signals.steps.spec.cleaning, signals.steps.config["preprocess"]
    found = {}
    edges = [] if cleaning.causal else [(cleaning.l_freq, cleaning.h_freq)]
    edges.append((preprocess["l_freq"], preprocess["h_freq"]))
    named = [f"high-pass at {low:g} Hz" for low, _ in edges if low]
    if named := named + [f"low-pass at {high:g} Hz" for _, high in edges if high]:
        found["filter"] = (
            f"A zero-phase filter ({listing(named)}) spreads an effect to earlier and later times, "
            "a high-pass by up to seconds. To date an onset, filter with data.causal=true, or not "
            "at all."
        )
    if (preprocess["demean"] and not cleaning.baseline) or (cleaning.baseline or [0, 0])[1] > 0:
        found["baseline"] = (
            "The mean that is taken off each trial includes time after the event, which copies an "
            "effect to all other times. Use a data.baseline that ends at the event."
        )
    if signals.as_image:
        found["window"] = (
            f"Each point of estimator={signals.steps.chain[-1].name} sees a window around its "
            "time, so an effect shows up to half of that window early. To date an onset, decode "
            "the waveforms."
        )
    return found


def find_cautions(
    design: Design, signals: Signals, decoded: Decoded, significant: np.ndarray
) -> list[dict[str, str]]:
    found, times = _moved(signals), np.array(signals.layout.times)
    is_marked = significant.reshape(-1, len(times)).any(0)
    if len(early := times[is_marked & (times < -1e-9)]):
        found["before_event"] = (
            f"Decoding succeeds before the event, from {early[0]:.3g} s. The class may be "
            "predictable from the trial before, or the marks are late, or a filter, a window or a "
            "baseline has moved the effect."
        )
    if decoded.left_out:
        found["missing_class"] = (
            f"Subject(s) {listing(decoded.left_out)} got no score, because they have too few "
            "trials of some class for the folds, or their number does not vary."
        )
    if np.isnan(decoded.p_values).all():
        found["no_comparison"] = (
            f"The {design.trials.target.words.noun} cannot be told apart from the session, the "
            "equipment or the order, so no point is tested."
        )
    of_design = [own for own in design.cautions if own["kind"] not in found]
    return of_design + [{"kind": kind, "text": text} for kind, text in found.items()]

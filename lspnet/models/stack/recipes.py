"""The views, and the rules by which one drops out.

A saved stack names its views and no more. To change a recipe, give it a new name.
"""

import re
from collections.abc import Callable
from typing import Any, Literal, cast

from lspnet.stages.base import Layout, Stage, make_stage
from lspnet.stages.chain import set_up
from lspnet.stages.estimator import GridEstimator
from lspnet.stages.features.bands import Unsuitable, usable_bands, within_passband
from lspnet.stages.features.power import Power
from lspnet.stages.features.tangent import CLASSICAL_BANDS, Tangent

from .head import Head, Vote
from .view import ContrastView, View

ViewName = Literal[
    "tangent",
    "contrast",
    "band_power",
    "spectrum",
    "image",
    "morphology",
    "waveform",
    "flicker",
    "harmonics",
    "stimuli",
    "templates",
    "mdct",
    "descriptors",
]
_MAX_SHAPE_CHANNELS = 32
_MAX_SHAPE_HIGH_PASS = 2
_MAX_EVOKED_SECONDS = 8
_MIN_FLICKER_SECONDS = 0.5
_HARMONIC_SECONDS = (1, 8)
_IMAGE_TIME_BINS = 4
_SLOWEST_STIMULUS = 3  # Hz
_FREQUENCY = re.compile(r"(\d+([.,]\d+)?) ?(hz)?", re.IGNORECASE)


def _span(bands: list[list[float]]) -> str:
    return f"{bands[0][0]:g}–{bands[-1][1]:g} Hz"


def _bound(layout: Layout, *stages: Stage) -> list[Stage]:
    set_up(stages, layout)
    return list(stages)


def _features(layout: Layout, name: str, **options: Any) -> list[Stage]:
    return _bound(layout, make_stage("features", name=name, **options))


def _tangent(layout: Layout) -> View:
    bands = usable_bands(layout, CLASSICAL_BANDS)
    stages = _features(layout, "tangent", bands=bands)
    width = len(cast(Tangent, stages[0]).upper)
    heads = [
        Head(f"covariance in {len(bands)} bands", "linear"),
        Head(f"covariance in {len(bands)} bands, non-linear", "rbf"),
    ]
    for low, high in ((8, 13), (8, 30)):
        inside = [i for i, band in enumerate(bands) if low <= band[0] and band[1] <= high]
        title = f"{_span([bands[i] for i in inside])} covariance" if inside else ""
        if 0 < len(inside) < len(bands) and title != heads[-1].title:
            heads.append(Head(title, "linear", slice(inside[0] * width, (inside[-1] + 1) * width)))
    return View(stages, heads)


def _contrast(layout: Layout) -> View:
    if layout.shape[0] < 4:
        raise Unsuitable("it picks among the mixtures of at least 4 channels")
    bands = usable_bands(layout, [[8, 14], [14, 32]])
    stages = _features(layout, "covariance", bands=bands, windows=[])
    head = Head(f"{_span(bands)} sources that separate the classes", "linear")
    return ContrastView(stages, [head])


def _band_power(layout: Layout) -> View:
    bands = usable_bands(layout, [[8, 13], [13, 30]])
    stages = _features(layout, "band_power", bands=bands)
    return View(stages, [Head(f"{_span(bands)} power under each electrode", "linear")])


def _spectrum(layout: Layout) -> View:
    window = min(1, layout.duration)
    low, high = within_passband(layout, 1 / window, 45)
    grid = {"fmin": low, "fmax": high, "fstep": 1 / window, "hop": window / 4}
    welch = make_stage("estimator", name="hann", window=window, **grid)
    power = make_stage("features", name="power", time_bins=1, knee=0.01)
    return View(_bound(layout, welch, power), [Head("power spectrum", "rbf")])


def image_view(layout: Layout, estimator: Stage, features: Stage) -> View:
    """Of the stages that the user chose. What they left open is set to suit a stack."""
    if isinstance(estimator, GridEstimator):
        estimator.keep_to(layout)
    if isinstance(features, Power) and estimator.offers[0] == "image":
        features.time_bins = features.time_bins or _IMAGE_TIME_BINS
    what = "time-frequency image" if isinstance(features, Power) else features.name
    title = f"{what} (estimator={estimator.name})"
    return View(_bound(layout, estimator, features), [Head(title, "rbf")])


def _morphology(layout: Layout) -> View:
    if layout.shape[0] > _MAX_SHAPE_CHANNELS:
        raise Unsuitable(f"it is too slow for over {_MAX_SHAPE_CHANNELS} channels")
    if layout.passband[0] > _MAX_SHAPE_HIGH_PASS:
        raise Unsuitable(f"a high-pass above {_MAX_SHAPE_HIGH_PASS} Hz leaves no wave its shape")
    low, high = within_passband(layout, 0.3, 80)
    stages = _features(layout, "morphology", fmin=low, fmax=high)
    return View(stages, [Head("wave shapes and bursts", "rbf")])


def _waveform(layout: Layout) -> View:
    if layout.duration > _MAX_EVOKED_SECONDS:
        raise Unsuitable(f"nothing stays locked to an event for over {_MAX_EVOKED_SECONDS} s")
    low, high = within_passband(layout, 0, 30)
    stages = _features(layout, "waveform", fmin=low, fmax=high)
    return View(stages, [Head("evoked waveform", "linear")])


def _flicker(layout: Layout) -> View:
    if layout.duration < _MIN_FLICKER_SECONDS:
        raise Unsuitable(f"trials under {_MIN_FLICKER_SECONDS} s resolve no spectral line")
    low, high = within_passband(layout, 5, 45)
    if (high - low) * layout.duration < 2:
        raise Unsuitable(f"the trials resolve no line within {low:g}–{high:g} Hz")
    stages = _features(layout, "flicker", fmin=low, fmax=high)
    return View(stages, [Head("spectral lines (flicker, SSVEP)", "linear")])


def _harmonics(layout: Layout) -> View:
    if not _HARMONIC_SECONDS[0] <= layout.duration <= _HARMONIC_SECONDS[1]:
        raise Unsuitable("its steps of 0.5 Hz suit trials of {} to {} s".format(*_HARMONIC_SECONDS))
    low, high = within_passband(layout, 6, 30)
    if not 2 <= layout.shape[0] <= (high - low) * layout.duration:
        raise Unsuitable("it needs several channels, and fewer than a trial resolves lines")
    stages = _features(layout, "harmonics", fmin=low, fmax=high)
    return View(stages, [Head("lines with their harmonics (flicker, SSVEP)", "linear")])


def _stimuli(layout: Layout) -> View:
    named = (_FREQUENCY.fullmatch(name.strip()) for name in layout.class_names)
    low, high = within_passband(layout, _SLOWEST_STIMULUS, layout.sfreq / 2)
    freqs = sorted({float(found[1].replace(",", ".")) for found in named if found})
    if len(freqs) < 2 or not low <= freqs[0] < freqs[-1] <= high:
        raise Unsuitable("the classes are not named by frequencies, such as 13Hz")
    if layout.shape[0] > 45 * layout.duration:
        raise Unsuitable("with so many channels, some mixture would follow any sine")
    stages = _features(layout, "harmonics", freqs=freqs)
    return View(stages, [Head("stimuli that the classes name (filter-bank CCA)", "linear")])


def _templates(layout: Layout) -> View:
    if layout.duration > _MAX_EVOKED_SECONDS:
        raise Unsuitable(f"nothing stays locked to an event for over {_MAX_EVOKED_SECONDS} s")
    low, high = within_passband(layout, 0, 100)
    if (high - low) * layout.duration < 2:
        raise Unsuitable(f"the trials resolve too little within {low:g}–{high:g} Hz")
    stages = _features(layout, "templates", fmin=low, fmax=high)
    return View(stages, [Vote("class templates (SSVEP, c-VEP)")])


def _mdct(layout: Layout) -> View:
    low, high = within_passband(layout, 0, 40)
    basis = make_stage("estimator", name="mdct", fmin=low, fmax=high)
    stages = _bound(layout, basis, make_stage("features", name="power"))
    return View(stages, [Head("MDCT atoms", "linear")])


def _descriptors(layout: Layout) -> View:
    within_passband(layout, 4, 40)
    return View(_features(layout, "descriptors"), [Head("seizure descriptors", "rbf")])


RECIPES: dict[str, Callable[[Layout], View]] = {
    "tangent": _tangent,
    "contrast": _contrast,
    "band_power": _band_power,
    "spectrum": _spectrum,
    "morphology": _morphology,
    "waveform": _waveform,
    "flicker": _flicker,
    "harmonics": _harmonics,
    "stimuli": _stimuli,
    "templates": _templates,
    "mdct": _mdct,
    "descriptors": _descriptors,
}

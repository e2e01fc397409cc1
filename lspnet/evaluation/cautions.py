"""The one list of cautions, for every command that makes a claim.

A caution is raised by evidence in the data, and no option lifts it. Each applies to every command,
unless it states why not.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from lspnet.data.trials import Trials
from lspnet.errors import listing
from lspnet.pipeline.steps import Steps

from . import artefacts
from .along import little_background
from .config import EvaluationConfig
from .confounds import confound_scores, strong_confounds
from .courses import Courses
from .grouped import GroupedTrials
from .metrics import tested_rows
from .origin import Origin
from .repairs import repair_caution
from .splits import Split
from .units import REPEATED, TOO_FEW, has_too_few_units, with_units

Command = Literal["evaluate", "score", "decode", "tfr"]


@dataclass(frozen=True)
class Study:
    """What a claim rests on. Splits without training rows test a model from elsewhere."""

    command: Command
    trials: GroupedTrials
    splits: list[Split]
    config: EvaluationConfig
    pipeline: Steps | None = None  # fitted, at least up to its estimator
    origin: Origin = Origin()
    recorded: Trials | None = None  # the same trials, if they were changed to suit the pipeline
    found: Mapping[str, Any] = field(default_factory=dict)  # the entries of metrics.json so far
    is_compared: bool = True  # whether any trials could be compared within a cell
    marked_times: Sequence[float] = ()  # of the significant points
    noted: Mapping[str, str] = field(default_factory=dict)  # by kind, while the trials were matched

    @cached_property
    def n_seen(self) -> int:
        versions = [trials.x for trials in (self.trials, self.recorded) if trials is not None]
        return self.origin.n_seen(versions, self.tested)

    @cached_property
    def tested(self) -> np.ndarray:
        return np.unique(np.concatenate([split.test for split in self.splits]))

    @cached_property
    def confounds(self) -> dict[str, float]:
        """The scores of those that alone predict the target, the highest first."""
        outputs = [np.zeros((len(s.test), self.trials.target.n_outputs)) for s in self.splits]
        tested = tested_rows(self.trials, self.splits, outputs, self.config)
        scores = self.found.get("confounds") or confound_scores(self.trials, self.splits, tested)
        return {name: scores[name] for name in strong_confounds(scores, self.trials, tested)}

    @cached_property
    def as_seen(self) -> artefacts.Suspects | None:
        """The trials as the model gets them. Simulated ones have no eyes and no muscles."""
        if (
            not self.pipeline
            or not np.ptp(self.trials.y)
            or set(self.trials.files) == {"simulated"}
        ):
            return None
        return artefacts.Suspects(self.pipeline, self.trials, self.splits, self.config)

    @cached_property
    def as_recorded(self) -> artefacts.Suspects | None:
        """The same with all that was recorded, which can show a difference in the equipment."""
        if self.recorded is None or not self.as_seen:
            return self.as_seen
        steps = Steps({"estimator": "none"}, self.recorded.spec, [], until="estimator")
        return artefacts.Suspects(steps, with_units(self.recorded, self.config), [], self.config)


class Caution(NamedTuple):
    kind: str
    find: Callable[[Study], Any] = lambda study: None  # its text, unless that is `noted`
    skipped: Mapping[Command, str] = {}  # the commands that it does not apply to, and why


def _of_groups(kind: str, skipped: Mapping[Command, str] | None = None) -> Caution:
    """`with_units` finds these, because they decide how the trials are split."""

    def find(study: Study) -> str | None:
        return next((c["text"] for c in study.trials.unit_cautions if c["kind"] == kind), None)

    return Caution(kind, find, skipped or {})


def _confound(study: Study) -> str | None:
    if not (strong := list(study.confounds)):
        return None
    score = study.found.get(study.trials.target.scoring.headline)
    beside = "" if score is None else f", beside the model's {score:.3f}"
    others = f" Above chance too: {listing(strong[1:])}." * (len(strong) > 1)
    return (
        f"With no EEG, {strong[0]} alone scores {study.confounds[strong[0]]:.3f}{beside}.{others} "
        "A model can recognise that from the signal, so its score may be too high. The verdict "
        "does not count it."
    )


def _no_comparison(study: Study) -> str | None:
    trials, words = study.trials, study.trials.target.words
    if study.is_compared or has_too_few_units(trials) or not np.ptp(trials.y):
        return None
    cause = next(iter(study.confounds), "the subject, the session, the equipment or the order")
    return (
        f"The {words.noun} cannot be told apart from {cause}, so the score is no evidence. "
        f"To settle it, record the {words.levels} with the same equipment and settings, and "
        "where you can in the same session, in an order that alternates or varies."
    )


def _cut_by_labels(study: Study) -> str | None:
    if "context" not in study.found or not Courses(study.trials).are_cut_by_labels:
        return None
    return (
        "No context was used, because the recordings were cut where the label changes. Averaging "
        "within such stretches would use the labels. Give the unbroken recordings, or if each "
        "person has one label, their ids."
    )


def _trained_on_test(study: Study) -> str | None:
    if not study.n_seen:
        return None
    return (
        f"The weights were trained on {study.n_seen} of these {len(study.tested)} test trials "
        "before, so the score is no evidence. Test on other recordings, or train without these."
    )


def _unknown_weights(study: Study) -> str | None:
    if not (doubt := study.origin.doubt) or study.n_seen:
        return None
    return f"{doubt} If those weights were fitted to any of these people, the score is too high."


def _misfit(study: Study) -> str | None:
    estimator = study.pipeline and study.pipeline.estimator
    return estimator.misfit() if estimator else None


def _filter(study: Study) -> str | None:
    spec, options = study.trials.spec, study.pipeline.config["preprocess"] if study.pipeline else {}
    edges = [] if spec.cleaning.causal else [(spec.cleaning.l_freq, spec.cleaning.h_freq)]
    edges.append((options.get("l_freq"), options.get("h_freq")))
    named = [f"high-pass at {low:g} Hz" for low, _ in edges if low]
    named += [f"low-pass at {high:g} Hz" for _, high in edges if high]
    # A file's band may be the amplifier's, which is causal. MNE does not record which it is.
    low, high = (spec.preparation and spec.preparation.band) or (0, 0)
    stated = [f"high-pass at {low:g} Hz"] * (low > _HARMLESS[0])
    stated += [f"low-pass at {high:g} Hz"] * (0 < high < _HARMLESS[1])
    named += [f"the recording's own {text}, if it is one" for text in stated if text not in named]
    if not named:
        return None
    return (
        f"A zero-phase filter ({listing(named)}) spreads an effect to earlier and later times, "
        "a high-pass by up to seconds. To date an onset, filter with data.causal=true, or not "
        "at all."
    )


def _baseline(study: Study) -> str | None:
    spec = study.trials.spec.as_continuous()
    is_demeaned = study.pipeline and study.pipeline.config["preprocess"].get("demean")
    reaches = (baseline := spec.cleaning.baseline) and baseline[1] > 1.5 / spec.sfreq
    if not (reaches or (is_demeaned and not study.trials.spec.cleaning.baseline)):
        return None
    return (
        "The mean that is taken off each trial includes time after the event, which copies an "
        "effect to all other times. Use a data.baseline that ends at the event."
    )


def _window(study: Study) -> str | None:
    if not (estimator := study.pipeline and study.pipeline.estimator) or estimator.kind != "image":
        return None
    return (
        f"Each point of estimator={estimator.name} sees a window around its time, so an effect "
        "shows up to half of that window early. To date an onset, decode the waveforms."
    )


def _before_event(study: Study) -> str | None:
    if (first := min(study.marked_times, default=0)) > -1e-9:
        return None
    return (
        f"An effect is marked before the event, from {first:.3g} s. The class may be predictable "
        "from the trial before, or the marks are late, or a filter, a window or a baseline has "
        "moved the effect."
    )


_HARMLESS = (0.1, 45.0)  # Hz: a stated pass band that is wider moves nothing much
_DATES_NOTHING: dict[Command, str] = dict.fromkeys(("evaluate", "score"), "it dates no effect")
_HAS_NO_COURSE: dict[Command, str] = dict.fromkeys(("decode", "tfr"), "it takes trials one by one")
_FITS_ANEW: dict[Command, str] = dict.fromkeys(("decode", "tfr"), "it starts from no weights")
_ONLY_SCORE: dict[Command, str] = dict.fromkeys(
    ("evaluate", "decode", "tfr"), "it has the trials' classes"
)
_NO_MODEL: dict[Command, str] = {"tfr": "it trains no model"}

CAUTIONS = (
    _of_groups("copies"),
    _of_groups("unit", _NO_MODEL),
    _of_groups("sorted"),
    _of_groups(REPEATED),
    _of_groups("missing_class", {"score": "it fits no model for each person"}),
    _of_groups(TOO_FEW, {"score": "it splits no group"}),
    Caution("confound", _confound),
    Caution("no_comparison", _no_comparison),
    Caution("cut_by_labels", _cut_by_labels, _HAS_NO_COURSE),
    Caution(
        "little_background",
        lambda s: s.found.get("events") and little_background(s.found["events"]),
        _HAS_NO_COURSE,
    ),
    Caution("repairs", lambda s: s.found.get("repairs") and repair_caution(s.found["repairs"])),
    Caution("unknown_class", skipped=_ONLY_SCORE),
    Caution("absent_class", skipped=_ONLY_SCORE),
    Caution("eyes", lambda study: study.as_seen and artefacts.eyes(study.as_seen)),
    Caution(
        "high_frequencies", lambda s: s.as_recorded and artefacts.high_frequencies(s.as_recorded)
    ),
    Caution("order", lambda study: study.as_seen and artefacts.order(study.trials)),
    Caution("clusters", lambda study: study.as_recorded and artefacts.clusters(study.as_recorded)),
    Caution("misfit", _misfit),
    Caution("filter", _filter, _DATES_NOTHING),
    Caution("baseline", _baseline, _DATES_NOTHING | {"tfr": "an offset changes no power"}),
    Caution("window", _window, _DATES_NOTHING | {"tfr": "its result gives the smoothing"}),
    Caution("before_event", _before_event, _DATES_NOTHING),
    Caution("constant", skipped=_NO_MODEL),
    Caution("unknown_weights", _unknown_weights, _FITS_ANEW),
    Caution("trained_on_test", _trained_on_test, _NO_MODEL),
)
CONSTANT = (
    "The model gives every trial nearly the same decision, so it has learned nothing. If it is "
    "your own and gets volts, start it with a step that scales them, such as StandardScaler."
)


def find_cautions(study: Study) -> list[dict[str, str]]:
    texts = {
        caution.kind: study.noted.get(caution.kind) or caution.find(study)
        for caution in CAUTIONS
        if study.command not in caution.skipped
    }
    return [{"kind": kind, "text": text} for kind, text in texts.items() if text]

"""The life cycle that every stage shares, and the registry that finds a stage by its name."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, Self, dataclass_transform, get_args

from torch import Tensor, nn

from lspnet.errors import UsageError, listing, unknown
from lspnet.options import configure
from lspnet.plugins import load_plugins
from lspnet.targets.base import Target
from lspnet.targets.classes import Classes

from .source import Source

# signal: (channel, time); image: (channel, frequency, time); atoms: (channel, atom);
# vector: (feature,)
Kind = Literal["signal", "image", "atoms", "vector"]

REGISTRY: dict[str, dict[str, type["Stage"]]] = defaultdict(dict)
INSTALL_HINT = "If it is from another package, install that."
OWN_STEPS = ("preprocess", "spatial", "estimator", "features", "model")
_FOLLOWED_BY: dict[str, str] = {}  # of the steps that other packages add
KINDS: tuple[Kind, ...] = get_args(Kind)


def step_order() -> list[str]:
    """Return the names of all steps. Those ahead of the same one stand in alphabetical order."""

    def up_to(step: str) -> list[str]:
        ahead = sorted(name for name, later in _FOLLOWED_BY.items() if later == step)
        return [*(earlier for name in ahead for earlier in up_to(name)), step]

    return [earlier for step in OWN_STEPS for earlier in up_to(step)]


@dataclass(frozen=True)
class Layout:
    """What one trial looks like between two stages."""

    kind: Kind
    shape: tuple[int, ...]
    sfreq: float
    ch_names: tuple[str, ...]
    class_names: tuple[str, ...] = ()
    tmin: float = 0.0
    freqs: tuple[float, ...] = ()
    frame_step: float = 0.0  # seconds between the columns of an image
    signed: bool = False  # amplitudes, not powers
    passband: tuple[float, float] = (0.0, math.inf)  # what the filters so far have let through
    has_baseline: bool = False  # whether one was taken off each trial
    has_offset: bool = False  # whether a trial's mean is still there, and has a meaning
    types: tuple[str, ...] = ()  # of the channels, if any is no scalp EEG
    given_target: Target | None = field(default=None, compare=False)  # else the classes

    @property
    def target(self) -> Target:
        return self.given_target or Classes(self.class_names)

    @property
    def duration(self) -> float:
        return self.shape[-1] * (self.frame_step or 1 / self.sfreq)

    @property
    def times(self) -> list[float]:
        step = self.frame_step or 1 / self.sfreq
        return [self.tmin + index * step for index in range(self.shape[-1])]

    def check_frequency(self, option: str, value: float) -> None:
        if value > self.sfreq / 2:
            raise UsageError(
                f"{option}={value:g} Hz is above the Nyquist frequency, {self.sfreq / 2:g} Hz for "
                f"a rate of {self.sfreq:g} Hz. Lower {option}."
            )

    def samples_in(self, option: str, seconds: float) -> int:
        """A window's length in samples, checked against the trial."""
        n_samples = max(1, round(seconds * self.sfreq))
        if n_samples > self.shape[-1]:
            raise UsageError(
                f"The {seconds:g} s window is longer than the {self.duration:g} s trials. "
                f"Set {option} to {self.duration:g} or less, or raise data.tmax."
            )
        return n_samples


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(field,))
class Stage(nn.Module):
    """A step of the pipeline. Annotated class attributes are its options.

    ``setup`` checks the options against the input's layout, before any data is touched. ``fit``
    learns from training trials into buffers. ``forward`` sees no labels and treats each trial
    on its own. A subclass writes it in two halves: ``prepare``, which depends on nothing learned
    and so is computed once for all folds, and ``finish``, which applies what ``learn`` stored.
    """

    group: ClassVar[str]  # the step that it serves, which is also its group in the config
    before: ClassVar[str] = ""  # for a new step, the one that follows it
    name: ClassVar[str]
    accepts: ClassVar[tuple[Kind, ...]] = ("signal",)
    offers: ClassVar[tuple[Kind, ...]] = ()  # if empty, the kind that it was given
    parts: ClassVar[tuple[str, ...]] = ()  # the steps whose stages it takes in, and runs itself

    def __init_subclass__(cls, name: str | None = None) -> None:
        dataclass(eq=False, kw_only=True, repr=False)(cls)
        if name:
            if cls.group not in step_order():
                if cls.before not in step_order():
                    raise UsageError(
                        f"{cls.__name__} starts the step {cls.group}, so it must say which step "
                        f"follows it. Set `before` to one of {listing(step_order())}."
                    )
                _FOLLOWED_BY[cls.group] = cls.before
            taken = REGISTRY[cls.group].get(name)
            if (
                taken
                and taken.__module__.startswith("lspnet.")
                and taken.__module__ != cls.__module__
            ):
                raise UsageError(
                    f"{cls.group}={name} is one of lspnet's own, and saved models rely on that. "
                    f"Give {cls.__name__} another name."
                )
            cls.name = name
            REGISTRY[cls.group][name] = cls

    def __post_init__(self) -> None:
        super().__init__()
        self.adopted: tuple[Stage, ...] = ()

    @property
    def options(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(self)}  # type: ignore

    @property
    def learns(self) -> bool:
        return type(self).learn is not Stage.learn

    @property
    def uses_labels(self) -> bool:
        """Whether ``learn`` reads them. Its output on its own training trials is then overfit."""
        return self.learns

    @property
    def target(self) -> Target:
        return self.input.target

    def takes(self, wanted: tuple[Kind, ...]) -> tuple[Kind, ...]:
        """Return the kinds of input from which it can make one that is wanted."""
        if self.offers:
            return self.accepts if set(self.offers) & set(wanted) else ()
        return tuple(kind for kind in self.accepts if kind in wanted)

    def adopt(self, parts: Sequence["Stage"], earlier: Sequence["Stage"]) -> None:
        """Take the stages of ``parts``, or refuse them or those that run before it."""
        self.adopted = tuple(parts)

    def setup(self, layout: Layout, wanted: tuple[Kind, ...] = KINDS) -> Layout:
        """Bind the stage to its input and to what the next takes. Return its output's layout."""
        self.input = layout
        self.output = self.build(layout)
        return self.output

    def build(self, layout: Layout) -> Layout:
        return layout

    def working_size(self) -> int:
        """Roughly how many numbers a trial takes inside the stage."""
        return math.prod(self.output.shape)

    def prepare(self, x: Tensor) -> Tensor:
        return x

    def precompute(self, source: Source) -> Source:
        # Waveforms are as quickly prepared again as read from a disk.
        is_costly = self.group == "features"
        return source.then(self.prepare).cached(spill=is_costly)

    def learn(self, prepared: Tensor, y: Tensor) -> Tensor | None:
        """May return ``finish(prepared)``, where that comes as a by-product."""
        return None

    def finish(self, prepared: Tensor) -> Tensor:
        return prepared

    def finish_precomputed(self, precomputed: Source) -> Source:
        return precomputed.then(self.finish)

    def fit(self, x: Tensor, y: Tensor) -> Self:
        self.learn(self.prepare(x), y)
        return self

    def forward(self, x: Tensor) -> Tensor:
        return self.finish(self.prepare(x))

    def warnings(self) -> list[str]:
        """What is doubtful about the options, for these trials."""
        return []

    def findings(self) -> dict[str, Any]:
        """What the stage learned, as plain values for metrics.json."""
        return {}


def make_stage(group: str, /, name: str, **options: Any) -> Stage:
    if name not in REGISTRY[group]:
        load_plugins()
    if name not in REGISTRY[group]:
        raise UsageError(f"{unknown(group, name, REGISTRY[group])} {INSTALL_HINT}")
    return configure(REGISTRY[group][name], options, group)

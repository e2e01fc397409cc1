"""Which channels are EEG, for every format."""

import re
from collections.abc import Sequence

import numpy as np

from lspnet.errors import listing

from ..names import channel_key, clean_channel
from ..recording import Recording

# Each is matched against the words of a name: `EEG EKG1-REF` has EKG, and `RawCq` has Cq.
_OTHER_WORDS = {
    "eyes": r"\w*eog\w*|[isl]o|eyes?|gaze\w*|pupil\w*|blink",
    "heart": r"\w*e[ck]g\w*|pulse\w*|plet\w*|ppg|bvp|s[ap]o|osat|heart\w*|ibi|optics",
    "muscle": r"\w*emg\w*|chin|(sub)?mental\w*|[lr]?legs?|tib\w*|arm",
    "breathing": r"resp\w*|breath\w*|\w*flow|thor\w*|abd\w*|chest|snor\w*|nasal|cannula|"
    r"therm\w*|effort|etco|[bc]pap|pressure",
    "skin": r"gsr|eda|sc[lr]|temp|temperature",
    "stimuli": r"photic|photo\w*|light|audio|sound|mic|erg|sti|stim\w*|trig\w*|status|marker\w*|"
    r"events?|annotations?|sync\w*|dc|din|vns",
    "motion": r"acc|acc[xyz]|accel\w*|gyro\w*|mag[xyz]?|mot|mems|pos|position|body",
    "quality": r"[ce]q|rawcq|hsi|quality|impedance|headband(on)?|interpolated|batt\w*|rssi|"
    r"valid\w*|bursts|suppr",
    "counter or clock": r"counter|count|index|packet|package|clock|time|\w*timestamps?|stamp",
    "derived": r"delta|theta|alpha|beta|gamma|pow|attention|meditation|mellow|concentration",
    "dummy": r"\w*aux\w*|dummy|unused|empty|none|misc|other|analog|digital",
}
_OTHER = re.compile("|".join(_OTHER_WORDS.values()))
_OTHER_NAMES = re.compile(
    r"(?i)[\W_]*(-\d+)?"  # a placeholder, perhaps numbered by MNE
    r"|.*\$.*|e[12][-:][am][12]|head ?band ?on|s[ap]o2|co2|[xyz]_dir|(pm|mc|fe)\..*"
    r"|([lr]oc|[lr][ul]c|[lr]at|hr|pr|bp)([ :-].*)?"  # with a number, these are depth electrodes
)
_MARKED = re.compile(r"(?i)eeg(?![a-z])")
_ELECTRODE = re.compile(r"(fp|af|f[tc]?|tp?|cp?|po?|o)(\d\d?|z)(-.+)?")
_NEAR_EYES = re.compile(
    r"(fp[12z]|af[3478z]|f[789]|f10|[lr]oc|[isl]o[12]?)([-:].*)?|.*eog.*|e[12][-:][am][12]"
)
_EXTERNAL = re.compile(r"(?i)exg? ?\d")  # BioSemi's loose electrodes; on some boards, all there is


def is_eeg_name(name: str) -> bool:
    cleaned = clean_channel(name)
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", cleaned).casefold()
    words = re.findall(r"[^\W\d_]+", spaced)
    return not (_OTHER_NAMES.fullmatch(cleaned) or any(map(_OTHER.fullmatch, words)))


def mark_eeg_channels(recording: Recording) -> None:
    """Narrow the file's default types by the names. Every channel stays, for those who name it."""
    if not recording.ch_names:
        return
    chosen = np.array(recording.is_eeg or [True] * len(recording.ch_names))
    chosen &= ~_mark_copies(recording)
    is_typed = np.array(recording.typed or [False] * len(chosen))
    labels = recording.labels or recording.names
    if (is_marked := chosen & [bool(_MARKED.match(own)) for own in labels]).any():
        is_marked |= [bool(_ELECTRODE.fullmatch(channel_key(name))) for name in recording.names]
        unmarked = chosen & ~is_marked & ~is_typed & [*map(is_eeg_name, recording.names)]
        if unmarked.any():
            names = listing(np.array(recording.names)[unmarked], 8)
            recording.notes.append(f"it marks its EEG, so {names} is not used; see data.channels")
        chosen &= is_marked | is_typed
    for passes in (is_eeg_name, lambda name: not _EXTERNAL.fullmatch(name)):
        narrowed = chosen & (is_typed | [passes(name) for name in recording.names])
        if narrowed.any():
            chosen = narrowed
        elif passes is is_eeg_name:
            recording.notes.append("no channel has the name of an EEG channel, so all are used")
    recording.is_eeg = chosen.tolist()


def _mark_copies(recording: Recording) -> np.ndarray:
    """Channels that repeat another's name and samples. The first gets its plain name back."""
    names, samples = recording.names, recording.samples

    def signal(channel: int) -> np.ndarray:
        return samples[:, channel] if recording.is_epoched else samples[channel]

    first_with: dict[str, int] = {}
    copies = np.zeros(len(names), bool)
    for index, name in enumerate(list(names)):
        stem = re.sub(r"-\d$", "", name)  # MNE numbers the names that are not unique
        first = first_with.setdefault(stem, index)
        if first != index and np.array_equal(signal(first), signal(index)):
            copies[index], names[first] = True, stem
            names[index] = f"{stem}-{copies.sum()}" if name == stem else name
    return copies


def eye_channels(names: Sequence[str]) -> np.ndarray:
    """Tell which channels lie at the eyes. Some sets call the two of the EOG X and Y."""
    keys = [channel_key(name) for name in names]
    pair = {"x", "y"} if {"x", "y"} <= set(keys) and "z" not in keys else set()
    return np.array([key in pair or bool(_NEAR_EYES.fullmatch(key)) for key in keys])

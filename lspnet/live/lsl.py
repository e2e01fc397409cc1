"""The Lab Streaming Layer, through mne-lsl. Nothing else in lspnet touches the network."""

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from lspnet.data.recording import as_label, numbered_channels
from lspnet.errors import UsageError, import_extra, listing

_SEARCH_SECONDS, _SILENT_SECONDS = 1.0, 2.0
_HALF_OPEN_SECONDS = 5.0
_CHUNK_SAMPLES = 4096
_SETTINGS_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
# Without a network, the usual search finds only one of this computer's streams.
_SETTINGS = "[lab]\nKnownPeers = {127.0.0.1}\n[log]\nlevel = -3\n"
_POWERS_OF_TEN = {"-3": "mV", "-6": "µV", "-9": "nV"}  # 0 is also what an unset unit looks like


@cache
def _library() -> Any:
    """Import it, with lspnet's settings unless the user has their own."""
    library = import_extra("mne_lsl.lsl", "live")
    files = [os.environ.get("LSLAPICFG", ""), *_SETTINGS_FILES]
    if not any(Path(file).expanduser().is_file() for file in files):
        with suppress(NotImplementedError):  # an older liblsl of the user's own
            library.set_config_content(_SETTINGS)
    return library


def now() -> float:
    return float(_library().local_clock())


class Inlet:
    """One stream, found by its name, and found again if it is lost."""

    def __init__(self, name: str, wait: float, kind: str = "eeg") -> None:
        self.kind, self.name, self.inlet, self.heard = kind, name, None, time.monotonic()
        while not self.look_again():
            if time.monotonic() > self.heard + wait:
                names = listing(sorted(f"{info.name} ({info.stype})" for info in self.seen))
                raise UsageError(
                    f"No stream named {name} was found in {wait:g} s. These were: {names}. Start "
                    "the device's program, or try lspnet replay."
                )

    def look_again(self, seconds: float = _SEARCH_SECONDS) -> bool:
        """Return whether a stream of this name has appeared, and is now read."""
        self.seen = _library().resolve_streams(seconds)
        found = [info for info in self.seen if info.name == self.name]
        if len({info.uid for info in found}) > 1:  # a headset may give all its sensors one name
            found = [info for info in found if info.stype.casefold() == self.kind] or found
        if len({info.uid for info in found}) > 1:
            raise UsageError(f"Several streams are named {self.name}. Rename or stop the others.")
        # A connection can be lost on one side only, and then stays silent.
        is_open = self.inlet and time.monotonic() - self.heard < _HALF_OPEN_SECONDS
        if not found or (is_open and found[0].uid == self.info.uid):
            return False
        inlet = _library().StreamInlet(found[0], recover=False, processing_flags=["clocksync"])
        try:
            inlet.time_correction(timeout=5)  # or the first samples would wait for it
            inlet.open_stream(timeout=5)
            info = inlet.get_sinfo(timeout=5)
        except (RuntimeError, TimeoutError):
            return False
        self.info: Any = info
        self.inlet, self.heard = inlet, time.monotonic()
        return True

    @property
    def is_silent(self) -> bool:
        return self.inlet is None or time.monotonic() - self.heard > _SILENT_SECONDS

    @property
    def layout(self) -> tuple[float, list[str], list[str]]:
        """The rate, and the name and unit of each channel."""
        numbers = numbered_channels(self.info.n_channels)
        names = self.info.get_channel_names() or numbers
        units = self.info.get_channel_units() or [""] * len(names)
        names = [name or number for name, number in zip(names, numbers, strict=True)]
        return self.info.sfreq, names, [_POWERS_OF_TEN.get(unit, unit or "") for unit in units]

    def pull(self, timeout: float = 0.0) -> list[tuple[Any, np.ndarray]]:
        """Return all the chunks that are waiting: (n_times, n_channels), and their time stamps."""
        chunks: list[tuple[Any, np.ndarray]] = []
        try:
            while self.inlet:
                size, wait = (_CHUNK_SAMPLES, 0.0) if chunks or not timeout else (1, timeout)
                samples, stamps = self.inlet.pull_chunk(wait, size)
                if not len(stamps):
                    break
                chunks.append((np.array(samples), stamps.copy()))  # the inlet reuses its buffers
                self.heard = time.monotonic()
        except RuntimeError:  # the other side has gone
            self.inlet = None
        return chunks

    def markers(self) -> list[tuple[float, str]]:
        """They are pulled one by one, because mne-lsl loses a chunk that is not all UTF-8."""
        found: list[tuple[float, str]] = []
        while self.inlet:
            try:
                samples, stamps = self.inlet.pull_chunk(0.0, 1)
            except UnicodeDecodeError as error:
                kept = getattr(self.inlet, "_buffer_ts", {}).get(1, [now()])
                samples, stamps = [[error.object.decode("latin1")]], kept
            except RuntimeError:
                self.inlet = None
                break
            if not len(stamps):
                break
            found.append((float(stamps[0]), as_label(samples[0][0])))
        return found


def outlet(
    name: str, kind: str, channels: Sequence[str], sfreq: float = 0, units: Sequence[str] = ()
) -> Any:
    """Open a stream of numbers, or if its kind is Markers, of text."""
    dtype = "string" if kind == "Markers" else "float64"
    info = _library().StreamInfo(name, kind, len(channels), sfreq, dtype, f"lspnet {name}")
    info.set_channel_names(list(channels))
    if any(units):
        info.set_channel_units([unit or "none" for unit in units])
    return _library().StreamOutlet(info)

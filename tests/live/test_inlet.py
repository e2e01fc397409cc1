"""Streams that misbehave, on a stand-in for the library."""

from types import SimpleNamespace

import pytest

from lspnet.live import lsl


@pytest.fixture
def opened(monkeypatch):
    """Three streams have one name. Gives the inlets that were opened."""
    inlets = []

    def open_inlet(info, **_):
        calls = dict.fromkeys(("time_correction", "open_stream"), lambda timeout: None)
        inlets.append(SimpleNamespace(**calls, get_sinfo=lambda timeout: info))
        return inlets[-1]

    streams = [SimpleNamespace(name="Muse", stype=kind, uid=kind) for kind in ("PPG", "EEG", "ACC")]
    library = SimpleNamespace(resolve_streams=lambda _: streams, StreamInlet=open_inlet)
    monkeypatch.setattr(lsl, "_library", lambda: library)
    return inlets


def test_the_eeg_is_taken_and_opened_again_after_a_long_silence(opened):
    inlet = lsl.Inlet("Muse", 1)
    assert inlet.info.stype == "EEG" and not inlet.look_again()
    inlet.heard -= 60
    assert inlet.look_again() and len(opened) == 2


def test_a_marker_that_is_not_utf8_keeps_its_time(opened, monkeypatch):
    inlet, waiting = lsl.Inlet("Muse", 1), [b"ok", "grün".encode("latin1")]
    monkeypatch.setattr(lsl, "now", lambda: 99.0)
    opened[0]._buffer_ts = {1: [7.0]}
    opened[0].pull_chunk = lambda *_: ([[waiting.pop().decode()]], [8.0]) if waiting else ([], [])
    assert inlet.markers() == [(7.0, "grün"), (8.0, "ok")]

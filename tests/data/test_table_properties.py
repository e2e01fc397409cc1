"""A table written in any supported way reads back the same, and other bytes give a clear error."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from lspnet import UsageError
from lspnet.data.config import DataConfig
from lspnet.data.readers import table

quick = settings(max_examples=120, derandomize=True, deadline=None, database=None)
TIMES = {
    "Time (s)": lambda t: t,
    "time_ms": lambda t: 1000 * t,
    "Timestamp": lambda t: 1.7e9 + t,
    "timestamps": lambda t: (1.7e12 + 1000 * t).round().astype(int),
    "DateTime": lambda t: pd.Timestamp("2024-03-02 23:59:59.7") + pd.to_timedelta(t, "s"),
}


def read(content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.csv").write_bytes(content)
        return table.read(Path(folder, "a.csv"), DataConfig())


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    names = draw(
        st.lists(st.sampled_from(["C3", "Cz", "Fp1", "O2", "TP9"]), min_size=1, unique=True)
    )
    sfreq, title = draw(st.sampled_from([125, 256, 500])), draw(st.sampled_from(list(TIMES)))
    x = rng.standard_normal((len(names), 200)).round(3) * draw(st.sampled_from([1e-6, 1, 1e3]))
    frame = pd.DataFrame(
        {**dict(zip(names, x, strict=True)), title: TIMES[title](np.arange(200) / sfreq)}
    )
    labels = draw(st.sampled_from([["1", "2"], ["café", "thé"], ["left hand", "rest"]]))
    frame["Marker"] = draw(st.sampled_from(["", "0"]))
    frame.loc[[20, 150], "Marker"] = labels
    separator, decimal = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]))
    text = frame[draw(st.permutations(list(frame)))].to_csv(
        sep=separator, decimal=decimal, index=draw(st.booleans())
    )
    text = draw(st.sampled_from(["", "# rig 2\n", "Visit 2 of the study\n\n"])) + text
    text = text.replace("\n", draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"])))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return text.encode(encoding), names, x, sfreq, labels


@quick
@given(tables())
def test_a_table_reads_back_the_same(written):
    content, names, x, sfreq, labels = written
    recording = read(content)
    assert sorted(recording.names) == sorted(names) and recording.sfreq == sfreq
    np.testing.assert_allclose(recording.samples[[recording.names.index(n) for n in names]], x)
    events = [(e.label, round(e.onset * sfreq)) for e in recording.events if e.role != "note"]
    assert events == [(labels[0], 20), (labels[1], 150)]


@quick
@given(st.binary(max_size=200) | st.text('0123456789.,;-e \t\n"#a:').map(str.encode))
def test_any_other_bytes_are_read_or_refused_in_the_users_terms(content):
    with contextlib.suppress(UsageError):
        assert read(content).samples.dtype.kind == "f"


@quick
@given(tables(), st.integers(0, 3000), st.integers(0, 40), st.binary(max_size=8))
def test_so_is_a_damaged_table(written, start, length, patch):
    with contextlib.suppress(UsageError):
        assert read(written[0][:start] + patch + written[0][start + length :]).samples.ndim > 1

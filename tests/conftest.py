import io
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import CHANNELS, SFREQ, graded, rhythms, save_trials
from matplotlib.backends.backend_agg import FigureCanvasAgg
from synthetic import with_seizures
from threadpoolctl import threadpool_limits

from lspnet.cli import main
from lspnet.stages.base import REGISTRY


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """The tests run in parallel, and threads that outnumber the cores wait on each other."""
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def plain_layout():
    """Figures are still drawn, but arranging their panels would take minutes over all runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)
        yield


@pytest.fixture(scope="module", autouse=True)
def like_figures_are_rendered_once():
    """Every figure is built, and the first of each kind in a file of tests is also rendered."""
    pictures, render = {}, FigureCanvasAgg.print_png

    def render_once(canvas, file, **options):
        if not isinstance(file, io.BytesIO):
            return render(canvas, file, **options)
        labels = [(a.get_title(), a.get_xlabel(), a.get_ylabel()) for a in canvas.figure.axes]
        if (kind := re.sub(r"[-−\d.]+", "", repr(labels))) not in pictures:
            render(canvas, picture := io.BytesIO(), **options)
            pictures[kind] = picture.getvalue()
        return file.write(pictures[kind])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "lspnet.report.page.FigureCanvasAgg",
            type("Canvas", (FigureCanvasAgg,), {"print_png": render_once}),
        )
        yield


@pytest.fixture(autouse=True)
def figures_must_draw(request, monkeypatch):
    """A report outlives a figure that fails. A test does not, unless it is marked."""

    def fail(error):
        raise error

    if not request.node.get_closest_marker("spoils_a_figure"):
        monkeypatch.setattr("lspnet.report.page._not_drawn", fail)


@pytest.fixture(autouse=True)
def few_swaps(request, monkeypatch):
    """Permutation importance predicts 1,500 trials in each run, where a test has a few dozen."""
    if not request.node.get_closest_marker("reads_importance"):
        monkeypatch.setattr("lspnet.evaluation.reliance._MOST_SWAPS", 10)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("LSPNET_DATA"):
        pytest.skip("needs real recordings: set LSPNET_DATA to their folder")
    return Path(os.environ["LSPNET_DATA"]).resolve()


@pytest.fixture
def card():
    """LSPNET_TEST_DEVICE=cpu runs the tests of a GPU without one."""
    chosen = os.environ.get("LSPNET_TEST_DEVICE") or "cuda"
    if chosen == "cuda" and not torch.cuda.is_available():
        pytest.skip("needs a GPU")
    return chosen


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        main([str(argument) for argument in arguments])
        return "".join(capsys.readouterr())

    return run


@pytest.fixture
def refused(cli, capsys):
    """Runs a command that has to fail, and returns its message."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            cli(*arguments)
        assert stop.value.code
        message = capsys.readouterr().err + str(stop.value.code)
        assert "Traceback" not in message
        return message

    return run


@pytest.fixture
def examples(cli, monkeypatch):
    """The files that the docs name."""
    for group in ("estimator", "model"):
        monkeypatch.setitem(REGISTRY, group, dict(REGISTRY[group]))
    monkeypatch.setattr("lspnet.stages.base._FOLLOWED_BY", {})
    save_trials("trials.npz", *rhythms(n_times=128))
    x, ages = graded(n_times=128)
    save_trials("ages.npz", x, ages > 50, age=ages)
    Path("ward").mkdir()
    for subject in (1, 2):
        x, ((onset, duration),) = with_seizures(subject, 100, n_channels=1, n_seizures=1)
        table = pd.DataFrame({"C3": x[0], "time": np.arange(x.shape[1]) / 64})
        table.to_csv(f"ward/sub-0{subject}.csv", index=False)
        events = f"onset,duration,label\n{onset},{min(duration, 30)},seizure\n"
        Path(f"ward/sub-0{subject}_events.csv").write_text(events)
    Path("recordings").mkdir()
    for subject in (1, 2):
        x, y = rhythms(12, 128, seed=subject)
        table = pd.DataFrame(np.hstack(x).T, columns=CHANNELS)
        table["time"], table.loc[::128, "marker"] = table.index / SFREQ, y + 1
        table.to_csv(f"recordings/sub-0{subject}.csv", index=False)

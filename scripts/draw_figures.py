"""Draws every picture of the docs."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lspnet

DOCS = Path(__file__).parents[1] / "docs"
SFREQ, FREQS = 128, np.arange(3.0, 41)
SETS = ("ssvep", "imagery_2b", "arithmetic", "schizophrenia", "dementia")


def density(freqs: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A 1/f background, an alpha rhythm that weakens at 2 s, and a burst of beta after it."""

    def bell(values: np.ndarray, centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((values - centre) / width) ** 2)

    f, t = freqs[:, None], times
    alpha = 12 * bell(f, 10, 1) * (1 - 0.85 * bell(t, 2, 0.4))
    return 10 / (f + 1) + alpha + 2.5 * bell(f, 22, 3) * bell(t, 2.9, 0.25)


def truth_and_estimates() -> Figure:
    rng, times, fine = np.random.default_rng(0), np.arange(4 * SFREQ) / SFREQ, np.arange(1, 512) / 8
    waves = np.sqrt(density(fine, times) / 8) * np.exp(2j * np.pi * np.outer(fine, times))
    x = ((rng.standard_normal((40, len(fine), 2)) @ [1, 1j]) @ waves).real
    trials = lspnet.Trials.from_arrays(x[:, None], np.arange(40) % 2, SFREQ)
    named = {"Morlet, 7 cycles": {"name": "cwt", "n_cycles": 7}}
    named |= {name: {"name": name} for name in ("lsp_hats", "hermite")}
    found = {
        title: lspnet.tfr(trials, options | {"hop": 1 / 32}, FREQS, progress=False)
        for title, options in named.items()
    }
    frames = found["hermite"].times
    truth, inner = 10 * np.log10(density(FREQS, frames)), abs(frames - 2) < 1.75
    images = {"The truth": truth}
    for title, estimate in found.items():
        image = 10 * np.log10(estimate.power[0, 0, 0].clip(1e-3))
        images[f"{title}: error {np.std((image - truth)[:, inner]):.1f} dB"] = image
    figure = Figure((7.2, 5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for panel, (title, image) in zip(panels.flat, images.items(), strict=True):
        mesh = panel.pcolormesh(frames, FREQS, image, vmin=-7, vmax=11, cmap="magma")
        panel.set(title=title, xlabel="Time (s)", ylabel="Frequency (Hz)")
        panel.label_outer()
    figure.colorbar(mesh, ax=panels, label="Power (dB)")
    return figure


def motor_imagery(data: Path) -> Figure:
    trials = lspnet.read_trials(data / "eegmmidb", name="eegmmidb", tmin=-2, tmax=4)
    found = lspnet.tfr(trials, baseline=(-1.5, -0.3), preprocess={"reference": "average"})
    print(
        found.table(windows=[(0.5, 3.5)])
        .query("channel in ['C3', 'C4']")
        .pivot_table("change", ["class", "channel"], "band")
    )
    return found.plot(channels=["C3", "C4"])


def faces(data: Path) -> dict[str, Figure]:
    trials = lspnet.read_trials(data / "suite/faces.npz")
    result = lspnet.evaluate(trials, "auto", evaluation={"name": "cross_subject", "folds": 5})
    return {"report": result.plot("class_mean_waveforms"), "decoding": lspnet.decode(trials).plot()}


def forest(data: Path) -> bytes:
    paths = ",".join(str(data.resolve() / f"suite/{name}.npz") for name in SETS)
    sweep = ["train", "-m", f"data.path={paths}", "estimator=lsp_hats,hermite,hann,cwt,mdct"]
    sweep += ["evaluation=cross_subject", "evaluation.folds=5", "keep=scores", "hydra.sweep.dir=."]
    with tempfile.TemporaryDirectory() as folder:
        for arguments in (sweep, ["compare", ".", "--baseline", "estimator=hann"]):
            subprocess.run([sys.executable, "-m", "lspnet", *arguments], cwd=folder, check=True)
        print(Path(folder, "summary.tex").read_text())
        return Path(folder, "figures/forest_plot.png").read_bytes()


def main() -> None:
    parts = ("truth", "imagery", "faces", "forest")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="laid out as in docs/results.md")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    given = parser.parse_args()
    figures = {"truth": truth_and_estimates()} if "truth" in given.only else {}
    figures |= {"imagery": motor_imagery(given.folder)} if "imagery" in given.only else {}
    figures |= faces(given.folder) if "faces" in given.only else {}
    for name, figure in figures.items():
        figure.savefig(DOCS / f"{name}.png", dpi=110)
    if "forest" in given.only:
        (DOCS / "forest.png").write_bytes(forest(given.folder))


if __name__ == "__main__":
    main()

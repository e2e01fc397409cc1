import json
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import CHANNELS, FAST, SFREQ, read_metrics, read_predictions, rhythms, save_trials

import lspnet
from lspnet.cli import COMMANDS
from lspnet.cli.config import group_options

RUN = Path("run")


@pytest.fixture
def trained(cli):
    save_trials("a.npz", class_names=["left", "right"])
    cli("train", "data.path=a.npz", *FAST, "hydra.run.dir=run")


def test_the_main_job_leaves_its_files(cli):
    printed = cli("train", "estimator=lsp_hats", "evaluation.repeats=2", "hydra.run.dir=run")
    metrics, rows = read_metrics(RUN), read_predictions(RUN)
    assert metrics["accuracy"] == (rows.label == rows.predicted).mean() > 0.75
    assert metrics["confusion_matrix"] == pd.crosstab(rows.label, rows.predicted).values.tolist()
    assert (metrics["format_version"], metrics["n_trials"], metrics["uses_test_labels"]) == (
        5,
        300,
        False,
    )
    assert list(rows)[:7] == [
        "trial",
        "subject",
        "repeat",
        "fold",
        "label",
        "predicted",
        "p_class_1",
    ]
    assert f"{metrics['accuracy']:.3f}" in printed
    page = (RUN / "report.html").read_text()
    for title in ("Confusion matrix", "Learning curves", "Class-mean images", "Tapers", "LSP fit"):
        assert title in page
    assert "http" not in page.partition("base64")[0] and (RUN / "figures/tapers.png").exists()
    assert "val_loss" in pd.read_csv(next(RUN.glob("logs/*/metrics.csv")))


def test_the_likelihood_classifier_parts_the_simulated_classes(cli):
    cli("train", "model=lsp_likelihood", "evaluation.repeats=1", "hydra.run.dir=run")
    metrics = read_metrics(RUN)
    assert metrics["accuracy"] >= 0.95
    carriers = [row["f0"] for row in metrics["findings"]["lsp_likelihood"]]
    np.testing.assert_allclose(carriers, [20, 14, 8], atol=3)


@pytest.mark.parametrize("preset", group_options("experiment"))
def test_a_preset_runs_on_a_users_own_trials(cli, preset):
    save_trials("a.npz", *rhythms(24, 256))
    cli("train", "data.path=a.npz", f"experiment={preset}", "hydra.run.dir=run")
    assert read_metrics(RUN)["accuracy"] > 0.8


def test_the_command_in_the_report_repeats_the_run(cli):
    save_trials("my trials, é.npz", *rhythms(amplitude=0.5))
    cli(
        "train",
        "data.path=my trials, é.npz",
        "model.epochs=3",
        "evaluation.repeats=1",
        "hydra.run.dir=run",
    )
    cli(*shlex.split(read_metrics(RUN)["command"])[1:], "hydra.run.dir=again")
    assert read_predictions(RUN).equals(read_predictions(Path("again")))


@pytest.mark.parametrize(("amplitude", "significant"), [(3, True), (0, False)])
def test_the_permutation_test_tells_an_effect_from_noise(cli, amplitude, significant):
    save_trials("a.npz", *rhythms(amplitude=amplitude))
    cli("train", "data.path=a.npz", *FAST, "evaluation.permutations=19", "hydra.run.dir=run")
    assert (read_metrics(RUN)["permutation_test"]["p_value"] <= 0.05) == significant


def test_tensorboard_logs_by_config(cli):
    quick = ["data.n_trials=10", "model.epochs=2", "evaluation.repeats=1"]
    cli("train", *quick, "logger=tensorboard", "hydra.run.dir=run")
    assert b"val_loss" in b"".join(file.read_bytes() for file in RUN.glob("logs/*/events*"))


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("data.path=missing.npz", "does not exist"),
        ("data.channels=[C5]", "C3, Cz, C4"),
        ("estimator=han", "Did you mean hann"),
        ("estimator.windw=1", "Did you mean estimator.window"),
        ("trainer.max_epoch=1", "Did you mean trainer.max_epochs"),
        ("model.lr=-1", "greater than 0"),
        ("data.path=nan.npz", "data.drop_nonfinite"),
        ("data.events=[0]", "only one class"),
        ("evaluation=kfold evaluation.folds=30", "lower evaluation.folds"),
        ("evaluation=cross_subject", "subject id"),
        ("estimator.window=2", "0.75 or less"),
        ("estimator.fmax=100", "Nyquist"),
        ("model.hidden=[1000000,1000000]", "GB of memory"),
        ("model=mlp,cnn", "needs -m"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(refused, argument, words):
    x, y = rhythms()
    save_trials("a.npz", x, y)
    x[3, 1, 5] = np.nan
    save_trials("nan.npz", x, y)
    assert words in refused("train", "data.path=a.npz", *argument.split(), "hydra.run.dir=run")
    assert not list(RUN.glob("*"))


def test_help_and_config_errors_come_without_lightning(tmp_path):
    attempts = [["--help"], ["train", "model=mpl"], ["train", "model.lr=-1"]]
    attempts += [[name, "--help"] for name in COMMANDS]
    program = f"""
import contextlib, sys
from lspnet.cli import main
for arguments in {attempts}:
    with contextlib.suppress(SystemExit):
        main(arguments)
assert "lightning" not in sys.modules
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and done.stderr.count("Error:") == 2
    assert all(f"lspnet {name}" in done.stdout for name in COMMANDS)


def test_predict_matches_channels_by_name_and_converts_the_rate(trained, cli):
    x, y = rhythms(seed=1)
    doubled = mne.filter.resample(x.astype(float), 2, verbose="error")[:, ::-1]
    np.savez("new.npz", X=doubled, sfreq=2 * SFREQ, ch_names=["c4..", "CZ", "EEG C3-REF"])
    cli("predict", "checkpoint=run/model.pt", "data.path=new.npz", "output=out.csv")
    expected = lspnet.load(RUN).predict_proba(x)
    assert (expected.argmax(1) == y).all()
    np.testing.assert_allclose(pd.read_csv("out.csv")[["p_left", "p_right"]], expected, atol=0.02)


def test_predict_warns_of_another_unit(trained, cli):
    x, y = rhythms()
    save_trials("volts.npz", x * 1e-6, y)
    assert "microvolts" in cli("predict", "checkpoint=run", "data.path=volts.npz", "output=out.csv")
    with pytest.warns(UserWarning, match="microvolts"):
        lspnet.load(RUN).predict_proba(x * 1e-6)


def test_predict_slides_over_a_continuous_recording(trained, cli):
    x, y = rhythms(8, seed=1)
    info = mne.create_info(list(CHANNELS), SFREQ, "eeg")
    mne.io.RawArray(np.hstack(x), info, verbose="error").save("a_raw.fif", verbose="error")
    cli("predict", "checkpoint=run", "data.path=a_raw.fif", "output=out.csv")
    rows = pd.read_csv("out.csv")
    np.testing.assert_allclose(rows.time, 0.375 * np.arange(15))
    assert (rows.p_right[::2].round() == y).all()


def test_predict_never_overwrites_its_input(trained, refused):
    assert "also an input" in refused(
        "predict", "checkpoint=run", "data.path=a.csv", "output=a.csv"
    )


def test_transform_writes_images_and_named_features(trained, cli):
    cli("transform", "data.path=a.npz", "estimator=cwt", "output=images.npz")
    images = np.load("images.npz")
    assert images["X"].shape == (36, 3, len(images["freqs"]), len(images["times"]))
    assert images["freqs"][images["X"][images["y"] == 1, 1].mean((0, 2)).argmax()] in (18, 19)
    cli("transform", "data.path=a.npz", "estimator=cwd", "features=descriptors", "output=f.csv")
    assert pd.read_csv("f.csv").filter(like="C3: ").shape == (36, 16)
    cli("transform", "data.path=a.npz", "checkpoint=run", "output=fitted.npy")
    np.testing.assert_array_equal(np.load("fitted.npy"), lspnet.load(RUN).images(rhythms()[0])[0])


def test_an_exported_program_runs_with_torch_alone(trained, cli):
    cli("export", "checkpoint=run/model.pt", "output=model.pt2")
    program = """
import sys, numpy, torch
sys.modules.update(lspnet=None, torchaudio=None)
print(torch.export.load("model.pt2").module()(torch.tensor(numpy.load("a.npz")["X"])).tolist())
"""
    out = json.loads(subprocess.check_output([sys.executable, "-c", program]))
    np.testing.assert_allclose(out, lspnet.load(RUN).predict_proba(rhythms()[0]), atol=1e-4)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_no_file_runs_code(trained, refused):
    torch.save({"format_version": 1, "state": Trap()}, "trap.pt")
    assert "could run code" in refused("predict", "checkpoint=trap.pt", "data.path=a.npz")
    save_trials("trap.npz", class_names=np.array([Trap()]))
    assert "could run code" in refused("train", "data.path=trap.npz")
    content = torch.load(RUN / "model.pt")
    content["stages"]["model"] = {"name": "pathlib.Path.touch"}
    torch.save(content, "path.pt")
    assert "Unknown model" in refused("predict", "checkpoint=path.pt", "data.path=a.npz")
    assert not Path("sprung").exists()


def test_damaged_newer_and_oversized_files_are_refused(trained, refused):
    Path("cut.pt").write_bytes((RUN / "model.pt").read_bytes()[:2000])
    assert "truncated" in refused("export", "checkpoint=cut.pt", "output=a.pt2")
    Path("cut.npz").write_bytes(Path("a.npz").read_bytes()[:2000])
    assert "truncated" in refused("train", "data.path=cut.npz")
    torch.save({**torch.load(RUN / "model.pt"), "format_version": 99}, "new.pt")
    assert "Upgrade lspnet" in refused("export", "checkpoint=new.pt", "output=a.pt2")
    with zipfile.ZipFile("bomb.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("X.npy", bytes(2**28 + 1))
    assert "past the limit" in refused("train", "data.path=bomb.npz")


def test_names_stay_text_in_the_page_and_in_a_spreadsheet(cli):
    names = {"class_names": ["<script>$\\x$", "=1+1"], "ch_names": ["<b>", "[/red]", "@A"]}
    save_trials("a.npz", **names, subject=["../up", "+cmd"] * 9 + ["+cmd", "../up"] * 9)
    cli("train", "data.path=a.npz", *FAST, "evaluation.per_subject=true", "hydra.run.dir=run")
    page, rows = (RUN / "report.html").read_text(), read_predictions(RUN)
    assert "&lt;script&gt;" in page and "<script>" not in page and "<b>" not in page
    assert "'=1+1" in set(rows.label) and "'+cmd" in set(rows.subject)
    assert len(list(RUN.glob("models/*.pt"))) == 2


@pytest.mark.parametrize(
    ("arguments", "check"),
    [
        ("name=mse n_trials=30", lambda s: s["mse"]["lsp"] < s["mse"]["wosa"] < s["mse"]["hann"]),
        ("name=realizations setting=2018 repeats=2", lambda s: s["realizations"][-1]["mse"] < 2.6),
        (
            "name=classification data.n_trials=8 repeats=2",
            lambda s: (
                [n for n, m in s["methods"].items() if m["uses_test_labels"]]
                == ["lsp_hats_true_class"]
            ),
        ),
        (
            "name=seizure data.path=a.npz repeats=2",
            lambda s: s["accuracy"]["cwd"]["all"]["accuracy"] > 0.9,
        ),
        (
            "name=imagery data.path=a.npz",
            lambda s: s["comparison"]["cssp"]["accuracy"]["mdct"] > 0.9,
        ),
    ],
    ids=["mse", "realizations", "classification", "seizure", "imagery"],
)
def test_a_study_leaves_its_results_and_figures(cli, arguments, check):
    save_trials("a.npz", *rhythms(24, 128))
    cli("study", *arguments.split(), "hydra.run.dir=run")
    assert check(read_metrics(RUN, "study"))
    assert "Repeat this study" in (RUN / "report.html").read_text() and list(RUN.glob("figures/*"))

"""Seizures as events, hypnograms, and long files in pieces."""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import read_metrics
from recordings import RATE, as_raw, write_edf
from sklearn.metrics import cohen_kappa_score
from synthetic import night, with_seizures
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

import lspnet
from lspnet.along import sliding
from lspnet.along.event_scores import Track, event_scores
from lspnet.along.events import Course, Detector
from lspnet.along.sleep import are_sleep_stages, night_statistics
from lspnet.data.loading import read_source

QUICK = {"estimator": "hann", "features": {"time_bins": 1}, "model": {"name": "logistic", "C": 0.1}}
SZCORE = [
    "onset",
    "duration",
    "eventType",
    "confidence",
    "channels",
    "dateTime",
    "recordingDuration",
]
pytestmark = pytest.mark.filterwarnings("ignore::lspnet.errors.UsageWarning")


def seizures(path, seed, **options):
    samples, marked = with_seizures(seed, **options)
    write_edf(path, samples)
    rows = "".join(f"{onset}\t{duration}\tseizure\n" for onset, duration in marked)
    Path(f"{Path(path).with_suffix('')}_events.tsv").write_text(f"onset\tduration\tlabel\n{rows}")
    return marked


def scored(marked, table, seconds=1200):
    rows = table.loc[table.eventType == "sz", ["onset", "duration"]].to_numpy()
    spans = ([(a, a + b) for a, b in own] for own in (marked, rows))
    return EventScoring(*(Annotation(own, 1, seconds) for own in spans))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seizures")
    for seed in range(4):
        seizures(folder / f"sub-0{seed}.edf", seed)
    trials = lspnet.read_trials(folder, window=2, background="background")
    evaluation = {"name": "cross_subject", "event": "seizure"}
    return lspnet.evaluate(trials, **QUICK, evaluation=evaluation, progress=False).save(
        folder / "r"
    )


def test_held_out_recordings_are_scored_by_events(run):
    events = read_metrics(run)["events"]
    assert events["f1"] >= 0.8 and events["n_events"] == 8 and 0 < events["latency"] < 20
    assert events["background_hours"] == pytest.approx(1.25, abs=0.03)
    assert min(events["least_durations"]) > 2  # the bursts are shorter
    assert [row["subject"] for row in events["subjects"]] == [f"sub-0{n}" for n in range(4)]
    assert {"events.png", "timelines.png"} <= {file.name for file in run.glob("figures/*")}
    assert "could not be drawn" not in (run / "report.html").read_text()


def test_detect_finds_the_seizures_of_a_new_recording(run, cli, refused):
    marked = seizures("new.edf", 10)
    assert "new.edf" in cli("detect", f"checkpoint={run}", "data.path=new.edf", "output=out/a.tsv")
    table = pd.read_csv("out/a.tsv", sep="\t")
    assert list(table) == SZCORE and set(table.dateTime) == {"2020-01-01 00:00:00"}
    assert set(table.recordingDuration) == {1200}
    assert scored(marked, table).tp == 2 and scored(marked, table).fp <= 1
    np.testing.assert_allclose(mne.read_annotations("out/a_detected-annot.fif").onset, table.onset)
    again = lspnet.read_trials("new.edf", events_file="out/a.tsv", window=2)
    assert again.class_names == ["background", "seizure"]

    seizures("quiet.edf", 11, n_seizures=0, seconds=300)
    cli("detect", f"checkpoint={run}", "data.path=quiet.edf", "output=out/b.tsv")
    assert Path("out/b.tsv").read_text().splitlines()[1].startswith("0.0\t300.0\tbckg\tn/a")
    assert set(lspnet.detect(run, "*.edf").events.file) == {"new.edf", "quiet.edf"}
    assert ".tsv" in refused("detect", f"checkpoint={run}", "data.path=new.edf", "output=a.csv")
    assert "true events" in refused(
        "detect", f"checkpoint={run}", "data.path=new.edf", "output=new_events.tsv"
    )


def test_faults_give_no_decision_and_are_listed(run, tmp_path):
    samples = with_seizures(12, n_seizures=0, seconds=600)[0] * 1e-6
    samples[:, 100 * RATE + 59 : 130 * RATE] = 3e-3
    samples[1, 200 * RATE : 203 * RATE] = np.nan
    samples[:, 300 * RATE : 340 * RATE] += 1e-4 * (np.arange(40 * RATE) % 16 == 0)
    found = lspnet.detect(run, as_raw(samples, RATE, events=[(299, 42, "BAD_chewing")]))
    assert found.events.eventType.tolist() == ["bckg"]
    faults = found.undecided.query("reason != 'too short for a window'")
    assert faults.reason.tolist() == ["flat", "not finite", "marked as bad"]
    spans = [[100.92, 29.08], [200, 3], [299, 42]]
    np.testing.assert_allclose(faults[["onset", "duration"]], spans, atol=0.02)
    saved = json.loads(found.save(tmp_path / "a.tsv")[1].read_text())
    assert len(saved["undecided"]) == len(found.undecided)
    write_edf(tmp_path / "a.edf", with_seizures(1, 60, n_seizures=0)[0], starts=np.r_[:30, 50:80])
    assert lspnet.detect(run, tmp_path / "a.edf").undecided.values.tolist() == [
        ["a.edf", 30, 20, "a gap"]
    ]
    with pytest.raises(lspnet.UsageError, match="no usable window"):
        lspnet.detect(run, as_raw(0 * samples[:1].repeat(2, 0), RATE))


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("rate", [64, 173.61, 50])
def test_pieces_give_what_one_piece_gives(causal, rate, monkeypatch):
    samples, marked = with_seizures(0, 300)
    raw = as_raw(samples, RATE, events=[(*own, "seizure") for own in marked])
    cleaning = {"l_freq": 1, "h_freq": 24, "notch": 16, "baseline": [-0.5, 0], "causal": causal}
    trials = lspnet.read_trials(raw, window=2, background="rest", **cleaning)
    model = lspnet.evaluate(trials, **QUICK, evaluation="kfold", progress=False).model
    new = as_raw(samples + 4000, rate, events=[(40, 0, "boundary")])
    whole = read_source(new, {}, model.spec)[0]
    table = model.predict_recording(new)
    monkeypatch.setattr(sliding, "PIECE_VALUES", 1001)
    pd.testing.assert_frame_equal(model.predict_recording(new), table, atol=1e-5)
    np.testing.assert_allclose(table.time, whole.onsets, atol=0.01)
    is_clear = abs(table.time - 38) > 8  # there, training rounds the stretch's length another way
    trained_way = model.transform(whole.x)[is_clear, 1]
    np.testing.assert_allclose(table.p_seizure[is_clear], trained_way, atol=1e-4)


def test_counts_are_summed_within_a_person_and_scores_averaged_over_people():
    def track(subject, reference, *alarms):
        course = Course(np.arange(3600.0), np.zeros(3600, int), 1, 1)
        above = sum((course.onsets >= start) & (course.onsets < start + 10) for start in alarms)
        return Track("", subject, course, above + np.zeros(3600), reference, np.arange(3600))

    tracks = [track("a", [(100, 130)], 105, 900), track("a", [(50, 70)]), track("b", [(9, 40)], 9)]
    detector = Detector("x", 0.5, least_duration=3, step=1)
    found = event_scores(tracks, [detector.alarms(own.probabilities, own.course) for own in tracks])
    expected = {"sensitivity": 0.75, "precision": 0.75, "f1": 0.75, "false_alarms_per_day": 6}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert found["latency"] == (8 + 3) / 2


def test_an_event_too_short_for_a_window_still_counts_and_a_wrong_name_is_refused():
    raws = []
    for seed in range(3):
        samples, marked = with_seizures(seed, 400, n_seizures=1)
        events = [(*marked[0], "seizure"), (395, 1, "seizure")]
        raws.append(as_raw(samples, RATE, events=events))
    trials = lspnet.read_trials(raws, window=2, background="rest")
    options = {**QUICK, "progress": False}
    result = lspnet.evaluate(trials, **options, evaluation={"name": "kfold", "event": "seizure"})
    assert (result.metrics["events"]["n_events"], result.metrics["events"]["n_found"]) == (6, 3)
    with pytest.raises(lspnet.UsageError, match="Did you mean seizure"):
        lspnet.evaluate(trials, **options, evaluation={"event": "seizures"})


def test_the_statistics_of_a_night():
    edges = 60 * np.array([0, 10, 15, 60, 66, 90, 110, 120])
    names = np.array(["W", "Sleep stage 1", "N2", "W", "Sleep stage 4", "R", "W"])
    found = night_statistics(names, edges[:-1], edges[1:], names)
    assert list(found.values()) == pytest.approx(
        [120, 94, 78.3333, 10, 80, 6, 26, 5, 45, 24, 20, 0], 1e-4
    )


def test_coarse_stages_are_sleep_and_movement_is_not():
    names, edges = (
        np.array(["wake", "NREM", "Movement time", "REM"]),
        60 * np.array([0, 5, 35, 36, 50]),
    )
    found = night_statistics(names, edges[:-1], edges[1:], names)
    assert (found["total_sleep_time"], found["NREM"], found["rem_latency"]) == (44, 30, 31)
    assert "N2" not in found and are_sleep_stages(names) and not are_sleep_stages(["0", "1", "2"])


def test_a_night_gets_its_hypnogram_and_kappa(cli, tmp_path):
    Path("nights").mkdir()
    for path, seed in [*((f"nights/sub-0{n}", n) for n in range(3)), ("new", 9)]:
        samples, stages = night(seed, 80)
        write_edf(f"{path}.edf", samples, ["C3"])
        Path(f"{path}_hypnogram.txt").write_text("\n".join(stages))
    train = ("data.path=nights", "data.window=30", "estimator=hann", "features.time_bins=1")
    cli("train", *train, "model=naive_bayes", "evaluation=cross_subject", "hydra.run.dir=run")
    metrics, table = read_metrics(tmp_path / "run"), pd.read_csv("run/predictions.csv")
    assert metrics["kappa"] == pytest.approx(cohen_kappa_score(table.label, table.predicted))
    assert len(metrics["nights"]) == 3 and Path("run/figures/hypnograms.png").exists()
    assert "Cohen's kappa" in cli("detect", "checkpoint=run", "data.path=new.edf", "output=n.tsv")
    found = pd.read_csv("n.tsv", sep="\t")
    said, true = found.stage.repeat(found.duration // 30), pd.Series(stages).replace("W", "wake")
    (summary,) = json.loads(Path("n_summary.json").read_text())["nights"]
    assert (
        summary["kappa"] == pytest.approx(cohen_kappa_score(said, true)) and summary["kappa"] > 0.9
    )
    assert summary["total_sleep_time"] == (said != "wake").sum() / 2

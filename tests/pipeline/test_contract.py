"""What every pipeline promises, whatever its stages."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from helpers import CASES, SFREQ, make_pipeline, rhythms, save_trials
from second_device import DEVICE, SecondDevice
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

import lspnet
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.evaluation.splits import Split
from lspnet.runs.config import RunConfig
from lspnet.runs.experiment import Experiment

# Tracing is slow, and each stage is traced on its own, so one pairing of each is enough.
EXPORTED = [
    case
    for case in CASES
    if not re.fullmatch(r"(?!deep|model|features|mdct)\w+-(cnn|descriptors)", case)
]
X, Y = rhythms(48)
TRAIN, TEST = np.arange(36), np.arange(36, 48)


@pytest.fixture(params=CASES)
def case(request):
    return request.param


@cache
def fitted(case):
    return make_pipeline(CASES[case], X, Y).fit(X[TRAIN], Y[TRAIN])


def test_it_learns_an_easy_task(case):
    probabilities = fitted(case).predict_proba(X[TEST])
    np.testing.assert_allclose(probabilities.sum(1), 1, atol=1e-5)
    assert (probabilities.argmax(1) == Y[TEST]).mean() >= 0.8


def test_a_fold_sees_no_test_label_and_no_other_test_trial(case, tmp_path, rng):
    trials = load_trials(DataConfig(path=str(save_trials(tmp_path / "trials.npz", X, Y))))
    x, y = X.copy(), Y.copy()
    x[TEST[1:]], y[TEST] = 50 * rng.standard_normal(x[TEST[1:]].shape), 1 - Y[TEST]
    stages = {g: {"name": s} if isinstance(s, str) else s for g, s in CASES[case].items()}
    first, second = (
        Experiment(RunConfig(**stages), given).predictions([Split(0, 0, TRAIN, TEST)])[0][0]
        for given in (trials, replace(trials, x=x, y=y))
    )
    np.testing.assert_array_equal(first, second)


def test_a_trial_alone_gets_what_it_gets_in_a_batch(case):
    together = fitted(case).predict_proba(X[TEST])
    np.testing.assert_allclose(fitted(case).predict_proba(X[TEST[:1]]), together[:1], atol=1e-4)


def test_volts_and_microvolts_agree(case):
    volts = make_pipeline(CASES[case], X, Y).fit(X[TRAIN] * 1e-6, Y[TRAIN])
    doubtful = rhythms(12, seed=1, amplitude=1.2)[0]  # sure answers would hide a difference
    np.testing.assert_allclose(
        volts.predict_proba(doubtful * 1e-6), fitted(case).predict_proba(doubtful), atol=5e-3
    )


def test_it_survives_save_and_load(case, tmp_path):
    fitted(case).save(tmp_path / "model.pt")
    loaded = lspnet.load(tmp_path / "model.pt")
    assert loaded.sfreq == SFREQ and loaded.findings() == fitted(case).findings()
    np.testing.assert_array_equal(loaded.predict_proba(X), fitted(case).predict_proba(X))


def test_flat_channels_and_trials_break_nothing(case):
    x, y = rhythms(18, n_times=61, n_classes=3)
    x[:, 2], x[0] = 7, 0
    pipeline = make_pipeline(CASES[case], x, y).fit(x, y)
    assert np.isfinite(pipeline.predict_proba(x)).all()
    assert np.isfinite(pipeline.predict_proba(rhythms(3, n_times=61)[0])).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", EXPORTED)
def test_the_exported_program_agrees(case, tmp_path):
    pipeline, x = fitted(case).requires_grad_(False), torch.from_numpy(X)
    program = torch.export.export(
        pipeline, (x[:3],), dynamic_shapes=({0: torch.export.Dim.DYNAMIC},)
    )
    torch.export.save(program, tmp_path / "model.pt2")
    program = torch.export.load(tmp_path / "model.pt2")
    for batch in (x[:1], x):
        torch.testing.assert_close(program.module()(batch), pipeline(batch), atol=1e-3, rtol=0)


class HostWatch(TorchDispatchMode):
    """Records the operations that would make a GPU and the host wait for each other."""

    WAITING = ("_local_scalar_dense", "nonzero", "masked_select", "unique", "eigh", "check_errors")

    def __init__(self):
        super().__init__()
        self.waits = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        out = operation(*args, **(kwargs or {}))
        sides = {t.device.type for t in (*args, out) if isinstance(t, torch.Tensor) and t.ndim}
        is_queued_upload = (kwargs or {}).get("non_blocking") and out.is_cuda
        if any(name in str(operation) for name in self.WAITING) or (
            len(sides) > 1 and not is_queued_upload
        ):
            self.waits.append(str(operation))
        return out


def can_fake_a_gpu():
    """Not a CPU build of torch, nor 2.9, which asks the driver before it copies or indexes."""
    try:
        with FakeTensorMode():
            return torch.version.cuda is not None and torch.empty(1, device="cuda")[0].is_cuda
    except RuntimeError:
        return False


@pytest.mark.skipif(
    not can_fake_a_gpu(), reason="fake cuda tensors need a newer CUDA build of torch"
)
@pytest.mark.parametrize("training", [False, True])
def test_forward_stays_on_a_fake_gpu(case, training):
    pipeline = fitted(case)
    tensors = {**dict(pipeline.named_buffers()), **dict(pipeline.named_parameters())}
    try:
        with FakeTensorMode(), torch.no_grad():
            state = {
                k: torch.empty(v.shape, dtype=v.dtype, device="cuda") for k, v in tensors.items()
            }
            x = torch.empty(X.shape, device="cuda")
            with HostWatch() as watch:
                out = torch.func.functional_call(pipeline.train(training), state, x)
    finally:
        pipeline.eval()
    assert out.is_cuda and out.shape == (len(X), 2)
    assert not watch.waits


def test_it_is_fitted_on_a_second_device_by_deterministic_operations(case):
    pipeline = make_pipeline(CASES[case], X, Y)
    with SecondDevice() as device:
        pipeline.to(DEVICE).fit(X[TRAIN], Y[TRAIN])
        state = pipeline.state_dict().items()
        assert not [name for name, own in state if own.numel() and not device.holds(own)]
        probabilities = pipeline.predict_proba(X[TEST])
    assert (probabilities.argmax(1) == Y[TEST]).mean() >= 0.8

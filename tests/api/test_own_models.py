"""Users' own estimators and modules, under lspnet's splits and verdict."""

import copy
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import SFREQ, rhythms
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from torch import nn

import lspnet

pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("ignore:.*no model")]
X, Y = rhythms(60, amplitude=1.5)
KFOLD = {"evaluation": {"name": "kfold", "folds": 3}, "progress": False}
RIEMANN = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())


def trials_of(x=X, y=Y):
    return lspnet.Trials.from_arrays(x, y, SFREQ)


def network():
    return nn.Sequential(nn.Flatten(), nn.LazyLinear(2))


def test_each_gets_a_verdict_and_a_report_and_is_ranked_with_auto():
    models = {"riemann": RIEMANN, "network": network()}
    results = {
        name: lspnet.evaluate(trials_of(1e-5 * X), model=m, **KFOLD) for name, m in models.items()
    }
    for result in results.values():
        assert result.metrics["better_than_chance"]
        assert (result.model.predict(1e-5 * X) == Y.astype(str)).mean() > 0.9
    with pytest.warns(UserWarning, match="pickles nothing"):
        page = (results["riemann"].save("riemann") / "report.html").read_text()
    assert "was not saved" in page and not list(Path("riemann").rglob("*.pt"))
    with pytest.raises(lspnet.UsageError, match="pickle"):
        results["riemann"].model.save("model.pt")
    assert "was not saved" not in (results["network"].save("network") / "report.html").read_text()
    results["auto"] = lspnet.evaluate(trials_of(1e-5 * X), "auto", **KFOLD)
    assert sorted(lspnet.compare(results).run) == ["auto", "network", "riemann"]


def test_an_estimator_gets_the_waveforms_of_the_training_trials_as_they_are():
    table = lspnet.evaluate(trials_of(X + 3), model=RIEMANN, **KFOLD).predictions
    for _, fold in table.groupby("fold"):
        train, x = np.setdiff1d(np.arange(60), fold.trial), (X + 3).astype(float)
        expected = clone(RIEMANN).fit(x[train], Y[train]).predict_proba(x[fold.trial])
        np.testing.assert_allclose(fold[["p_0", "p_1"]], expected, atol=1e-9)
    assert not hasattr(RIEMANN[-1], "coef_")


class Voter(ClassifierMixin, BaseEstimator):
    def fit(self, x, y):
        self.shape_, self.means_ = x.shape, np.array([x[y == k].mean(0) for k in (0, 1)])
        return self

    def predict(self, x):
        return ((x[:, None] - self.means_) ** 2).reshape(len(x), 2, -1).sum(2).argmin(1)


@pytest.mark.parametrize(
    ("stages", "n_axes"),
    [
        ({"experiment": "auto"}, 3),
        ({"estimator": "none", "spatial": "csp"}, 3),
        ({"estimator": "hann"}, 2),
        ({"features": "tangent"}, 2),
        ({"experiment": "erp_best"}, 2),
    ],
)
def test_named_stages_come_before_the_model(stages, n_axes):
    result = lspnet.evaluate(trials_of(), model=Voter(), **stages, **KFOLD)
    assert len(result.model.users_model.shape_) == n_axes and result.metrics["accuracy"] > 0.8


@pytest.mark.parametrize("model", [RandomForestClassifier(5), SVC(), network()], ids=type)
def test_the_seed_alone_decides_the_result(model):
    options = {"model": model, "estimator": "hann", "trainer": {"max_epochs": 3}, **KFOLD}
    first = lspnet.evaluate(trials_of(), **options)
    torch.rand(1), np.random.rand()  # noqa: NPY002
    assert first.predictions.equals(lspnet.evaluate(trials_of(), **options).predictions)


def test_a_module_that_has_seen_the_test_trials_starts_anew_and_stays_as_it_was():
    x, module = rhythms(60, amplitude=0)[0], network()
    module(torch.tensor(x))
    signs = torch.tensor(2.0 * Y - 1).float()
    module[1].weight.data[1] = torch.linalg.pinv(torch.tensor(x).flatten(1)) @ (20 * signs)
    assert (module(torch.tensor(x)).argmax(1).numpy() == Y).all()
    before = copy.deepcopy(module.state_dict())
    result = lspnet.evaluate(trials_of(x), model={"module": module, "epochs": 5}, **KFOLD)
    assert result.metrics["accuracy"] < 0.7 and len(result.model.model.history["train_loss"]) == 5
    torch.testing.assert_close(module.state_dict(), before)


def test_frozen_layers_keep_their_weights():
    module = nn.Sequential(nn.Conv1d(3, 2, 5).requires_grad_(False), *network())
    result = lspnet.evaluate(trials_of(), model={"module": module, "epochs": 2}, **KFOLD)
    assert torch.equal(result.model.users_model[0].weight, module[0].weight)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (LogisticRegression(), "flattens the trials"),
        (LogisticRegression, "an instance"),
        (Ridge(), "Give a classifier"),
        (nn.Linear(5, 2), r"shape \(2, 3, 96\)"),
        (nn.Linear(96, 2), "one logit for each"),
        (3, "scikit-learn estimator or"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_with_the_reason(model, words):
    with pytest.raises(lspnet.UsageError, match=words):
        lspnet.evaluate(trials_of(), model=model, **KFOLD)

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

from lspnet.functional.ridge import FoldedRidge, RidgePath, gram
from lspnet.runs.threads import limited_threads


@pytest.mark.parametrize("n_features", [3, 25])
@pytest.mark.parametrize("groups", [np.arange(30), np.arange(30) % 3, np.arange(30).clip(0, 20)])
def test_held_out_predictions_are_those_of_refitting(rng, n_features, groups):
    x, targets = rng.standard_normal((30, n_features)) + 5, rng.standard_normal((30, 2))
    weights = rng.uniform(0.5, 2, 30)
    weights /= weights.mean()
    path = RidgePath(*map(torch.from_numpy, (x, targets, weights, np.array([0.01, 3]))))
    held_out = path.held_out(torch.from_numpy(groups))
    for index, penalty in enumerate(path.penalties.tolist()):
        whole = Ridge(penalty).fit(x, targets, weights)
        np.testing.assert_allclose(path.coefficients()[index], whole.coef_.T, atol=1e-8)
        for out in (groups == group for group in set(groups)):
            fit = Ridge(penalty).fit(x[~out], targets[~out], weights[~out])
            expected = fit.predict(x[out]) - np.average(targets[~out], 0, weights[~out])
            np.testing.assert_allclose(held_out[index, out], expected, atol=1e-8)


@pytest.mark.parametrize("n_features", [3, 25])
@pytest.mark.parametrize("has_metric", [False, True])
def test_sums_over_folds_give_the_same_fits_and_predictions(rng, n_features, has_metric):
    x, targets = rng.standard_normal((30, n_features)) + 5, rng.standard_normal((30, 2))
    root = np.eye(n_features) + has_metric * 0.1 * rng.standard_normal((n_features, n_features))
    folds, rest = rng.choice([0, 2, 3, 7], 30), (targets, rng.uniform(0.5, 2, 30), np.r_[0.01, 3])
    x, root, folds, *rest = map(torch.from_numpy, (x, root, folds, *rest))
    path = RidgePath(x, *rest)
    folded = FoldedRidge(x @ root, *rest, folds, root.T @ root if has_metric else None)
    torch.testing.assert_close(root @ folded.coefficients(), path.coefficients())
    torch.testing.assert_close(folded.intercepts(), path.intercepts())
    torch.testing.assert_close(folded.held_out(), path.held_out(folds))


def test_landmarks_that_repeat_each_other_leave_the_sums_solvable(rng):
    points = torch.from_numpy(rng.standard_normal((20_000, 1)))
    x, metric = (-((own - points[:100].T) ** 2) / 2 for own in (points, points[:100]))
    x, metric = x.exp(), metric.exp() + 1e-5 * torch.eye(100)
    rest = (points.sin(), torch.ones(20_000).double(), torch.tensor([0.01]).double())
    white = torch.linalg.solve_triangular(torch.linalg.cholesky(metric), x.T, upper=False).T
    folds = torch.arange(20_000) % 4
    found, expected = FoldedRidge(x, *rest, folds, metric), RidgePath(white, *rest)
    torch.testing.assert_close(found.held_out(), expected.held_out(folds), atol=1e-3, rtol=0)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_large_groups_are_held_out_alike_on_several_threads(n_groups):
    x, targets = torch.randn(600, 250).double(), torch.randn(600, 2).double()
    path = RidgePath(x, targets, torch.ones(600).double(), torch.logspace(-2, 2, 9).double())
    groups = torch.arange(600) % n_groups
    alone = path.held_out(groups)
    with limited_threads(2):
        torch.testing.assert_close(path.held_out(groups), alone)


@pytest.mark.parametrize("n_rows", [3, 257, 1031])
def test_gram_is_the_plain_product(n_rows):
    x = torch.randn(n_rows, 7, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(gram(x), x @ x.T)

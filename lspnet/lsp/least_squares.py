"""Many small bounded least-squares problems at once. SciPy would take them one by one."""

from collections.abc import Callable

import numpy as np

# From parameters (n_problems, n_parameters) to curves and their slopes (…, n_parameters, n_points).
Curves = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_MAX_STEPS = 100
_TOLERANCE = 1e-9  # of the cost


def fit_curves(
    model: Curves, targets: np.ndarray, start: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg and Marquardt's method. Returns the parameters and the mean squared residuals."""
    guesses, damping = np.clip(start, lower, upper), np.full(len(start), 1e-2)
    identity = np.eye(start.shape[1])

    def assess(parameters: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
        curves, slopes = model(parameters)
        residuals = curves - targets[rows]
        return [(residuals**2).sum(1), (slopes @ residuals[..., None])[..., 0], slopes @ slopes.mT]

    rows = np.arange(len(start))
    costs, gradients, curvatures = assess(guesses, rows)
    for _ in range(_MAX_STEPS):
        now, gradient, curvature = guesses[rows], gradients[rows], curvatures[rows]
        is_free = np.where(gradient > 0, now > lower[rows], now < upper[rows])
        diagonal = damping[rows, None] * (curvature.diagonal(0, 1, 2) + 1e-12)
        system = curvature * is_free[:, None] * is_free[..., None] + diagonal[..., None] * identity
        steps = np.linalg.solve(system, (gradient * is_free)[..., None])[..., 0]
        tried = np.clip(now - steps, lower[rows], upper[rows])
        found = assess(tried, rows)
        gains = costs[rows] - found[0]
        # Halving the promised gain means that the step overshot, even though it helped.
        promised = (steps * gradient).sum(1)
        damping[rows] = (damping[rows] * np.where(gains > promised / 2, 0.25, 4)).clip(1e-9)
        for kept, new in zip((guesses, costs, gradients, curvatures), (tried, *found), strict=True):
            kept[rows[gains > 0]] = new[gains > 0]
        if not len(rows := rows[promised > _TOLERANCE * costs[rows]]):
            break
    return guesses, costs / targets.shape[1]

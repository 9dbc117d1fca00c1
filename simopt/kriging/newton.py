"""Newton's method in a box, for a loss that supplies an approximate curvature."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from simopt.kriging.arrays import Array
from simopt.kriging.likelihood import Evaluation

MAX_STEPS = 60
OPTIMISM = 3.0
"""A whole descent rarely gains more than this many times what its next step promises."""


@dataclass(frozen=True)
class Bounds:
    low: Array
    high: Array
    reach: Array
    """How far each coordinate may move in one step."""


def minimize(
    evaluate: Callable[[Array], Evaluation],
    point: Evaluation,
    bounds: Bounds,
    tolerance: float,
    rival: float = math.inf,
    steps: int = MAX_STEPS,
) -> Evaluation:
    """Descend until a step promises less than `tolerance`, or there is no hope of a loss below `rival`."""
    previous: tuple[Array, Array] | None = None
    for _ in range(steps):
        gradient, curvature = point.derivatives
        if previous is not None:
            curvature = _with_secant(curvature, point.theta - previous[0], gradient - previous[1])
        free = np.where(gradient > 0, point.theta > bounds.low, point.theta < bounds.high)
        step = _damped_step(gradient * free, curvature * (free & free[:, None]), bounds.reach)
        expected_gain = -(gradient @ step) / 2
        if expected_gain < tolerance or point.loss - OPTIMISM * expected_gain > rival:
            break
        previous = point.theta, gradient
        better = _line_search(evaluate, point, step, bounds, tolerance)
        if better is None:
            break
        point, gain = better, point.loss - better.loss
        if gain < tolerance:
            point.differentiate = None  # Frees its matrices.
            break
    return point


def _with_secant(curvature: Array, move: Array, change: Array) -> Array:
    """A BFGS update, so that the curvature along the last step is the one that was observed."""
    image = curvature @ move
    expected, observed = move @ image, move @ change
    if expected <= 1e-12:
        return curvature
    if observed < 0.2 * expected:  # Powell's damping keeps the matrix positive definite.
        blend = 0.8 * expected / (expected - observed)
        change, observed = blend * change + (1 - blend) * image, 0.2 * expected
    return curvature + change[:, None] * (change / observed) - image[:, None] * (image / expected)


def _damped_step(gradient: Array, curvature: Array, reach: Array) -> Array:
    """The Newton step, with more damping on any coordinate that it would carry beyond its reach."""
    # The gradient's term keeps a coordinate that hardly matters from swinging between its extremes.
    damping = 1e-6 + 1e-10 * curvature.diagonal() + np.abs(gradient) / (2 * reach)
    for _ in range(6):
        damped = curvature.copy()
        damped.ravel()[:: len(damped) + 1] += damping
        factor, step, failed = lapack.dposv(damped, -gradient)
        if failed:
            damping = 100 * damping
            continue
        excess = np.abs(step) / reach
        if excess.max() <= 1.2:
            return step
        inverse = lapack.dpotri(factor)[0].diagonal()
        damping = damping + np.maximum(excess - 1, 0) / inverse
    return step / max((np.abs(step) / reach).max(), 1.0)


def _line_search(
    evaluate: Callable[[Array], Evaluation], point: Evaluation, step: Array, bounds: Bounds, tolerance: float
) -> Evaluation | None:
    slope = float(point.derivatives[0] @ step)
    for _ in range(3):  # Further failures mean that rounding errors have swamped the gradient.
        trial = evaluate(np.minimum(np.maximum(point.theta + step, bounds.low), bounds.high))
        if trial.loss < point.loss:
            return trial
        shrink = max(-slope / (2 * (trial.loss - point.loss - slope)), 0.2)  # The minimum of a parabola.
        step, slope = step * shrink, slope * shrink
        del trial
        if -slope < 2 * tolerance:
            break
    return None

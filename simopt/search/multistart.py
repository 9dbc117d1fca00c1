"""The minimum of a cheap vectorised function over a space."""

from collections.abc import Callable

import numpy as np

from simopt.problem.feasible import feasible_sample
from simopt.problem.space import Space
from simopt.problem.variables import Array

_TRIALS = 8
_SMALLEST_GAIN = 1e-7
_NUDGE = 1e-6


def multistart(
    function: Callable[[Array], Array],
    space: Space,
    rng: np.random.Generator,
    *,
    samples: int = 256,
    starts: int = 4,
    rounds: int = 8,
    polish: int = 20,
    extra: Array | None = None,
) -> tuple[Array, float]:
    """The best feasible unit row found, and its value. `function` maps m unit rows to m values.

    It screens `samples` random rows and `extra`, improves the best `starts` of them together by `rounds` of
    random moves, then gives the winner's continuous variables up to `polish` quasi-Newton steps. Each round
    or step is about one call of `function`, which sees only rows that stand for feasible points.
    """

    def guarded(rows: Array) -> Array:
        values, feasible = np.full(len(rows), np.inf), space.feasible(rows)
        if feasible.any():
            values[feasible] = function(rows[feasible])
        return np.where(np.isnan(values), np.inf, values)

    rows = feasible_sample(space, samples, rng)
    if extra is not None:
        rows = np.vstack([space.snap(extra), rows])
    values = guarded(rows)
    best = np.argsort(values, kind="stable")[:starts]
    rows, values = rows[best], values[best]
    if space.size > samples:
        _descend(guarded, space, rows, values, rounds, rng)
    row, value = rows[np.argmin(values)], float(values.min())
    if polish and space.continuous.any() and np.isfinite(value):
        return _polish(guarded, space, row, value, polish)
    return row, value


def _descend(
    function: Callable[[Array], Array],
    space: Space,
    rows: Array,
    values: Array,
    rounds: int,
    rng: np.random.Generator,
) -> None:
    n, d = rows.shape
    shape, own = (n, _TRIALS + d, d), np.arange(n)
    steps = np.full((n, 1, 1), 0.1)
    smallest = np.array([0.7 / variable.size for variable in space.variables.values()])
    for _ in range(rounds):
        moves = np.maximum(steps, smallest) * rng.standard_normal(shape) * (rng.random(shape) < 3 / d)
        redrawn = space.categorical & (rng.random(shape) < 1 / d)
        moved = np.where(redrawn, rng.random(shape), rows[:, None] + moves).clip(0, 1)
        trials = space.snap(moved.reshape(-1, d))
        found = function(trials).reshape(n, -1)
        best = found.argmin(axis=1)
        better = found[own, best] < values
        rows[better], values[better] = trials.reshape(shape)[own, best][better], found[own, best][better]
        steps[~better] /= 2


def _polish(
    function: Callable[[Array], Array], space: Space, row: Array, value: float, iterations: int
) -> tuple[Array, float]:
    from scipy.optimize import minimize

    free = np.flatnonzero(space.continuous)
    best = [(row, value)]

    def probe(x: Array) -> tuple[float, Array]:
        nudges = np.where(x > 0.5, -_NUDGE, _NUDGE)
        rows = np.tile(row, (len(free) + 1, 1))
        rows[:, free] = np.vstack([x, x + np.diag(nudges)])
        values = function(rows)
        if values[0] < best[-1][1]:
            best.append((rows[0], float(values[0])))
        if not np.isfinite(values).all():
            return np.inf, np.zeros(len(free))
        return values[0] - value, (values[1:] - values[0]) / nudges

    # Measured by its first slope, the function has no units for the optimiser's tolerances to depend on.
    scale = float(np.abs(probe(row[free])[1]).max())
    if scale > 0:
        minimize(
            lambda x: tuple(part / scale for part in probe(x)),
            row[free],
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, 1)] * len(free),
            options={"maxfun": iterations, "ftol": _SMALLEST_GAIN},
        )
    return best[-1]

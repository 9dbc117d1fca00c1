"""Random points that meet the input constraints, even where few points of the box do."""

from collections.abc import Callable

import numpy as np

from simopt.errors import InputError
from simopt.problem.space import Space
from simopt.problem.variables import Array

LISTABLE = 20_000  # A space with no more points than this is listed in full.
_POPULATION = 256  # Rows in each generation of the search for a first feasible point.


def feasible_sample(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` distinct feasible unit rows, near uniform; fewer only where the space holds few."""
    if space.size <= LISTABLE:
        points = space.all_points()
        if not points:
            raise _nothing_feasible()
        return space.to_unit([points[i] for i in rng.permutation(len(points))[:count]])
    draws = space.snap(rng.random((max(4 * count, 4 * _POPULATION), space.dimension)))
    found = distinct_rows(draws[space.feasible(draws)])
    if len(found) < count:
        seeds = found if len(found) else _first_rows(space, draws, rng)
        walkers = seeds[np.arange(2 * count) % len(seeds)]
        found = distinct_rows(np.vstack([found, _random_walk(space, walkers, rng)]))
    return found[:count]


def distinct_rows(rows: Array) -> Array:
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def perturb(space: Space, rows: Array, rng: np.random.Generator) -> Array:
    """Random moves, from tiny to large, in about two variables at a time."""
    moved = rng.random(rows.shape) < 2 / space.dimension
    scale = 10 ** rng.uniform(-2.5, -0.3, (len(rows), 1))
    reflected = 1 - np.abs(1 - np.abs(rows + moved * scale * rng.standard_normal(rows.shape)))
    return space.snap(reflected)


def _first_rows(space: Space, draws: Array, rng: np.random.Generator) -> Array:
    """Some feasible rows, where all the `draws` are infeasible."""
    # A function does not say how far a point is from meeting it, so a search would be blind.
    if space.known and any(map(callable, space.constraints)):
        return space.to_unit(space.known)
    if len(rows := minimize_violation(space, draws, rng)):
        return rows
    if not space.known:
        raise _nothing_feasible()
    return space.to_unit(space.known)


def minimize_violation(
    space: Space,
    rows: Array,
    rng: np.random.Generator,
    move: Callable[[Space, Array, np.random.Generator], Array] = perturb,
) -> Array:
    """The first feasible rows that an evolutionary search from `rows` finds; none if it fails."""
    for _ in range(200 + 40 * space.dimension):
        violation = space.violation(rows)
        if (violation == 0).any():
            return rows[violation == 0]
        best = rows[np.argsort(violation, kind="stable")[: _POPULATION // 8]]
        rows = np.vstack([move(space, np.repeat(best, 7, axis=0), rng), best])
    return rows[:0]


def _random_walk(space: Space, rows: Array, rng: np.random.Generator) -> Array:
    for _ in range(30 + 15 * space.dimension):
        moved = perturb(space, rows, rng)
        rows = np.where(space.feasible(moved)[:, None], moved, rows)
    return rows


def _nothing_feasible() -> InputError:
    return InputError(
        "No feasible point was found: nothing within the bounds meets all the constraints. Loosen them or "
        "widen the bounds, or give a point that meets them as start. For an equality among real variables, "
        "drop one and compute it in the simulator."
    )

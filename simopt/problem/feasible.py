"""Random points that meet the input constraints, even where few points of the box do."""

from collections.abc import Callable

import numpy as np

from simopt.errors import InputError
from simopt.problem.space import Space
from simopt.problem.variables import Array

LISTABLE = 20_000  # A space with no more points than this is listed in full.
_MOST_EFFORT = 12  # The searches grow with the number of variables, up to this many where projection helps.
_POPULATION = 256  # Rows in each generation of the search for a first feasible point.


Move = Callable[[Space, Array, np.random.Generator], Array]


def feasible_sample(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` distinct feasible unit rows, near uniform; fewer only where the space holds few."""
    if space.size <= LISTABLE:
        return _listed(space, count, rng)
    # Rows that are moved onto a total gather at the bounds.
    on_equations = space.projects and len(space.linear.b_eq)
    draws = space.rounded(
        rng.random((0 if on_equations else max(4 * count, 4 * _POPULATION), space.dimension))
    )
    found = distinct_rows(draws[space.feasible(draws)])
    if len(found) >= count or not (space.projects or (not len(found) and len(space.linear))):
        return _topped_up(space, found, draws, count, rng, perturb)
    if len(space.linear):
        covered = space.linear.covered >= {getattr(c, "text", "") for c in space.constraints}
        size = count + 8 if covered else 2 * count
        if not len(draws := _inside(space, size, rng)):
            if space.known:
                draws = space.to_unit(space.known)
            elif space.linear.choices:  # Few of the choices may leave room, so they are searched for.
                starts = space.project(rng.random((_POPULATION, space.dimension)))
                draws = _first_rows(space, starts, rng, move_inside)
            else:
                raise _nothing_feasible(space)
        found = distinct_rows(np.vstack([found, draws[space.feasible(draws)]]))
        if 0 < (had := len(found)) < count:
            # Making up for repeats in this way costs far less than a random walk.
            more = _inside(space, min(2 * (count - had) * size // had, 2 * count), rng)
            found = distinct_rows(np.vstack([found, more[space.feasible(more)]]))
            is_convex = covered and not (space.permutations or space.conditional or space.linear.choices)
            if len(found) == had and is_convex:
                return found  # Even draws that bring nothing new have found all that there is.
    return _topped_up(space, found, draws, count, rng, move_inside)


def _inside(space: Space, count: int, rng: np.random.Generator) -> Array:
    return space.region.sample(max(count, _POPULATION // 4), rng)


def rejection_sample(space: Space, count: int, rng: np.random.Generator) -> Array:
    """`feasible_sample` by random draws and moves alone, which make no use of linear constraints."""
    if space.size <= LISTABLE:
        return _listed(space, count, rng)
    draws = space.rounded(rng.random((max(4 * count, 4 * _POPULATION), space.dimension)))
    return _topped_up(space, distinct_rows(draws[space.feasible(draws)]), draws, count, rng, perturb)


def _listed(space: Space, count: int, rng: np.random.Generator) -> Array:
    if not (points := space.all_points()):
        raise _nothing_feasible(space)
    return space.to_unit([points[i] for i in rng.permutation(len(points))[:count]])


def _topped_up(
    space: Space, found: Array, draws: Array, count: int, rng: np.random.Generator, move: Move
) -> Array:
    if len(found) < count:
        seeds = found if len(found) else _first_rows(space, draws, rng, move)
        walkers = seeds[np.arange(2 * count) % len(seeds)]
        found = distinct_rows(np.vstack([found, random_walk(space, walkers, rng, move)]))
    return found[:count]


def distinct_rows(rows: Array) -> Array:
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def perturb(space: Space, rows: Array, rng: np.random.Generator) -> Array:
    """Random moves, from tiny to large, in about two variables at a time."""
    moved = rng.random(rows.shape) < 2 / space.dimension
    scale = 10 ** rng.uniform(-2.5, -0.3, (len(rows), 1))
    reflected = 1 - np.abs(1 - np.abs(rows + moved * scale * rng.standard_normal(rows.shape)))
    return space.rounded(reflected)


def trade(space: Space, rows: Array, reach: Array, rng: np.random.Generator) -> Array:
    """Each row changed by one move in a vector or permutation, which keeps a sum and an order valid.

    Two choices change places. Between two numbers an amount moves, about `reach` of their range.
    """
    spans = [span for span in (*space.vectors.values(), *space.permutations.values()) if len(span) > 1]
    if not spans or not len(rows):
        return rows
    every, sizes = np.arange(len(rows)), np.array([len(span) for span in spans])
    which = rng.choice(len(spans), len(rows), p=sizes / sizes.sum())
    first, size = np.array([span.start for span in spans])[which], sizes[which]
    one = rng.integers(size)
    # Half of the partners are neighbours, which in a rota or a line stand in for each other best.
    apart = np.where(rng.random(len(rows)) < 0.5, rng.choice([-1, 1], len(rows)), rng.integers(1, size))
    giver, taker = first + one, first + (one + apart) % size
    numbers, linear = space.numbers(rows), space.linear
    given, taken, step = numbers[every, giver], numbers[every, taker], linear.step[giver]
    amount = np.abs(reach * rng.standard_normal(len(rows))) * (linear.high - linear.low)[giver]
    amount = np.where(step > 0, np.ceil(amount / np.where(step, step, 1)) * step, amount)
    amount = np.minimum(amount, np.minimum(given - linear.low[giver], linear.high[taker] - taken))
    amount = np.where(space.categorical[giver], given - taken, amount)
    moved = numbers.copy()
    moved[every, giver], moved[every, taker] = given - amount, taken + amount
    for span in space.permutations.values():
        if len(chosen := np.flatnonzero(first == span.start)):
            moved[chosen, span.start : span.stop] = reordered(numbers[chosen, span.start : span.stop], rng)
    return space.rounded(space.unit_of(moved))


def reordered(positions: Array, rng: np.random.Generator, short: bool = False) -> Array:
    """The items' positions after two swap, one is inserted elsewhere, or a stretch is reversed.

    With `short`, near places are likelier, and a few items in a row may be inserted together.
    """
    count, size = positions.shape
    source = rng.integers(size, size=(count, 1))
    target = (source + rng.integers(1, size, size=(count, 1))) % size
    if short:
        target = source + np.sign(target - source) * np.ceil(abs(target - source) ** rng.random((count, 1)))
    between = (positions >= np.minimum(source, target)) & (positions <= np.maximum(source, target))
    mirrored = source + target - positions
    swapped = np.where((positions == source) | (positions == target), mirrored, positions)
    inserted = np.where(positions == source, target, positions - between * np.sign(target - source))
    moves = [swapped, inserted, np.where(between, mirrored, positions)]
    if short:
        first, turn = np.minimum(source, target), rng.integers(2, 5, (count, 1)) * np.sign(source - target)
        turned = first + (positions - first + turn) % (abs(target - source) + 1)
        moves += [inserted, *[np.where(between, turned, positions)] * 2]
    return np.choose(rng.integers(len(moves), size=(count, 1)), moves)


def move_inside(space: Space, rows: Array, rng: np.random.Generator) -> Array:
    """Random moves that keep totals and real equations."""
    moved = perturb(space, rows, rng)
    if space.vectors or space.permutations:
        half = rng.random(len(rows)) < 0.5
        moved[half] = trade(space, rows[half], 10 ** rng.uniform(-2.5, -0.3, half.sum()), rng)
    return space.project(moved) if space.has_real_equation else moved


def _first_rows(space: Space, draws: Array, rng: np.random.Generator, move: Move) -> Array:
    """Some feasible rows, where all the `draws` are infeasible."""
    # A function does not say how far a point is from meeting it, so a search would be blind.
    if space.known and any(map(callable, space.constraints)):
        return space.to_unit(space.known)
    if len(rows := minimize_violation(space, draws, rng, move)):
        return rows
    if not space.known:
        raise _nothing_feasible(space)
    return space.to_unit(space.known)


def minimize_violation(
    space: Space,
    rows: Array,
    rng: np.random.Generator,
    move: Move = perturb,
) -> Array:
    """The first feasible rows that an evolutionary search from `rows` finds; none if it fails."""
    for _ in range(200 + 40 * _effort(space)):
        violation = space.violation(rows)
        if (violation == 0).any():
            return rows[violation == 0]
        best = rows[np.argsort(violation, kind="stable")[: _POPULATION // 8]]
        rows = np.vstack([move(space, np.repeat(best, 7, axis=0), rng), best])
    return rows[:0]


def random_walk(space: Space, rows: Array, rng: np.random.Generator, move: Move) -> Array:
    """Where walks from the feasible `rows` end."""
    for _ in range(30 + 15 * _effort(space)):
        moved = move(space, rows, rng)
        rows = np.where(space.feasible(moved)[:, None], moved, rows)
    return rows


def _effort(space: Space) -> int:
    return min(space.dimension, _MOST_EFFORT) if space.projects else space.dimension


def _nothing_feasible(space: Space) -> InputError:
    if conflict := space.region.conflict:
        return InputError(
            f"No feasible point was found: nothing within the bounds meets {_named(conflict)}. "
            "Loosen the constraints or widen the bounds."
        )
    texts = [getattr(each, "text", "") for each in space.constraints]
    stated = [repr(text) if text else "a constraint function" for text in texts]
    stated += [f"the total of {name}" for name in space.coupled if name not in space.permutations]
    steps = "" if space.continuous.all() else " and on the steps"
    remedy = "Loosen the constraints or widen the bounds, or give a point that meets them as start."
    searched = "nothing"
    if space.continuous.any() and any(not t or "==" in t for t in {*texts} - space.linear.covered):
        searched = "no point that was tried"
        remedy += (
            " For an equality among real variables that is not linear, or that compares a choice, "
            "drop one and compute it in the simulator."
        )
    return InputError(
        f"No feasible point was found: {searched} within the bounds{steps} meets {_named(stated)}. {remedy}"
    )


def _named(constraints: list[str]) -> str:
    return " and ".join(constraints[:4]) + (f" and {len(constraints) - 4} more" if constraints[4:] else "")

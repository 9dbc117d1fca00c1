"""Finds out whether common seeds make small differences tell."""

from typing import Literal

import numpy as np

from simopt.methods.local import settings
from simopt.methods.local.descent import Descent
from simopt.methods.local.moves import center_near, first_widths, joint_moves, single_moves
from simopt.methods.local.trials import Batch
from simopt.problem.requests import Steps
from simopt.problem.variables import Array

Noise = Literal["level", "smooth", "rough"]
"""What a seed does to the output: adds one number everywhere, a smooth function, or anew with each move."""


def probe_noise(descent: Descent, widths: Array, rng: np.random.Generator) -> Steps[Noise]:
    """Compare how much small and wide moves differ from seed to seed. A close call is looked at again."""
    near, far = np.zeros((2, len(descent.responses)))
    for _ in range(settings.MOST_PROBES):
        found = yield from _variances(descent, widths, rng)
        if isinstance(found, str):
            return found
        near, far = near + found[0], far + found[1]
        if (near > settings.CLEAR_RATIOS[1] * far).any() or (settings.CLEAR_RATIOS[0] * near <= far).all():
            break
    return "rough" if (near > far).any() else "smooth"


def _variances(
    descent: Descent, widths: Array, rng: np.random.Generator
) -> Steps[Noise | tuple[Array, Array]]:
    """For each response, that of small moves and the most that smooth noise would give them; or a verdict."""
    trials, responses, box = descent.trials, descent.responses, descent.box
    center = center_near(box, descent.position, rng)
    values, origin = center.values[0], box.positions(center.values[0])
    amounts = np.where(box.stepped, box.steps, widths * box.stretch(origin))
    singles = single_moves(
        box, values, rng.permutation(box.size), amounts * rng.choice([-1, 1], box.size), rng
    )
    parts = np.array_split(singles.values - values, settings.PROBES)
    small = box.settle((values + np.array([part.sum(axis=0) for part in parts])).clip(box.low, box.high))
    wide = joint_moves(
        box, origin, first_widths(box, origin, settings.FIRST_WIDTH), settings.PROBES // 2, rng
    )
    kept = np.flatnonzero(small.allowed & (small.values != values).any(axis=1))
    if not len(kept) or not wide.points:
        return "smooth"
    points = center.points + [small.points[i] for i in kept] + wide.points
    seeds = max(2 + (trials.room > settings.FEWEST_TO_PROBE * len(points)), trials.round // len(points))
    batch = trials.crossed(points, seeds)
    yield from trials.run(batch)
    results = trials.results(batch, responses).reshape(-1, len(points), len(responses))
    changes = (results - results[:, :1])[:, 1:]
    usable, is_small = ~np.isnan(changes).any(axis=(0, 2)), np.arange(len(points) - 1) < len(kept)
    if not (usable & is_small).any() or not (usable & ~is_small).any():
        return "smooth"
    squares = np.sum((box.positions(np.vstack([small.values[kept], wide.values])) - origin) ** 2, axis=1)
    changes, squares, is_small = changes[:, usable], squares[usable], is_small[usable]
    if not changes[:, is_small].any():
        return "rough"
    variances = changes.var(axis=0)
    variances *= variances.max(axis=0) > 1e-18 * np.maximum(changes**2, 1).max(axis=(0, 1))
    if not variances.any():
        return "level"
    near, far = variances[is_small].mean(axis=0), variances[~is_small].mean(axis=0)
    ratio = min(
        settings.NOISE_RATIO * squares[is_small].mean() / squares[~is_small].mean(), settings.SAME_NOISE
    )
    return near, ratio * far


def is_rippled(descent: Descent, rng: np.random.Generator) -> Steps[bool]:
    """Whether the slope leads to a mere dip: the objective is far steeper close by than across wide moves.

    So is a bowl whose sides flatten, but only ripples have a crest or more along each variable.
    """
    trials, responses, box = descent.trials, descent.responses, descent.box
    center, pairs = center_near(box, descent.position, rng).values[0], settings.PROBES // 2
    origin = box.positions(center)
    widths = first_widths(box, origin, settings.FIRST_WIDTH)
    moves = (box.positions(joint_moves(box, origin, widths, pairs, rng).values) - origin) * ~box.stepped
    # Both moves of a pair are cut alike at a bound, or a cost like 1/x would pass for a ripple.
    room = settings.PROBE_TO_BOUND * np.minimum(origin, 1 - origin)
    moves = moves.clip(-room, room)
    found = box.settle(box.values(origin + np.vstack([moves, settings.RIPPLE_SCALE * moves])))
    if len(moves) < 2 * pairs or not found.allowed.all():
        return False
    yield from trials.run(batch := trials.crossed(found.points, 1))
    results = trials.results(batch, responses)[:, 0].reshape(2, pairs, 2)
    far, near = np.linalg.norm(results[..., 0] - results[..., 1], axis=1)
    if not near > settings.RIPPLE_RATIO * settings.RIPPLE_SCALE * far:
        return False
    batch, columns = Batch(), rng.permutation(np.flatnonzero(~box.stepped))[: settings.PROBES]
    for column in columns:
        places = np.sort(rng.uniform(-1, 1, 2 * settings.PROBES))[:, None]  # Even ones could skip each crest.
        line = origin + places * np.minimum(2 * widths, room) * (np.arange(box.size) == column)
        batch.add(box.settle(box.values(line)).feasible, trials.stream())
    yield from trials.run(batch)
    rises = np.diff(trials.results(batch, responses)[:, 0])
    crests = (rises[:-1] > 0) & (rises[1:] < 0) & np.equal(batch.references[2:], batch.references[:-2])
    return int(crests.sum()) >= len(columns)

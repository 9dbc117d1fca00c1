"""Expected improvement, in logarithms so that it keeps a slope where it is tiny."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx, log_ndtr

from simopt.methods.auto.domain import Region
from simopt.methods.auto.landscape import Landscape
from simopt.methods.auto.ledger import Observation
from simopt.methods.auto.surrogate import Surrogate
from simopt.problem.space import Point
from simopt.problem.variables import Array


def log_density(z: Array) -> Array:
    return -(z * z + np.log(2 * np.pi)) / 2


def log_improvement(gain: Array, std: Array) -> Array:
    """log E max(0, gain + std · N(0, 1)) = log(std (φ(z) + z Φ(z))), with z = gain / std.

    With h(z) = φ(z) + z Φ(z): h(-t) = φ(t) (1 - t √(π/2) erfcx(t/√2)), and h(t) = t + h(-t).
    """
    z = gain / std
    t = np.abs(z)
    near = np.minimum(t, 1e3)
    tail = log_density(t) + np.log1p(-near * np.sqrt(np.pi / 2) * erfcx(near / np.sqrt(2)))
    return np.log(std) + np.where(z > 0, np.log(t + np.exp(tail)), tail)


def most_improving(
    landscape: Landscape,
    models: Sequence[Surrogate],
    incumbent: Observation,
    rows: Array,
    region: Region,
    count: int,
    pending: Sequence[Point] = (),
    boldness: float = 1.0,
) -> tuple[list[Point], float]:
    """Up to `count` new points of greatest expected improvement times chance of feasibility, sought from
    `rows`, and the greatest such product in the loss's own units. `boldness` multiplies the model's doubt.

    Each point of a batch is chosen as if those before it had come out as predicted.
    """
    objective, space = models[0], landscape.domain.space
    posterior, level = objective.posterior, float(objective.link(incumbent.loss))

    def score(unit: Array) -> Array:
        mean, variance, _ = posterior.project(objective.inputs(unit))
        std = boldness * np.sqrt(variance)
        # Until something is feasible, feasibility is nearly all that counts.
        total = 0.1 * np.log(std) if incumbent.excess else log_improvement(level - mean, std)
        return total + sum(log_ndtr(model.margin(unit)) for model in models[1:])

    points: list[Point] = []
    greatest = -np.inf
    for _ in range(count):
        if taken := [*pending, *points]:
            posterior = objective.posterior.believing(objective.inputs(space.to_unit(taken)))
            if all(model.margin(space.to_unit(taken[-1:]))[0] > 0 for model in models[1:]):
                level = min(level, posterior.z[-1])
        row, value = landscape.domain.maximize(landscape.guarded(score, taken), rows, region)
        point = space.from_unit(row)[0]
        if not np.isfinite(value) or point in landscape.ledger.history:
            break
        points.append(point)
        greatest = max(greatest, value)
    return points, float(np.exp(greatest) / objective.link.slope(incumbent.means[:1])[0])

"""A simulator's own slopes as further observations of a surrogate's process."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from simopt import tuning
from simopt.kriging.composite import CompositeCovariance, conditioned
from simopt.kriging.covariance import Covariance
from simopt.kriging.hyperparameters import Hyperparameters
from simopt.kriging.process import GaussianProcess
from simopt.problem.variables import Array


class Slopes(NamedTuple):
    """Observed derivatives: the kth is that along the unit vector `directions[k]` at the row `x[k]`."""

    x: Array
    directions: Array
    values: Array
    noise: Array


@dataclass(frozen=True)
class SlopeCovariance(Covariance):
    """`base`, for observations of which the first are slopes along `directions`, and the rest values.

    A slope enters as a central difference, which is linear in the surface, so the result is a covariance.
    """

    base: Covariance
    directions: Array
    spacing: float

    def _stencil(self, X: Array) -> Array:
        count, step = len(self.directions), self.spacing * self.directions
        return np.vstack([X[:count] + step, X[:count] - step, X[count:]])

    def _differences(self, columns: Array) -> Array:
        count = len(self.directions)
        slopes = (columns[:, :count] - columns[:, count : 2 * count]) / (2 * self.spacing)
        return np.hstack([slopes, columns[:, 2 * count :]])

    def against(self, B: Array, slopes: bool = False) -> Callable[[Array], Array]:
        with_stencil = self.base.against(self._stencil(B))
        return lambda A: self._differences(with_stencil(A))

    def among(self, X: Array, slopes: bool = False) -> Array:
        return self._differences(self.against(X)(self._stencil(X)).T).T

    def diagonal(self, X: Array, slopes: bool = False) -> Array:
        return self.base.diagonal(X)


def with_slopes(process: GaussianProcess, noise: Array, slopes: Slopes, spacing: float) -> GaussianProcess:
    """`process`, whose values have this `noise`, given the slopes too.

    They get more noise, or are ignored, where that predicts the values better: a wrong gradient does no harm.
    """
    covariance = SlopeCovariance(process.covariance, slopes.directions, spacing)
    X, z = np.vstack([slopes.x, process.data.X]), np.append(slopes.values, process.data.values)
    prior, count, size = covariance.among(X), len(slopes.values), np.mean(np.square(slopes.values))
    best, greatest = process, process.log_likelihood() - tuning.SLOPE_EVIDENCE * len(tuning.SLOPE_NUGGETS)
    for level, nugget in enumerate(tuning.SLOPE_NUGGETS):
        joint_noise = block_diag(slopes.noise + nugget * size * np.eye(count), noise)
        joint = conditioned(covariance, X, z, joint_noise, prior)
        if (score := joint.log_likelihood(given=count) - tuning.SLOPE_EVIDENCE * level) > greatest:
            best, greatest = joint, score
    return best


def retuned(
    found: Hyperparameters, process: GaussianProcess, build: Callable[[Hyperparameters], Covariance]
) -> tuple[Hyperparameters, GaussianProcess]:
    """The hyperparameters were fitted to the values alone. A few coarse moves fit them to the slopes too."""

    def accepted(covariance: CompositeCovariance, extra: float) -> None:
        nonlocal found, process
        moved = found._replace(covariance=covariance, extra=extra)
        other = GaussianProcess(replace(process.covariance, base=build(moved)), process.data)
        if other.log_likelihood() > process.log_likelihood() + 0.5:
            found, process = moved, other

    width = len(found.covariance.length_scale)
    accepted(CompositeCovariance(np.full(width, np.sqrt(width)), *tuning.SMOOTH), tuning.SMOOTH[-1])
    for lengths, detail, trend in np.repeat(tuning.SLOPE_RETUNING, 2, axis=0):
        k = found.covariance
        sizes = detail * k.matern, trend * k.quadratic, trend * k.interaction, detail * k.additive
        accepted(CompositeCovariance(lengths * k.length_scale, *sizes), detail * found.extra)
    return found, process

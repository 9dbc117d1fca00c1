"""The likelihood, its gradient and its curvature, on standardised data.

θ = logs of (ℓ_1 .. ℓ_d, σ², nugget of the values, nugget of the slopes). The covariance is K = σ²A with
A = R + (known noise + nuggets) / σ², and K_i = ∂K / ∂θ_i. With P and α = P y taken for K:

    loss         ½ (log |K| + log |F'K⁻¹F| + y'α)     the middle term makes it restricted (REML)
    gradient     ½ (tr(P K_i) - α'K_i α)
    curvature    ½ (K_i α)' P (K_j α)                  average information (Gilmour et al., 1995)

The curvature costs O(n²d) beside the gradient's O(n³), and lets Newton's method finish in a few steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from simopt.kriging import correlations
from simopt.kriging.arrays import Array
from simopt.kriging.kernels import Kernel
from simopt.kriging.sample import Observations, add_blocks, diagonal_blocks
from simopt.kriging.system import CholeskySystem, cholesky, diagonal_of, least_jitter

VARIANCE, NUGGET, SLOPE_NUGGET = -3, -2, -1
LENGTHS, NUGGETS = slice(None, VARIANCE), slice(NUGGET, None)
OFF = -300.0
"""The logarithm that stands for no nugget."""
LEAST_VARIANCE = 1e-14


@dataclass
class Point:
    """The loss at θ. The derivatives cost several times as much, so they wait until they are needed."""

    theta: Array
    loss: float
    differentiate: Callable[[], tuple[Array, Array]] | None = None
    pivots: Array | None = None
    """The standard deviation of each observation given those before it, over σ."""

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """Gradient and curvature"""
        assert self.differentiate is not None
        differentiate, self.differentiate = self.differentiate, None  # Frees the n × n matrices.
        return differentiate()


@dataclass(frozen=True)
class Likelihood:
    kernel: Kernel
    data: Observations
    F: Array
    shares: Array
    """(n,): the part of a nugget that each point carries; 1 / count if it is the noise of a replication."""
    restricted: bool

    @cached_property
    def _has_noise(self) -> bool:
        return bool(self.data.noise.any())

    @cached_property
    def _patterns(self) -> Array:
        """(equations, 2): the diagonals that the two nuggets multiply."""
        n, q = self.data.values.shape
        patterns = np.zeros((n, q, 2))
        patterns[:, 0, 0], patterns[:, 1:, 1] = self.shares, self.shares[:, None]
        return patterns.reshape(n * q, 2)

    @cached_property
    def _degrees(self) -> int:
        return len(self.F) - self.restricted * self.F.shape[1]

    def at(self, theta: Array, rescale_up_to: float | None = None) -> Point:
        """Given a limit on log σ², it and the nuggets first move together to their best level."""
        data, n = self.data, len(self.F)
        parameters = np.exp(theta)
        variance = float(parameters[VARIANCE])
        ratios = parameters[NUGGETS] / variance
        A, derivatives = correlations.differentiable(
            self.kernel, data.X, parameters[LENGTHS], data.has_slopes
        )
        diagonal = diagonal_of(A)
        diagonal *= 1 + least_jitter(n)
        diagonal += self._patterns @ ratios
        if self._has_noise:
            add_blocks(A, data.noise / variance)
        if (L := cholesky(A)) is None:
            return Point(theta, math.inf)
        system = CholeskySystem(L, self.F, data.values.ravel())
        if rescale_up_to is not None and not self._has_noise:
            best = min(math.log(max(system.sum_of_squares / self._degrees, LEAST_VARIANCE)), rescale_up_to)
            theta = theta.copy()
            theta[NUGGETS] += (best - theta[VARIANCE]) * (theta[NUGGETS] > OFF)
            theta[VARIANCE], variance = best, math.exp(best)
        spread = system.log_determinant(self.restricted) + self._degrees * math.log(variance)
        loss = (spread + system.sum_of_squares / variance) / 2
        differentiate = partial(self._differentiate, system, derivatives, variance, ratios)
        return Point(theta, loss, differentiate, L.diagonal().copy())

    def _differentiate(
        self, system: CholeskySystem, derivatives: correlations.Derivatives, variance: float, ratios: Array
    ) -> tuple[Array, Array]:
        P, alpha = system.precision(self.restricted), system.alpha
        size = self.data.X.shape[1] + 3
        traces, U = np.empty(size), np.empty((len(alpha), size), order="F")
        nuggets = self._patterns * ratios
        traces[NUGGETS], U[:, NUGGETS] = P.diagonal() @ nuggets, nuggets * alpha[:, None]
        # σ² multiplies A less its noise; tr(PA) is known, and Aα differs from y by a trend, which P ignores.
        traces[VARIANCE] = self._degrees - traces[NUGGET] - traces[SLOPE_NUGGET]
        U[:, VARIANCE] = self.data.values.ravel() - U[:, NUGGET] - U[:, SLOPE_NUGGET]
        if self._has_noise:
            noise, q = self.data.noise / variance, self.data.values.shape[1]
            traces[VARIANCE] -= np.vdot(noise, diagonal_blocks(P, q) if q > 1 else P.diagonal())
            U[:, VARIANCE] -= np.vecdot(noise, alpha.reshape(-1, 1, q)).ravel()
        traces[LENGTHS], U[:, LENGTHS] = derivatives(P, alpha)
        return (traces - alpha @ U / variance) / 2, system.inner_products(U) / (2 * variance)

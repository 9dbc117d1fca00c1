"""The likelihood, its gradient and its curvature, on standardised data.

θ = logs of (ℓ_1 .. ℓ_d, v_1 .. v_m, σ², nugget of the values, nugget of the slopes). The covariance is
K = σ²A with A = R + (Σ v_k C_k + known noise + nuggets) / σ², for given matrices C_k, of which `Kriging` has
none, and K_i = ∂K / ∂θ_i. With P and α = P y taken for K:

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
from simopt.kriging.noise import Noise
from simopt.kriging.sample import Observations
from simopt.kriging.system import CholeskySystem, cholesky, diagonal_of, least_jitter

VARIANCE, NUGGET, SLOPE_NUGGET = -3, -2, -1
LENGTHS, NUGGETS = slice(None, VARIANCE), slice(NUGGET, None)
OFF = -300.0
"""The logarithm that stands for no nugget."""
LEAST_VARIANCE = 1e-14


@dataclass
class Evaluation:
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
    components: Array | None = None
    """(m, n, n): the matrices C_k."""
    data_derivative: Callable[[], tuple[Array, Noise]] | None = None
    """The derivative of the values and their noise by a further parameter, which then comes last."""

    @cached_property
    def _has_noise(self) -> bool:
        return bool(self.data.noise.blocks.any())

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

    def at(self, theta: Array, rescale_up_to: float | None = None) -> Evaluation:
        """Given a limit on log σ², it and the nuggets first move together to their best level."""
        data, n = self.data, len(self.F)
        parameters = np.exp(theta)
        variance = float(parameters[VARIANCE])
        ratios = parameters[NUGGETS] / variance
        d = data.X.shape[1]
        A, derivatives = correlations.differentiable(self.kernel, data.X, parameters[:d], data.has_slopes)
        weights = parameters[d:VARIANCE] / variance
        if self.components is not None:
            A += (weights @ self.components.reshape(len(weights), -1)).reshape(n, n).T
        diagonal = diagonal_of(A)
        diagonal *= 1 + least_jitter(n)
        diagonal += self._patterns @ ratios
        if self._has_noise:
            data.noise.add_to(A, variance)
        if (L := cholesky(A)) is None:
            return Evaluation(theta, math.inf)
        system = CholeskySystem(L, self.F, data.values.ravel())
        if rescale_up_to is not None and not self._has_noise:
            best = min(math.log(max(system.sum_of_squares / self._degrees, LEAST_VARIANCE)), rescale_up_to)
            theta = theta.copy()
            theta[NUGGETS] += (best - theta[VARIANCE]) * (theta[NUGGETS] > OFF)
            theta[VARIANCE], variance = best, math.exp(best)
        spread = system.log_determinant(self.restricted) + self._degrees * math.log(variance)
        loss = (spread + system.sum_of_squares / variance) / 2
        differentiate = partial(self._differentiate, system, derivatives, variance, ratios, weights)
        return Evaluation(theta, loss, differentiate, L.diagonal().copy())

    def _differentiate(
        self,
        system: CholeskySystem,
        derivatives: correlations.Derivatives,
        variance: float,
        ratios: Array,
        weights: Array,
    ) -> tuple[Array, Array]:
        P, alpha, d = system.precision(self.restricted), system.alpha, self.data.X.shape[1]
        size = d + len(weights) + 3
        traces, U = np.empty(size), np.empty((len(alpha), size), order="F")
        nuggets = self._patterns * ratios
        traces[NUGGETS], U[:, NUGGETS] = P.diagonal() @ nuggets, nuggets * alpha[:, None]
        # σ² multiplies A less its other terms. tr(PA) is known, and Aα is y less a trend, which P ignores.
        traces[VARIANCE] = self._degrees - traces[NUGGET] - traces[SLOPE_NUGGET]
        U[:, VARIANCE] = self.data.values.ravel() - U[:, NUGGET] - U[:, SLOPE_NUGGET]
        if self._has_noise:
            trace, product = self.data.noise.derivative_terms(P, alpha, variance)
            traces[VARIANCE] -= trace
            U[:, VARIANCE] -= product
        if (C := self.components) is not None:
            lower = C.reshape(len(C), -1) @ P.T.ravel()
            traces[d:VARIANCE] = weights * (2 * lower - C.diagonal(0, 1, 2) @ P.diagonal())
            U[:, d:VARIANCE] = (C @ alpha).T * weights
            traces[VARIANCE] -= traces[d:VARIANCE].sum()
            U[:, VARIANCE] -= U[:, d:VARIANCE].sum(axis=1)
        traces[:d], U[:, :d] = derivatives(P, alpha)
        gradient = (traces - alpha @ U / variance) / 2
        if self.data_derivative is not None:
            change, noise_change = self.data_derivative()
            trace, product = noise_change.derivative_terms(P, alpha, variance)
            gradient = np.append(gradient, trace / 2 + alpha @ (change - product / 2) / variance)
            U = np.column_stack([U, product - math.sqrt(2) * change])  # The Gauss-Newton curvature.
        return gradient, system.inner_products(U) / (2 * variance)

"""A Gaussian process with known parameters, conditioned on observations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from simopt.kriging import correlations
from simopt.kriging.arrays import Array
from simopt.kriging.kernels import Kernel, kernel_named
from simopt.kriging.sample import Observations, add_blocks, diagonal_blocks
from simopt.kriging.system import CholeskySystem, PivotedSystem, stable_cholesky
from simopt.kriging.threads import threads_for
from simopt.kriging.trend import Trend

CHUNK_ENTRIES = 64_000
"""Predictions are made this many correlations at a time, which bounds their memory."""
MANY_POINTS = 2000

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Process:
    """Y(x) = mean + f(x)'β + Z(x), with cov(Z(a), Z(b)) = variance ρ((a - b) / length_scale)."""

    kernel_name: str
    exponent: float | None
    length_scale: Array
    variance: float
    trend: Trend
    mean: float

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_named(self.kernel_name, self.exponent)

    def scaled(self, X: Array) -> Array:
        return (X - self.trend.center) / self.length_scale

    def correlation(self, A: Array, B: Array, left_slopes: bool = False, right_slopes: bool = False) -> Array:
        A, B = self.scaled(A), self.scaled(B)
        if left_slopes or right_slopes:
            return correlations.with_slopes(self.kernel, A, B, self.length_scale, left_slopes, right_slopes)
        return correlations.cross(self.kernel, A, B)

    def own_correlation(self, slopes: bool) -> Array:
        """The prior variance of a point's value and slopes, which are uncorrelated, over `variance`."""
        if not slopes:
            return np.array([float(self.kernel.has_sill)])
        return np.append(1.0, self.kernel.decay(np.zeros(1)) / self.length_scale**2)

    def system_matrix(self, data: Observations) -> Array:
        """The lower triangle of A = R + noise / variance."""
        if data.has_slopes:
            R = self.correlation(data.X, data.X, True, True).T
        else:
            R = correlations.lower_triangle(self.kernel, self.scaled(data.X))
        return add_blocks(R, data.noise / self.variance)


def is_definite(kernel: Kernel, inputs: int) -> bool:
    return kernel.has_sill and inputs <= kernel.max_dimension


def _few_threads(
    method: Callable[Concatenate["Surface", Arguments], Result],
) -> Callable[Concatenate["Surface", Arguments], Result]:
    @wraps(method)
    def limited(surface: "Surface", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with threads_for(len(surface.F)):
            return method(surface, *args, **kwargs)

    return limited


class Surface:
    """The kriging predictor and its error, on the modelled scale and in the user's units."""

    def __init__(
        self, process: Process, data: Observations, factor: tuple[Array, float] | None = None
    ) -> None:
        self.process, self.data = process, data
        self.F = process.trend.rows(data.X, data.has_slopes)
        centered = data.values.copy()
        centered[:, 0] -= process.mean
        self.system: CholeskySystem | PivotedSystem
        if is_definite(process.kernel, data.X.shape[1]):
            L, self.jitter = factor or stable_cholesky(lambda: process.system_matrix(data), self._prior(data))
            self.system = CholeskySystem(L, self.F, centered.ravel())
        else:
            self.jitter = 0.0
            self.system = PivotedSystem(process.system_matrix(data), self.F, centered.ravel())

    def _prior(self, data: Observations) -> Array:
        return np.tile(self.process.own_correlation(data.has_slopes), len(data.X))

    def sides(self, X: Array, slopes: bool = False) -> tuple[Array, Array]:
        """The right-hand sides C and f of the system."""
        C = self.process.correlation(X, self.data.X, slopes, self.data.has_slopes)
        return C, self.process.trend.rows(X, slopes)

    def _column_major_sides(self, X: Array) -> tuple[Array, Array]:
        process = self.process
        if self.data.has_slopes:
            C = process.correlation(self.data.X, X, left_slopes=True)
        else:
            C = correlations.quick_cross(process.kernel, process.scaled(self.data.X), process.scaled(X))
        return C.T, process.trend.values(X)

    def chunks(self, X: Array, rows_per_point: int = 1) -> Iterator[slice]:
        step = max(CHUNK_ENTRIES // len(self.F), 512) // rows_per_point + 1
        return (slice(start, start + step) for start in range(0, len(X), step))

    @_few_threads
    def moments(self, X: Array, with_variance: bool = True) -> tuple[Array, Array]:
        """mean + f'β + c'α and σ²(1 - λ'c - u'f); the second is zero unless asked for."""
        mean, variance = np.empty(len(X)), np.zeros(len(X))
        for chunk in self.chunks(X):
            if len(X) < MANY_POINTS:  # Row by row, so that a point's answer does not depend on its batch.
                C, f = self.sides(X[chunk])
                mean[chunk] = np.vecdot(C, self.system.alpha)
            else:
                C, f = self._column_major_sides(X[chunk])
                mean[chunk] = C @ self.system.alpha
            mean[chunk] += self.process.mean + f @ self.system.beta
            if with_variance:
                share = self.process.kernel.has_sill - self.system.reduction(C, f)
                variance[chunk] = self.process.variance * np.maximum(share, 0.0)
        return mean, variance

    @_few_threads
    def multiplier(self, X: Array) -> Array:
        """m = -σ² u'f, the Lagrange term of the system's variogram form."""
        result = np.empty(len(X))
        for chunk in self.chunks(X):
            C, f = self.sides(X[chunk])
            result[chunk] = -self.process.variance * np.vecdot(self.system.solve(C, f)[1], f)
        return result

    @_few_threads
    def covariance(self, A: Array, B: Array, left_slopes: bool = False, right_slopes: bool = False) -> Array:
        left = self.sides(A, left_slopes)
        right = left if B is A and left_slopes == right_slopes else self.sides(B, right_slopes)
        share = self.process.correlation(A, B, left_slopes, right_slopes)
        if share.size:
            share -= self.system.joint_reduction(left, right)
        if right is left:
            np.fill_diagonal(share, np.maximum(share.diagonal(), 0.0))
        return self.process.variance * share

    def _slope_sides(self, X: Array) -> tuple[Array, Array]:
        """∂C (m, d, n) and ∂f (m, d, p)"""
        process = self.process
        if self.data.has_slopes:
            C = process.correlation(X, self.data.X, True, True).reshape(len(X), -1, len(self.F))[:, 1:]
        else:
            derivatives = process.kernel.derivatives(process.scaled(X), process.scaled(self.data.X))
            C = derivatives.swapaxes(0, 1) / process.length_scale[:, None]
        return C, process.trend.slopes(X)

    @_few_threads
    def gradient(self, X: Array, shares: Array | None = None) -> Array:
        """∇(prediction + a × variance + b × m), where `shares` has a row (a, b) per point."""
        result = np.empty(X.shape)
        for chunk in self.chunks(X, X.shape[1] + 1):
            on_c, on_f = self.system.alpha[None], self.system.beta[None]
            if shares is not None:
                a, b = self.process.variance * shares[chunk].T[:, :, None]
                C, f = self.sides(X[chunk])
                weights, u = self.system.solve(C, f)
                trend_weights, trend_u = self.system.solve(np.zeros_like(C), f)
                on_c = on_c - 2 * a * weights - b * trend_weights
                on_f = on_f - 2 * a * u - b * (u + trend_u)
            dC, df = self._slope_sides(X[chunk])
            result[chunk] = np.vecdot(dC, on_c[:, None]) + np.vecdot(df, on_f[:, None])
        return result

    @_few_threads
    def leave_one_out(self) -> tuple[Array, Array]:
        """y_i - P_ii⁻¹ α_i and σ² P_ii⁻¹ - noise_i, where P_ii is point i's block (Dubrule, 1983)."""
        q = self.data.values.shape[1]
        unit = np.sqrt(self.process.own_correlation(True)) if q > 1 else np.ones(1)
        blocks = diagonal_blocks(self.system.precision(), q) * unit * unit[:, None]
        first_rows = np.linalg.pinv(blocks, 0.0, hermitian=True)[:, 0]
        mean = self.data.values[:, 0] - np.vecdot(first_rows, self.system.alpha.reshape(-1, q) * unit)
        variance = self.process.variance * first_rows[:, 0] - self.data.noise[:, 0, 0]
        return mean, np.maximum(variance, 0.0)

    @_few_threads
    def leave_one_out_multiplier(self) -> Array:
        """m at each point, from the system without that point."""
        n, q = self.data.values.shape
        p = self.F.shape[1]
        G, _ = self.system.solve(np.zeros((p, n * q)), np.eye(p))
        own = np.zeros((n, q, 1))
        own[:, 0] = 1.0
        # Deleting point i leaves the multipliers u = -G_i P_ii⁻¹ e₁.
        columns = np.linalg.solve(diagonal_blocks(self.system.precision(), q), own)[..., 0]
        u = -np.einsum("kiq,iq->ik", G.reshape(p, n, q), columns)
        return -self.process.variance * np.vecdot(u, self.F[::q])

    def log_likelihood(self) -> float:
        """log N(y; mean + Fβ, σ²A); NaN where there is no such distribution."""
        if isinstance(self.system, PivotedSystem):
            return float("nan")
        variance = self.process.variance
        spread = self.system.log_determinant(False) + len(self.F) * np.log(2 * np.pi * variance)
        return -float(spread + self.system.sum_of_squares / variance) / 2

    @_few_threads
    def extended(self, new: Observations) -> "Surface":
        joined = self.data.joined(new)
        if isinstance(self.system, PivotedSystem):
            return Surface(self.process, joined)
        C, _ = self.sides(new.X, new.has_slopes)
        factor = self.system.extended_factor(
            C, self.process.system_matrix(new), self._prior(new), self.jitter
        )
        return Surface(self.process, joined, factor)

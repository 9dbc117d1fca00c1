"""The one Gaussian process: a covariance and a trend, conditioned on noisy observations."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, Generic, TypeVar, cast

import numpy as np

from simopt.kriging.arrays import Array
from simopt.kriging.covariance import Covariance, StationaryCovariance
from simopt.kriging.noise import diagonal_blocks
from simopt.kriging.sample import Observations
from simopt.kriging.system import CholeskySystem, PivotedSystem, stable_cholesky
from simopt.kriging.threads import threads_for
from simopt.kriging.trend import ZERO, Trend

CHUNK_ENTRIES = 64_000
"""Predictions are made this many correlations at a time, which bounds their memory."""
MANY_POINTS = 2000

_Method = TypeVar("_Method", bound=Callable[..., Any])
_Covariance = TypeVar("_Covariance", bound=Covariance)


def _few_threads(method: _Method) -> _Method:
    @wraps(method)
    def limited(process: "GaussianProcess", /, *args: Any, **kwargs: Any) -> Any:
        with threads_for(len(process.F)):
            return method(process, *args, **kwargs)

    return cast(_Method, limited)


class GaussianProcess(Generic[_Covariance]):
    """Y(x) = trend(x) + Z(x), where Z has the given covariance: the kriging predictor and its error.

    `prior` is `covariance.among(data.X)` and `factor` the Cholesky factor with its jitter, if already known.
    """

    def __init__(
        self,
        covariance: _Covariance,
        data: Observations,
        trend: Trend = ZERO,
        *,
        prior: Array | None = None,
        factor: tuple[Array, float] | None = None,
    ) -> None:
        self.covariance, self.data, self.trend = covariance, data, trend
        self.F = trend.rows(data.X, data.has_slopes)
        self._with_data = covariance.against(data.X, data.has_slopes)
        centered = data.values.copy()
        centered[:, 0] -= trend.mean
        self.system: CholeskySystem | PivotedSystem
        if covariance.definite:
            scale = covariance.diagonal(data.X, data.has_slopes) if prior is None else prior.diagonal()
            L, self.jitter = factor or stable_cholesky(lambda: self.matrix(data, prior), scale)
            self.system = CholeskySystem(L, self.F, centered.ravel())
        else:
            self.jitter = 0.0
            self.system = PivotedSystem(self.matrix(data), self.F, centered.ravel())

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return GaussianProcess, (self.covariance, self.data, self.trend)

    def matrix(self, data: Observations, prior: Array | None = None) -> Array:
        """The lower triangle of A = R + noise / variance."""
        R = self.covariance.among(data.X, data.has_slopes) if prior is None else prior.copy("F")
        return data.noise.add_to(R, self.covariance.variance)

    def sides(self, X: Array, slopes: bool = False) -> tuple[Array, Array]:
        """The right-hand sides C and f of the system."""
        data = self.data
        C = self.covariance.between(X, data.X, True, data.has_slopes) if slopes else self._with_data(X)
        return C, self.trend.rows(X, slopes)

    def mean(self, X: Array) -> Array:
        """The prediction alone, at few enough points to need no chunks."""
        C, f = self.sides(X)
        return self.trend.mean + C @ self.system.alpha + f @ self.system.beta

    def whitened(self, X: Array) -> tuple[Array, Array, Array]:
        """The mean, the variance and W (n, m), with cov(a, b) = k(a, b) - W_a'W_b. For a zero trend only."""
        C, variance = self._with_data(X), self.covariance.variance
        W = self.whiten(variance * C.T)
        return C @ self.system.alpha, variance * self.covariance.diagonal(X) - np.einsum("ij,ij->j", W, W), W

    def whiten(self, covariances: Array) -> Array:
        """L⁻¹ times covariances with the observations, where LL' is the observations' own covariance."""
        assert isinstance(self.system, CholeskySystem)
        assert not self.F.size
        return self.system.forward(covariances, self.covariance.variance**-0.5)

    def chunks(self, X: Array, rows_per_point: int = 1) -> Iterator[slice]:
        step = max(CHUNK_ENTRIES // len(self.F), 512) // rows_per_point + 1
        return (slice(start, start + step) for start in range(0, len(X), step))

    @_few_threads
    def moments(
        self, X: Array, with_variance: bool = True, visit: Callable[[slice, Array], None] | None = None
    ) -> tuple[Array, Array]:
        """mean + f'β + c'α and σ²(1 - λ'c - u'f); the second is zero unless asked for.

        `visit` is shown each chunk of X with its correlations C, to save their being computed twice.
        """
        mean, variance = np.empty(len(X)), np.zeros(len(X))
        for chunk in self.chunks(X):
            if len(X) >= MANY_POINTS and isinstance(self.covariance, StationaryCovariance):
                C = self.covariance.with_many(self.data.X, X[chunk], self.data.has_slopes)
                f, mean[chunk] = self.trend.values(X[chunk]), C @ self.system.alpha
            else:  # Row by row, so that a point's answer does not depend on its batch.
                C, f = self.sides(X[chunk])
                mean[chunk] = np.vecdot(C, self.system.alpha)
            mean[chunk] += self.trend.mean + f @ self.system.beta
            if visit is not None:
                visit(chunk, C)
            if with_variance:
                share = self.covariance.diagonal(X[chunk]) - self.system.reduction(C, f)
                variance[chunk] = self.covariance.variance * np.maximum(share, 0.0)
        return mean, variance

    @_few_threads
    def multiplier(self, X: Array) -> Array:
        """m = -σ² u'f, the Lagrange term of the system's variogram form."""
        result = np.empty(len(X))
        for chunk in self.chunks(X):
            C, f = self.sides(X[chunk])
            result[chunk] = -self.covariance.variance * np.vecdot(self.system.solve(C, f)[1], f)
        return result

    @_few_threads
    def joint(self, A: Array, B: Array, left_slopes: bool = False, right_slopes: bool = False) -> Array:
        """The posterior covariance of the rows of A with those of B."""
        left = self.sides(A, left_slopes)
        right = left if B is A and left_slopes == right_slopes else self.sides(B, right_slopes)
        share = self.covariance.between(A, B, left_slopes, right_slopes)
        if share.size:
            share -= self.system.joint_reduction(left, right)
        if right is left:
            np.fill_diagonal(share, np.maximum(share.diagonal(), 0.0))
        return self.covariance.variance * share

    @_few_threads
    def gradient(self: "StationaryProcess", X: Array, shares: Array | None = None) -> Array:
        """∇(prediction + a × variance + b × m), where `shares` has a row (a, b) per point."""
        result = np.empty(X.shape)
        for chunk in self.chunks(X, X.shape[1] + 1):
            on_c, on_f = self.system.alpha[None], self.system.beta[None]
            if shares is not None:
                a, b = self.covariance.variance * shares[chunk].T[:, :, None]
                C, f = self.sides(X[chunk])
                weights, u = self.system.solve(C, f)
                trend_weights, trend_u = self.system.solve(np.zeros_like(C), f)
                on_c = on_c - 2 * a * weights - b * trend_weights
                on_f = on_f - 2 * a * u - b * (u + trend_u)
            dC = self.covariance.derivatives(X[chunk], self.data.X, self.data.has_slopes)
            df = self.trend.slopes(X[chunk])
            result[chunk] = np.vecdot(dC, on_c[:, None]) + np.vecdot(df, on_f[:, None])
        return result

    @_few_threads
    def leave_one_out(self) -> tuple[Array, Array]:
        """y_i - P_ii⁻¹ α_i and σ² P_ii⁻¹ - noise_i, where P_ii is point i's block (Dubrule, 1983)."""
        q = self.data.values.shape[1]
        unit = np.sqrt(self.covariance.diagonal(self.data.X[:1], True)) if q > 1 else np.ones(1)
        blocks = diagonal_blocks(self.system.precision(), q) * unit * unit[:, None]
        first_rows = np.linalg.pinv(blocks, 0.0, hermitian=True)[:, 0]
        mean = self.data.values[:, 0] - np.vecdot(first_rows, self.system.alpha.reshape(-1, q) * unit)
        variance = self.covariance.variance * first_rows[:, 0] - self.data.noise.blocks[:, 0, 0]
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
        return -self.covariance.variance * np.vecdot(u, self.F[::q])

    def log_likelihood(self, given: int = 0) -> float:
        """The log density of the observations after the first `given`, given those; NaN if there is none."""
        if isinstance(self.system, PivotedSystem):
            return float("nan")
        variance, residual = self.covariance.variance, self.system.residual[given:]
        spread = np.log(2 * np.pi * variance * self.system.L.diagonal()[given:] ** 2).sum()
        return -float(spread + residual @ residual / variance) / 2

    @_few_threads
    def extended(self, new: Observations) -> "GaussianProcess[_Covariance]":
        """The process given `new` as well, in O(n²) for each new point."""
        factor = None
        if isinstance(self.system, CholeskySystem):
            C, scale = self.sides(new.X, new.has_slopes)[0], self.covariance.diagonal(new.X, new.has_slopes)
            factor = self.system.extended_factor(C, self.matrix(new), scale, self.jitter)
        return GaussianProcess(self.covariance, self.data.joined(new), self.trend, factor=factor)


StationaryProcess = GaussianProcess[StationaryCovariance]

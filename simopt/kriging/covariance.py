"""Covariance functions: what a Gaussian process assumes before it sees data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simopt.kriging import correlations
from simopt.kriging.arrays import Array
from simopt.kriging.kernels import Kernel, kernel_named


class Covariance:
    """k(a, b) = variance × r(a, b). The methods give r, which keeps the system free of the output's units.

    With `slopes`, each point has d + 1 consecutive rows: its value, then its partial derivatives.
    """

    variance: float = 1.0
    definite: bool = True

    def against(self, B: Array, slopes: bool = False) -> Callable[[Array], Array]:
        """r(·, B), with the work that depends on B alone done once."""
        raise NotImplementedError

    def diagonal(self, X: Array, slopes: bool = False) -> Array:
        raise NotImplementedError

    def among(self, X: Array, slopes: bool = False) -> Array:
        """r(X, X), column-major. Only the lower triangle need be filled."""
        return self.against(X, slopes)(X).T

    def between(self, A: Array, B: Array, left_slopes: bool = False, right_slopes: bool = False) -> Array:
        return self.against(B, right_slopes)(A)


@dataclass(frozen=True)
class StationaryCovariance(Covariance):
    """r(a, b) = ρ((a - b) / length_scale) for one kernel ρ: the covariance of `Kriging`."""

    choice: str | Kernel
    """The kernel's name, or a user's own kernel."""
    exponent: float | None
    length_scale: Array
    center: Array
    """Subtracted from the inputs, so that large ones keep their digits."""
    variance: float

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_named(self.choice, self.exponent)

    @property
    def definite(self) -> bool:  # type: ignore[override]
        return self.kernel.is_definite(len(self.length_scale))

    def scaled(self, X: Array) -> Array:
        return (X - self.center) / self.length_scale

    def against(self, B: Array, slopes: bool = False) -> Callable[[Array], Array]:
        return lambda A: self.between(A, B, False, slopes)

    def between(self, A: Array, B: Array, left_slopes: bool = False, right_slopes: bool = False) -> Array:
        A, B = self.scaled(A), self.scaled(B)
        if left_slopes or right_slopes:
            return correlations.with_slopes(self.kernel, A, B, self.length_scale, left_slopes, right_slopes)
        return correlations.cross(self.kernel, A, B)

    def diagonal(self, X: Array, slopes: bool = False) -> Array:
        if not slopes:
            return np.full(len(X), float(self.kernel.has_sill))
        return np.tile(np.append(1.0, self.kernel.decay(np.zeros(1)) / self.length_scale**2), len(X))

    def among(self, X: Array, slopes: bool = False) -> Array:
        if slopes:
            return self.between(X, X, True, True).T
        return correlations.lower_triangle(self.kernel, self.scaled(X))

    def with_many(self, A: Array, B: Array, slopes: bool) -> Array:
        """`between(B, A)` in column-major order, which is faster for many rows of B. `slopes` is for A."""
        if slopes:
            return self.between(A, B, left_slopes=True).T
        return correlations.quick_cross(self.kernel, self.scaled(A), self.scaled(B)).T

    def derivatives(self, A: Array, B: Array, slopes: bool) -> Array:
        """(a, d, b): ∂ r(A, B) / ∂a_j. `slopes` is for B."""
        if slopes:
            return self.between(A, B, True, True).reshape(len(A), A.shape[1] + 1, -1)[:, 1:]
        derivatives = self.kernel.derivatives(self.scaled(A), self.scaled(B))
        return derivatives.swapaxes(0, 1) / self.length_scale[:, None]

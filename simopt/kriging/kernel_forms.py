"""What a kernel is.

A kernel sees inputs already divided by their length scales. A radial kernel is a function ρ of the
Euclidean distance h between two such points; a product kernel multiplies a radial one over the inputs.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from simopt.kriging.arrays import Array


def distances(A: Array, B: Array) -> Array:
    squared = cdist(A, B, "sqeuclidean")
    return np.sqrt(squared, out=squared)


def gaps(A: Array, B: Array) -> Array:
    """(d, m, n): b_j - a_j"""
    return np.subtract(B.T.copy()[:, None, :], A.T[:, :, None], order="C")


def polynomial(coefficients: tuple[float, ...], h: Array) -> Array:
    """Horner's rule in place, highest power first; several times faster than numpy's."""
    result = h * coefficients[0]
    for coefficient in coefficients[1:-1]:
        result += coefficient
        result *= h
    result += coefficients[-1]
    return result


def over(numerator: Array | float, h: Array) -> Array:
    """numerator / h, and 0 at h = 0, where the quotient only ever multiplies a zero difference."""
    return np.divide(numerator, h, out=np.zeros(np.shape(h)), where=h > 1e-100)


class Kernel:
    """A radial kernel. Subclasses give `correlation` and `decay`."""

    max_dimension: float = math.inf
    """Positive definite for up to this many inputs."""
    has_sill: ClassVar[bool] = True
    """False for a variogram γ with no covariance; its `correlation` is -γ."""
    smooth: ClassVar[bool] = False
    """Whether the surface has derivatives; if so, the kernel also gives `higher_decays`."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def is_definite(self, inputs: int) -> bool:
        """Whether the kernel is a valid covariance for this many inputs."""
        return self.has_sill and inputs <= self.max_dimension

    def correlation(self, h: Array) -> Array:
        """ρ(h)"""
        raise NotImplementedError

    def decay(self, h: Array) -> Array:
        """g₁(h) = -ρ'(h) / h"""
        raise NotImplementedError

    def higher_decays(self, h: Array) -> tuple[Array, Array]:
        """g₂ = -g₁'(h) / h and g₃ = -g₂'(h) / h"""
        raise NotImplementedError

    def correlation_and_decay(self, h: Array) -> tuple[Array, Array]:
        """ρ(h) and g₁(h) together, for a kernel that can share work between them."""
        return self.correlation(h), self.decay(h)

    def variogram(self, h: Array) -> Array:
        """γ(h) = ρ(0) - ρ(h)"""
        return self.has_sill - self.correlation(h)

    def with_exponent(self, exponent: float) -> "Kernel":
        """This kernel with another exponent; itself if it has none."""
        return self

    @property
    def exponent_range(self) -> tuple[float, float] | None:
        """Where to look for the exponent, if the kernel has one."""
        return None

    def matrix(self, A: Array, B: Array) -> Array:
        """The correlation of each row of A with each row of B."""
        return self.correlation(distances(A, B))

    def derivatives(self, A: Array, B: Array) -> Array:
        """(d, m, n): ∂ matrix(A, B) / ∂a_j"""
        return self.decay(distances(A, B)) * gaps(A, B)

    def scale_derivatives(self, A: Array, B: Array) -> Array:
        """(d, m, n): ∂ matrix(A, B) / ∂ log ℓ_j"""
        return self.derivatives(A, B) * gaps(A, B)


@dataclass(frozen=True)
class Product(Kernel):
    """∏_j ρ(|a_j - b_j|), which is positive definite in any dimension if ρ is on a line."""

    factor: Kernel

    def with_exponent(self, exponent: float) -> Kernel:
        return Product(self.factor.with_exponent(exponent))

    @property
    def exponent_range(self) -> tuple[float, float] | None:
        return self.factor.exponent_range

    def correlation(self, h: Array) -> Array:
        """Along one axis."""
        return self.factor.correlation(h)

    def decay(self, h: Array) -> Array:
        return self.factor.decay(h)

    def matrix(self, A: Array, B: Array) -> Array:
        result = np.ones((len(A), len(B)))
        for a, b in zip(A.T, B.T, strict=True):
            result *= self.factor.correlation(np.abs(b - a[:, None]))
        return result

    def derivatives(self, A: Array, B: Array) -> Array:
        gap = gaps(A, B)
        correlation, decay = self.factor.correlation_and_decay(np.abs(gap))
        return over(correlation.prod(axis=0), correlation) * decay * gap

"""Correlation functions.

A kernel sees inputs already divided by their length scales. A radial kernel is a function ρ of the
Euclidean distance h between two such points; a product kernel multiplies a radial one over the inputs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from simopt.errors import unknown
from simopt.kriging.arrays import Array

ROOT3, ROOT5 = math.sqrt(3), math.sqrt(5)


def distances(A: Array, B: Array) -> Array:
    squared = cdist(A, B, "sqeuclidean")
    return np.sqrt(squared, out=squared)


def over(numerator: Array | float, h: Array) -> Array:
    """numerator / h, and 0 at h = 0, where the quotient only ever multiplies a zero difference."""
    return np.divide(numerator, h, out=np.zeros_like(h), where=h > 1e-100)


class Kernel:
    """A radial kernel. Subclasses give `correlation` and `decay`."""

    max_dimension: ClassVar[float] = math.inf
    """Positive definite for up to this many inputs."""
    has_sill: ClassVar[bool] = True
    """False for a variogram γ with no covariance; its `correlation` is -γ."""
    smooth: ClassVar[bool] = False
    """Whether the surface has derivatives; if so, the kernel also gives `higher_decays`."""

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
        return self.correlation(h), self.decay(h)

    def variogram(self, h: Array) -> Array:
        """γ(h) = ρ(0) - ρ(h)"""
        return self.has_sill - self.correlation(h)

    def with_exponent(self, exponent: float) -> "Kernel":
        return self

    @property
    def exponent_range(self) -> tuple[float, float] | None:
        """Where to look for the exponent, if the kernel has one."""
        return None

    def matrix(self, A: Array, B: Array) -> Array:
        """The correlation of each row of A with each row of B."""
        return self.correlation(distances(A, B))

    def derivatives(self, A: Array, B: Array) -> Iterator[Array]:
        """∂ matrix(A, B) / ∂a_j for each input j in turn."""
        decay = self.decay(distances(A, B))
        for a, b in zip(A.T, B.T, strict=True):
            yield decay * (b - a[:, None])


class Gaussian(Kernel):
    """ρ = exp(-h²)"""

    smooth = True

    def correlation(self, h: Array) -> Array:
        return np.exp(-np.minimum(h * h, 230.0))  # Subnormal numbers would slow every later step.

    def decay(self, h: Array) -> Array:
        return 2 * self.correlation(h)

    def correlation_and_decay(self, h: Array) -> tuple[Array, Array]:
        correlation = self.correlation(h)
        return correlation, 2 * correlation

    def higher_decays(self, h: Array) -> tuple[Array, Array]:
        correlation = self.correlation(h)
        return 4 * correlation, 8 * correlation


class Matern52(Kernel):
    """ρ = (1 + √5 h + 5h²/3) exp(-√5 h)"""

    smooth = True

    # The default kernel works in place: these lines are most of the time of a small prediction.
    def correlation(self, h: Array) -> Array:
        result = h * (5 / 3)
        result += ROOT5
        result *= h
        result += 1
        fall = h * -ROOT5
        result *= np.exp(fall, out=fall)
        return result

    def decay(self, h: Array) -> Array:
        return self.correlation_and_decay(h)[1]

    def correlation_and_decay(self, h: Array) -> tuple[Array, Array]:
        linear = h * -ROOT5
        fall = np.exp(linear)
        np.subtract(1, linear, out=linear)
        linear *= fall
        fall *= h
        fall *= h
        fall *= 5 / 3
        fall += linear
        linear *= 5 / 3
        return fall, linear

    def higher_decays(self, h: Array) -> tuple[Array, Array]:
        second = 25 / 3 * np.exp(-ROOT5 * h)
        return second, over(ROOT5 * second, h)


class Matern32(Kernel):
    """ρ = (1 + √3 h) exp(-√3 h)"""

    smooth = True

    def correlation(self, h: Array) -> Array:
        return (1 + ROOT3 * h) * np.exp(-ROOT3 * h)

    def decay(self, h: Array) -> Array:
        return 3 * np.exp(-ROOT3 * h)

    def higher_decays(self, h: Array) -> tuple[Array, Array]:
        second = over(ROOT3 * self.decay(h), h)
        return second, over(second * (1 + ROOT3 * h), h * h)


class Exponential(Kernel):
    """ρ = exp(-h)"""

    def correlation(self, h: Array) -> Array:
        return np.exp(-h)

    def decay(self, h: Array) -> Array:
        return over(np.exp(-h), h)


class Nugget(Kernel):
    """ρ = 1 at h = 0 and 0 elsewhere: away from the data, the prediction is the least squares trend."""

    def correlation(self, h: Array) -> Array:
        return (h == 0).astype(float)

    def decay(self, h: Array) -> Array:
        return np.zeros_like(h)


class Compact(Kernel):
    """ρ = a polynomial in h up to h = 1, and 0 beyond."""

    coefficients: ClassVar[tuple[float, ...]]
    """Highest power first."""

    def correlation(self, h: Array) -> Array:
        return np.polyval(self.coefficients, np.minimum(h, 1)) * (h < 1)

    def decay(self, h: Array) -> Array:
        return over(-np.polyval(np.polyder(self.coefficients), np.minimum(h, 1)) * (h < 1), h)


class Linear(Compact):
    """ρ = 1 - h"""

    coefficients = (-1, 1)
    max_dimension = 1


class Spherical(Compact):
    """ρ = 1 - 3h/2 + h³/2"""

    coefficients = (0.5, 0, -1.5, 1)
    max_dimension = 3


class Cubic1(Compact):
    """ρ = 1 - 3h² + 2h³, whose Fourier transform dips below zero even on a line."""

    coefficients = (2, -3, 0, 1)
    max_dimension = 0


class Cubic2(Compact):
    """ρ = 1 - 7h² + 35h³/4 - 7h⁵/2 + 3h⁷/4"""

    coefficients = (0.75, 0, -3.5, 0, 8.75, -7, 0, 1)
    max_dimension = 3


class Logarithmic(Kernel):
    """γ = log h, and 0 at h = 0 (De Wijs)."""

    has_sill = False

    def correlation(self, h: Array) -> Array:
        return -np.log(h, out=np.zeros_like(h), where=h > 0)

    def decay(self, h: Array) -> Array:
        return over(1.0, h * h)


@dataclass(frozen=True)
class Power(Kernel):
    """γ = h^p, 0 < p < 2"""

    exponent: float = 1.0
    has_sill = False
    exponent_range = (0.1, 1.95)

    def with_exponent(self, exponent: float) -> Kernel:
        return replace(self, exponent=exponent)

    def correlation(self, h: Array) -> Array:
        return -(h**self.exponent)

    def decay(self, h: Array) -> Array:
        return over(self.exponent * h**self.exponent, h * h)


@dataclass(frozen=True)
class PowerExponential(Power):
    """ρ = exp(-h^p), 0 < p ≤ 2"""

    has_sill = True
    exponent_range = (0.5, 2.0)

    def correlation(self, h: Array) -> Array:
        return np.exp(super().correlation(h))

    def decay(self, h: Array) -> Array:
        return super().decay(h) * self.correlation(h)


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

    def derivatives(self, A: Array, B: Array) -> Iterator[Array]:
        whole = self.matrix(A, B)
        for a, b in zip(A.T, B.T, strict=True):
            gap = b - a[:, None]
            correlation, decay = self.factor.correlation_and_decay(np.abs(gap))
            yield over(whole, correlation) * decay * gap


KERNELS: dict[str, Kernel] = {
    "matern52": Matern52(),
    "matern32": Matern32(),
    "gaussian": Gaussian(),
    "exponential": Exponential(),
    "spherical": Spherical(),
    "linear": Linear(),
    "cubic1": Cubic1(),
    "cubic2": Cubic2(),
    "nugget": Nugget(),
    "power": Power(),
    "logarithmic": Logarithmic(),
    "product-matern52": Product(Matern52()),
    "product-exponential": Product(Exponential()),
    "product-linear": Product(Linear()),
    "power-exponential": Product(PowerExponential()),
}


def kernel_named(name: str, exponent: float | None = None) -> Kernel:
    if not isinstance(name, str) or name not in KERNELS:
        raise unknown("kernel", name, KERNELS)
    return KERNELS[name] if exponent is None else KERNELS[name].with_exponent(exponent)

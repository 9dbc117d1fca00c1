"""The polynomial trend."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from simopt.kriging.arrays import Array


def count_terms(degree: int | None, inputs: int) -> int:
    return 0 if degree is None else math.comb(inputs + degree, degree)


@dataclass(frozen=True)
class Trend:
    """f(x) = every monomial of (x - center) / span up to a total degree: a Taylor expansion about `center`.

    Degree None has no terms. An input with span 0 never varied, and appears in no term.
    """

    degree: int | None
    center: Array
    span: Array
    mean: float = 0.0
    """A known constant, added to the terms."""

    @classmethod
    def around(cls, degree: int | None, X: Array, mean: float = 0.0) -> "Trend":
        low, high = X.min(axis=0), X.max(axis=0)
        return cls(degree, (low + high) / 2, high - low, mean)

    @cached_property
    def unit(self) -> Array:
        return np.where(self.span > 0, self.span, 1.0)

    @property
    def size(self) -> int:
        """The number of terms, known without listing them."""
        return count_terms(self.degree, len(self.span.nonzero()[0]))

    @cached_property
    def terms(self) -> list[tuple[int, ...]]:
        """The inputs multiplied in each term: (), (0,), (1,), (0, 0), (0, 1), ..."""
        varying = self.span.nonzero()[0].tolist()
        degrees = range(0 if self.degree is None else self.degree + 1)
        return [term for degree in degrees for term in combinations_with_replacement(varying, degree)]

    def values(self, X: Array) -> Array:
        """(points, terms)"""
        F = np.ones((len(X), len(self.terms)))
        if self.degree:
            U = (X - self.center) / self.unit
            for k, term in enumerate(self.terms):
                for j in term:
                    F[:, k] *= U[:, j]
        return F

    def slopes(self, X: Array) -> Array:
        """(points, inputs, terms)"""
        U = (X - self.center) / self.unit
        F = np.zeros((*X.shape, len(self.terms)))
        for k, term in enumerate(self.terms):
            for position, j in enumerate(term):
                others = [*term[:position], *term[position + 1 :]]
                F[:, j, k] += U[:, others].prod(axis=1) / self.unit[j]
        return F

    def rows(self, X: Array, slopes: bool) -> Array:
        """The trend's row for each point's value and, if asked, for each of its slopes after it."""
        if not slopes:
            return self.values(X)
        F = np.concatenate([self.values(X)[:, None], self.slopes(X)], axis=1)
        return F.reshape(len(X) * F.shape[1], len(self.terms))


ZERO = Trend(None, np.empty(0), np.empty(0))
"""The trend of a process whose mean is known to be 0."""

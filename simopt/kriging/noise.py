"""Noise models: the covariance of the errors in a process's observations.

Matrices are column-major, and only their lower triangle counts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from simopt.kriging.arrays import Array, Indices


@dataclass(frozen=True)
class IndependentNoise:
    """Errors that are independent between points. A point's value and slopes may err together."""

    blocks: Array
    """(n, q, q)"""

    def add_to(self, A: Array, unit: float) -> Array:
        """A + noise / unit, in place."""
        n, q, _ = self.blocks.shape
        np.einsum("ipiq->ipq", A.T.reshape(n, q, n, q))[:] += self.blocks / unit
        return A

    def derivative_terms(self, P: Array, alpha: Array, unit: float) -> tuple[float, Array]:
        """tr(P N) and N α, for N = noise / unit. P must be zero above its diagonal."""
        blocks, q = self.blocks / unit, self.blocks.shape[1]
        trace = np.vdot(blocks, diagonal_blocks(P, q) if q > 1 else P.diagonal())
        return float(trace), np.vecdot(blocks, alpha.reshape(-1, 1, q)).ravel()

    def take(self, points: Indices) -> "IndependentNoise":
        return IndependentNoise(self.blocks[points])

    def joined(self, other: "Noise") -> "IndependentNoise":
        return IndependentNoise(np.concatenate([self.blocks, other.blocks]))


@dataclass(frozen=True)
class CorrelatedNoise:
    """Errors that points share, as they do under common random numbers."""

    matrix: Array
    """(n, n), symmetric"""

    @property
    def blocks(self) -> Array:
        return self.matrix.diagonal()[:, None, None]

    def add_to(self, A: Array, unit: float) -> Array:
        A += self.matrix.T / unit
        return A

    def derivative_terms(self, P: Array, alpha: Array, unit: float) -> tuple[float, Array]:
        trace = 2 * np.vdot(P.T, self.matrix) - P.diagonal() @ self.matrix.diagonal()
        return float(trace) / unit, self.matrix @ alpha / unit

    def take(self, points: Indices) -> "CorrelatedNoise":
        return CorrelatedNoise(self.matrix[np.ix_(points, points)])

    def joined(self, other: "Noise") -> "CorrelatedNoise":
        """The two sets of errors are taken as independent of each other."""
        size = len(other.blocks)
        return CorrelatedNoise(block_diag(self.matrix, other.add_to(np.zeros((size, size), order="F"), 1.0)))


Noise = IndependentNoise | CorrelatedNoise


def diagonal_blocks(lower: Array, q: int) -> Array:
    """The symmetric (n, q, q) blocks on the diagonal of a lower triangle."""
    rows = np.arange(len(lower)).reshape(-1, q)
    a, b = rows[:, :, None], rows[:, None, :]
    return lower[np.maximum(a, b), np.minimum(a, b)]

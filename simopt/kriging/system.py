"""The kriging system, which every model solves.

    [ A   F ] [ λ ]   [ c ]       A (n, n)  correlation of the observations, noise included
    [ F'  0 ] [ u ] = [ f ]       F (n, p)  trend terms at the observations
                                  c, f      the same for a new point; rows of C (m, n) and f (m, p)

The prediction is λ'y = f'β + c'α, and its variance is the prior one less the reduction λ'c + u'f.
P is the top left block of the inverse, so that α = P y.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from simopt.errors import InputError
from simopt.kriging.arrays import Array


def least_jitter(n: int) -> float:
    """A share of the diagonal that just outweighs the rounding errors of factorising n equations."""
    return 2e-16 * (n + 50)


def diagonal_of(A: Array) -> Array:
    """A writable view of the diagonal of a contiguous matrix."""
    return A.ravel("K")[:: len(A) + 1]


def cholesky(A: Array) -> Array | None:
    """L with L L' = A, written over A; None if A is not positive definite."""
    L, failed = lapack.dpotrf(A, lower=1, overwrite_a=1)
    return None if failed else L


def inverse_factor(L: Array) -> Array:
    """L⁻¹, by halves: that leaves most of the work to matrix products, which beat dtrtri."""
    if len(L) <= 64:
        return lapack.dtrtri(L, 1)[0]
    k, M = len(L) // 2, np.zeros(L.shape, order="F")
    M[:k, :k] = half = inverse_factor(L[:k, :k])
    corner = blas.dtrmm(1.0, half, L[k:, :k], 1, 1)
    del half  # One half at a time, to save memory.
    M[k:, k:] = half = inverse_factor(L[k:, k:])
    M[k:, :k] = blas.dtrmm(-1.0, half, corner, 0, 1, overwrite_b=1)
    return M


def stable_cholesky(build: Callable[[], Array], prior: Array, jitter: float = 0.0) -> tuple[Array, float]:
    """The factor of build() + jitter diag(prior), with the least jitter that leaves it meaningful."""
    while jitter < 1:
        A = build()
        diagonal_of(A)[:] += jitter * prior
        L = cholesky(A)
        if L is not None and (jitter or (L.diagonal() ** 2 / prior).min() > 10 * least_jitter(len(A))):
            return L, jitter
        jitter = 10 * jitter or least_jitter(len(A))
    raise InputError("The covariance matrix is not positive definite. Check the noise, or change kernel.")


class CholeskySystem:
    """Generalised least squares: with L L' = A and Q T = L⁻¹F, β = T⁻¹Q'L⁻¹y and α = A⁻¹(y - Fβ)."""

    def __init__(self, L: Array, F: Array, y: Array) -> None:
        n, p = F.shape
        sides = np.empty((n, p + 1), order="F")
        sides[:, :p], sides[:, p] = F, y
        whitened = blas.dtrsm(1.0, L, sides, lower=1, overwrite_b=1)
        self.L, self.Q, self.T = L, whitened[:, :p], np.empty((0, 0))
        if p:
            packed, reflectors, _, _ = lapack.dgeqrf(self.Q)
            self.Q, self.T = lapack.dorgqr(packed, reflectors)[0], packed[:p]
        self._explained = whitened[:, p] @ self.Q
        self.residual = whitened[:, p] - self.Q @ self._explained
        self.sum_of_squares = float(self.residual @ self.residual)

    @cached_property
    def alpha(self) -> Array:
        return blas.dtrsv(self.L, self.residual, lower=1, trans=1)

    @cached_property
    def beta(self) -> Array:
        return self._inverse_T @ self._explained

    @cached_property
    def _inverse_T(self) -> Array:
        return lapack.dtrtri(np.triu(self.T))[0] if self.T.size > 1 else 1 / self.T

    def log_determinant(self, restricted: bool) -> float:
        """log |A|, plus log |F'A⁻¹F| for the restricted likelihood."""
        half = np.log(self.L.diagonal()).sum()
        return 2 * float(half + np.log(np.abs(self.T.diagonal())).sum() if restricted else half)

    def precision(self, restricted: bool = True) -> Array:
        """The lower triangle of P, or of A⁻¹ if not `restricted`."""
        inverse = lapack.dpotri(self.L, lower=1)[0]
        if not (restricted and self.T.size):
            return inverse
        H = blas.dtrsm(1.0, self.L, self.Q, lower=1, trans_a=1)
        return blas.dsyrk(-1.0, H, 1.0, inverse, lower=1, overwrite_c=1)

    def inner_products(self, U: Array) -> Array:
        """U'PU"""
        V = self.forward(U)
        V -= self.Q @ (self.Q.T @ V)
        return V.T @ V

    def forward(self, U: Array, factor: float = 1.0) -> Array:
        """factor × L⁻¹U"""
        return blas.dtrsm(factor, self.L, U, lower=1)

    def _whiten(self, C: Array, f: Array) -> tuple[Array, Array]:
        """V = L⁻¹C' and W = T⁻ᵀf' - Q'V, so that the reduction is V'V - W'W."""
        V = self.forward(C.T)
        return V, (f @ self._inverse_T).T - self.Q.T @ V

    @cached_property
    def _panels(self) -> list[tuple[slice, Array, Array]]:
        """Runs of rows of L: their place, their part left of the diagonal, and their triangle on it."""
        step = min(max(len(self.L) // 8, 24), 128)
        runs = [slice(start, start + step) for start in range(0, len(self.L), step)]
        return [(r, np.asfortranarray(self.L[r, : r.start]), np.asfortranarray(self.L[r, r])) for r in runs]

    def reduction(self, C: Array, f: Array) -> Array:
        """λ'c + u'f for each row, overwriting C. Many rows go fastest in column-major order."""
        if C.flags.c_contiguous:
            V = blas.dtrsm(1.0, self.L, C.T, lower=1, overwrite_b=1).T
        else:
            # Forward substitution by panels leaves most of the work to matrix products, which beat dtrsm.
            V = np.asfortranarray(C)
            for run, left, triangle in self._panels:
                if run.start:
                    blas.dgemm(-1.0, V[:, : run.start], left, 1.0, V[:, run], trans_b=1, overwrite_c=1)
                blas.dtrsm(1.0, triangle, V[:, run], side=1, lower=1, trans_a=1, overwrite_b=1)
        W = f @ self._inverse_T - V @ self.Q
        return np.einsum("ij,ij->i", V, V) - np.einsum("ij,ij->i", W, W)

    def joint_reduction(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
        V, W = self._whiten(*left)
        other_V, other_W = (V, W) if right is left else self._whiten(*right)
        return V.T @ other_V - W.T @ other_W

    def solve(self, C: Array, f: Array) -> tuple[Array, Array]:
        """λ (m, n) and u (m, p)"""
        V, W = self._whiten(C, f)
        return blas.dtrsm(1.0, self.L, V + self.Q @ W, lower=1, trans_a=1).T, -(self._inverse_T @ W).T

    def extended_factor(self, C: Array, corner: Array, prior: Array, jitter: float) -> tuple[Array, float]:
        """The factor of [[A, C'], [C, corner]] in O(n²) per new row, and the jitter of those rows."""
        n = len(self.L)
        V = self.forward(C.T)
        L = np.zeros((n + len(C), n + len(C)), order="F")
        L[:n, :n], L[n:, :n] = self.L, V.T
        L[n:, n:], jitter = stable_cholesky(lambda: np.asfortranarray(corner - V.T @ V), prior, jitter)
        return L, jitter


class PivotedSystem:
    """The whole system by LU with pivoting, for variograms and for kernels that are not positive definite."""

    def __init__(self, lower: Array, F: Array, y: Array) -> None:
        self._n, p = F.shape
        matrix = np.block([[np.tril(lower) + np.tril(lower, -1).T, F], [F.T, np.zeros((p, p))]])
        *self._factors, singular = lapack.dgetrf(matrix.T, overwrite_a=1)
        if singular:
            raise InputError("The kriging system is singular. Give a nugget, or choose another kernel.")
        alpha, beta = self.solve(y[None], np.zeros((1, p)))
        self.alpha, self.beta = alpha[0], beta[0]

    def solve(self, C: Array, f: Array) -> tuple[Array, Array]:
        solution = lapack.dgetrs(*self._factors, np.hstack([C, f]).T)[0].T
        return solution[:, : self._n], solution[:, self._n :]

    def precision(self) -> Array:
        return np.tril(lapack.dgetri(*self._factors)[0][: self._n, : self._n])

    def reduction(self, C: Array, f: Array) -> Array:
        weights, multipliers = self.solve(C, f)
        return np.vecdot(weights, C) + np.vecdot(multipliers, f)

    def joint_reduction(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
        weights, multipliers = self.solve(*left)
        return weights @ right[0].T + multipliers @ right[1].T

"""Correlation matrices of a design, with their derivatives R_j = ∂R / ∂ log ℓ_j for the likelihood.

Symmetric matrices are column-major, as LAPACK wants them, and only their lower triangle counts.
With slopes, each point has d + 1 consecutive rows: its value, then its partial derivatives.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.linalg.blas import dsymm

from simopt.kriging.arrays import Array
from simopt.kriging.kernel_forms import Kernel, distances

CACHED_ENTRIES = 16_000
"""Kernels are evaluated in blocks of this size, whose temporaries stay in the processor's cache."""

Derivatives = Callable[[Array, Array], tuple[Array, Array]]
"""(P, α) -> tr(P R_j) as (d,) and R_j α as (n, d). P must be zero above its diagonal."""


def _strips(n: int, depth: int = 1) -> Iterator[slice]:
    """Runs of rows that cut a triangle, `depth` entries thick, into cached blocks."""
    start = 0
    while start < n:
        stop = min(start + max(CACHED_ENTRIES // ((n - start) * depth), 4), n)
        yield slice(start, stop)
        start = stop


def lower_triangle(kernel: Kernel, Z: Array) -> Array:
    R = np.zeros((len(Z), len(Z)))
    for strip in _strips(len(Z)):
        R[strip, strip.start :] = kernel.matrix(Z[strip], Z[strip.start :])
    return R.T


def _by_rows(block: Callable[[Array], Array], A: Array, columns: int) -> Array:
    step = max(CACHED_ENTRIES // max(columns, 1), 1)
    if len(A) <= step:
        return block(A)
    R = np.empty((len(A), columns))
    for start in range(0, len(A), step):
        R[start : start + step] = block(A[start : start + step])
    return R


def cross(kernel: Kernel, A: Array, B: Array) -> Array:
    return _by_rows(lambda rows: kernel.matrix(rows, B), A, len(B))


def quick_cross(kernel: Kernel, A: Array, B: Array) -> Array:
    """`cross` with h² = a'a - 2a'b + b'b as one matrix product, where that loses under two digits of ρ."""
    norms = np.vecdot(A, A)
    if not kernel.smooth or norms.max() > 16:
        return cross(kernel, A, B)
    right = np.vstack([-2 * B.T, np.ones(len(B)), np.einsum("ij,ij->i", B, B)])

    def block(left: Array) -> Array:
        squared = left @ right
        return kernel.correlation(np.sqrt(np.abs(squared, out=squared), out=squared))

    return _by_rows(block, np.column_stack([A, norms, np.ones(len(A))]), len(B))


def with_slopes(kernel: Kernel, A: Array, B: Array, length_scale: Array, left: bool, right: bool) -> Array:
    """Correlations in which the points of A (`left`), of B (`right`) or of both bring their slopes.

    With w = (a - b) / ℓ²:  cov(f(a), ∂_q f(b)) = g₁ w_q
                            cov(∂_p f(a), ∂_q f(b)) = g₁ δ_pq / ℓ_p² - g₂ w_p w_q.
    """
    if left and not right:
        return with_slopes(kernel, B, A, length_scale, False, True).T
    h = distances(A, B)
    w = (A[:, None] - B) / length_scale
    correlation, decay = kernel.correlation_and_decay(h)
    if left:
        blocks = _blocks(w, length_scale, correlation, decay, kernel.higher_decays(h)[0])
        return blocks.reshape(len(A) * blocks.shape[1], len(B) * blocks.shape[1])
    rows = np.concatenate([correlation[..., None], decay[..., None] * w], axis=2)
    return rows.reshape(len(A), len(B) * rows.shape[2])


def _blocks(w: Array, length_scale: Array, g0: Array, g1: Array, g2: Array) -> Array:
    m, n, d = w.shape
    blocks = np.empty((m, d + 1, n, d + 1))
    blocks[:, 0, :, 0] = g0
    for p in range(d):
        blocks[:, 0, :, p + 1] = first = g1 * w[..., p]
        blocks[:, p + 1, :, 0] = -first
        blocks[:, p + 1, :, 1:] = (-g2 * w[..., p])[..., None] * w
        blocks[:, p + 1, :, p + 1] += g1 / length_scale[p] ** 2
    return blocks


def differentiable(kernel: Kernel, X: Array, length_scale: Array, slopes: bool) -> tuple[Array, Derivatives]:
    """R, which the caller may overwrite, and the means to differentiate it."""
    Z = X / length_scale
    if slopes:
        R = with_slopes(kernel, Z, Z, length_scale, True, True)
        return R.copy().T, partial(_slope_derivatives, kernel, Z, length_scale, R)
    if kernel.smooth:
        return _by_matrix_products(kernel, Z)
    return lower_triangle(kernel, Z), partial(_by_strips, kernel, Z)


def _by_matrix_products(kernel: Kernel, Z: Array) -> tuple[Array, Derivatives]:
    """R_j = g₁ ∘ (z_j - z_j')². Expanding the square serves all inputs with two matrix products.

    The expansion cancels badly where g₁ is unbounded, so it is for smooth kernels only.
    """
    n, d = Z.shape
    if n * n <= CACHED_ENTRIES:
        R, G = kernel.correlation_and_decay(distances(Z, Z))
    else:
        R, G = np.zeros((n, n)), np.zeros((n, n))
        for strip in _strips(n):
            h = distances(Z[strip], Z[strip.start :])
            R[strip, strip.start :], G[strip, strip.start :] = kernel.correlation_and_decay(h)

    def derivatives(P: Array, alpha: Array) -> tuple[Array, Array]:
        powers = np.empty((n, 2 * d + 1), order="F")
        powers[:, 0], powers[:, 1 : d + 1], powers[:, d + 1 :] = 1.0, Z, Z * Z
        z, squares = powers[:, 1 : d + 1], powers[:, d + 1 :]
        G.ravel()[:: n + 1] = 0.0
        a = dsymm(1.0, G.T, powers * alpha[:, None], lower=1)
        b = dsymm(2.0, np.multiply(G.T, P, out=G.T), powers[:, : d + 1], lower=1)
        traces = b[:, 0] @ squares - np.vecdot(z.T, b[:, 1:].T)
        return traces, squares * a[:, :1] - 2 * z * a[:, 1 : d + 1] + a[:, d + 1 :]

    return R.T, derivatives


def _by_strips(kernel: Kernel, Z: Array, P: Array, alpha: Array) -> tuple[Array, Array]:
    n, d = Z.shape
    traces, products = np.zeros(d), np.zeros((d, n))
    for strip in _strips(n, d):
        block = kernel.scale_derivatives(Z[strip], Z[strip.start :])
        traces += 2 * (block.reshape(d, -1) @ P.T[strip, strip.start :].ravel())
        products[:, strip] += block @ alpha[strip.start :]
        products[:, strip.stop :] += alpha[strip] @ block[:, :, strip.stop - strip.start :]
    return traces, products.T


def _slope_derivatives(
    kernel: Kernel, Z: Array, length_scale: Array, R: Array, P: Array, alpha: Array
) -> tuple[Array, Array]:
    """Each g_k gains g_{k+1} (z_j - z_j')², and each factor 1 / ℓ_j² gains -2 times itself."""
    gaps, h = Z[:, None] - Z, distances(Z, Z)
    decay = kernel.decay(h)
    shifted = _blocks(gaps / length_scale, length_scale, decay, *kernel.higher_decays(h))
    blocks = R.reshape(shifted.shape)
    traces, products = np.empty(len(length_scale)), np.empty((len(R), len(length_scale)))
    for j, scale in enumerate(length_scale):
        derivative = shifted * gaps[:, None, :, j, None] ** 2
        derivative[:, j + 1] -= 2 * blocks[:, j + 1]
        derivative[..., j + 1] -= 2 * blocks[..., j + 1]
        derivative[:, j + 1, :, j + 1] += 2 * decay / scale**2
        matrix = derivative.reshape(R.shape)
        traces[j] = 2 * np.vdot(P.T, matrix) - P.diagonal() @ matrix.diagonal()
        products[:, j] = matrix @ alpha
    return traces, products

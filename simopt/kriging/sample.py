"""Observations: rows of results gathered into distinct points.

A point has q observations: its value alone (q = 1), or its value and d slopes (q = d + 1).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simopt.errors import InputError
from simopt.kriging import arrays
from simopt.kriging.arrays import Array, Indices
from simopt.kriging.noise import Noise

MAX_EQUATIONS = 10_000
"""Distinct points times q. A fit holds about four square matrices of this order: 3.2 GB."""


@dataclass(frozen=True)
class Observations:
    """What a process is conditioned on."""

    X: Array
    """(n, d)"""
    values: Array
    """(n, q)"""
    noise: Noise

    @property
    def has_slopes(self) -> bool:
        return self.values.shape[1] > 1

    def take(self, points: Indices) -> "Observations":
        return Observations(self.X[points], self.values[points], self.noise.take(points))

    def joined(self, other: "Observations") -> "Observations":
        X, values = np.vstack([self.X, other.X]), np.vstack([self.values, other.values])
        return Observations(X, values, self.noise.joined(other.noise))


@dataclass(frozen=True)
class PointMeans:
    """The means of the rows at each distinct point, in order of first appearance."""

    X: Array
    means: Array
    counts: Indices
    spread: Array
    """(n, q, q): the covariance of one row, as given or as the replications show it (0 for a single one)."""
    spread_given: bool

    def keeping(self, inputs: Indices) -> "PointMeans":
        if len(inputs) == self.X.shape[1]:
            return self
        kept = np.append(0, inputs + 1) if self.means.shape[1] > 1 else np.array([0])
        spread = self.spread[:, kept[:, None], kept]
        return PointMeans(self.X[:, inputs], self.means[:, kept], self.counts, spread, self.spread_given)


def gather(
    X: Array, y: Array, noise: Any, gradients: Any, slope_noise: Any, names: list[str] | None, unit: float
) -> PointMeans:
    """From the arguments of `Kriging.fit`, with the outputs as multiples of `unit`."""
    gradients = arrays.in_order(gradients, names, "gradients")
    slope_noise = arrays.in_order(slope_noise, names, "gradient_covariance")
    rows = (y[:, None] if gradients is None else np.column_stack([y, _slopes(gradients, X.shape)])) / unit
    given = _given_noise(noise, slope_noise, rows.shape, unit)
    first, point = distinct(X)
    n, q = len(first), rows.shape[1]
    check_size(n, q)
    if n == len(X):
        spread = np.zeros((n, q, q)) if given is None else given
        return PointMeans(X.copy(), rows.copy(), np.ones(n, np.intp), spread, given is not None)

    counts = np.bincount(point)
    weights = 1.0 if given is None else _precision_weights(given[:, 0, 0], point, counts)[:, None]
    # Differences from a point's first row are exactly zero when its replications agree.
    offsets = rows - rows[first].take(point, axis=0)
    shifts = _totals(offsets * weights, point) / counts[:, None]
    if given is None:
        offsets -= shifts.take(point, axis=0)
        spread = np.stack([_totals(offsets * column[:, None], point) for column in offsets.T], axis=1)
        spread /= np.maximum(counts - 1, 1)[:, None, None]
    else:
        spread = (
            _totals(given.reshape(len(X), -1) * weights**2, point).reshape(n, q, q) / counts[:, None, None]
        )
    return PointMeans(X[first], rows[first] + shifts, counts, spread, given is not None)


def check_positive(X: Array, y: Array, sample: PointMeans, transform: str | None) -> None:
    """The logarithm is taken of each point's mean, so single replications may be zero or less."""
    if transform == "log" and (bad := sample.means[:, 0] <= 0).any():
        at_point = (sample.X[bad.argmax()] == X).all(axis=1)
        remedy = "A lognormal model needs a positive mean at every point; give transform=None."
        arrays.refuse_rows(at_point & (y <= 0), y, "y", remedy)


def check_size(points: int, q: int) -> None:
    if points * q > MAX_EQUATIONS:
        what = f"{points:,} distinct points" + (f" with gradients ({points * q:,} equations)" * (q > 1))
        raise InputError(
            f"{what} exceed the limit of {MAX_EQUATIONS:,} equations. "
            "Fit a subset, or round X so that near neighbours become replications."
        )


def _totals(columns: Array, point: Indices) -> Array:
    return np.column_stack([np.bincount(point, column) for column in columns.T])


def distinct(X: Array) -> tuple[Indices, Indices]:
    """The first row of each distinct point, and the point of each row."""
    if len(X) > 1000:
        # Sorting one blend of the columns is several times faster, and right unless two points share a blend.
        blend = np.sum([column * np.sqrt(np.pi + j) for j, column in enumerate(X.T)], axis=0)
        first, point = _runs(blend[:, None], np.argsort(blend))
        if np.array_equal(X[first].take(point, axis=0), X):
            return first, point
    elif len(set(X[:, 0].tolist())) == len(X):  # The first input tells all the rows apart.
        return np.arange(len(X)), np.arange(len(X))
    return _runs(X, np.lexsort(X.T))


def _runs(keys: Array, order: Indices) -> tuple[Indices, Indices]:
    """`distinct`, given an order that brings equal rows together."""
    ordered = keys.take(order, axis=0)
    starts = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    first = np.minimum.reduceat(order, starts.nonzero()[0])
    point = np.empty(len(keys), np.intp)
    point[order] = first.argsort().argsort()[starts.cumsum() - 1]
    return np.sort(first), point


def _precision_weights(variance: Array, point: Indices, counts: Indices) -> Array:
    """Weights ∝ 1 / variance that average 1 at each point; exact rows, if any, share all the weight."""
    least = np.full(len(counts), np.inf)
    np.minimum.at(least, point, variance)
    weights = np.divide(least[point], variance, out=np.ones_like(variance), where=variance > 0)
    return weights * (counts / np.bincount(point, weights))[point]


def _slopes(gradients: Any, shape: tuple[int, ...]) -> Array:
    slopes = arrays.numbers(gradients, "gradients")
    if slopes.shape != shape and not (slopes.ndim == 1 and 1 in shape and slopes.size == np.prod(shape)):
        raise InputError(f"gradients needs the shape of X, {shape}, but has shape {slopes.shape}.")
    return slopes.reshape(shape)


def _given_noise(
    noise_variance: Any, gradient_covariance: Any, shape: tuple[int, ...], unit: float
) -> Array | None:
    """The covariance of each row's value and slopes, if the user states any of it."""
    if noise_variance is None and gradient_covariance is None:
        return None
    rows, q = shape
    noise = np.zeros((rows, q, q))
    if gradient_covariance is not None:
        _fill_gradient_noise(noise, arrays.numbers(gradient_covariance, "gradient_covariance") / unit / unit)
    if noise_variance is not None:
        variance = arrays.numbers(noise_variance, "noise_variance")
        if variance.shape not in ((), (rows,), (rows, 1)):
            raise InputError(
                f"noise_variance needs one number, or one for each of the {rows} rows, "
                f"but has shape {variance.shape}."
            )
        arrays.refuse_rows(variance < 0, variance, "noise_variance", "A variance cannot be negative.")
        noise[:, 0, 0] = variance.ravel() / unit / unit
    if q > 1:
        scale = np.sqrt(np.abs(np.einsum("ijj->ij", noise))) + 1e-150
        correlation = noise / scale[:, :, None] / scale[:, None, :]
        asymmetry = np.abs(correlation - correlation.mT).max(axis=(1, 2))
        if (bad := (np.linalg.eigvalsh(correlation)[:, 0] < -1e-6) | (asymmetry > 1e-6)).any():
            raise InputError(
                f"gradient_covariance in row {bad.argmax()} (counting from 0) is not a covariance: "
                "it must be symmetric and positive semidefinite, with no negative variance."
            )
    return noise


def _fill_gradient_noise(noise: Array, covariance: Array) -> None:
    rows, d = len(noise), noise.shape[1] - 1
    if d == 0:
        raise InputError("gradient_covariance describes gradients, but none were given.")
    if covariance.shape in ((), (rows, d)) or (d == 1 and covariance.shape == (rows,)):
        np.einsum("ijj->ij", noise)[:, 1:] = covariance.reshape(-1, d) if covariance.ndim else covariance
    elif covariance.shape == (rows, d, d):
        noise[:, 1:, 1:] = covariance
    elif covariance.shape == noise.shape:
        noise[:] = covariance
    else:
        raise InputError(
            f"gradient_covariance has shape {covariance.shape}. Give one variance, variances {(rows, d)}, "
            f"covariances {(rows, d, d)}, or {noise.shape} for y and the gradient together, y first."
        )

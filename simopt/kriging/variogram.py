"""Isotropic variograms: the estimate from data, and a model fitted to it."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np

from simopt.errors import InputError, unknown
from simopt.kriging import arrays
from simopt.kriging.arrays import Array
from simopt.kriging.kernel_forms import distances
from simopt.kriging.kernels import Kernel, kernel_named

Estimator = Literal["matheron", "cressie-hawkins"]
ESTIMATORS = get_args(Estimator)
_PAIRS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class EmpiricalVariogram:
    """One entry for each distance class that holds a pair of points."""

    distance: Array
    """The mean distance of the pairs."""
    semivariance: Array
    pairs: Array
    estimator: str


@dataclass(frozen=True)
class Variogram:
    """A variogram model, which gives the semivariance when called with a distance.

    γ(r) = nugget + variance (1 - ρ(r / length_scale)) for r > 0, and γ(0) = 0.
    The fields are arguments of `Kriging`: `Kriging(**dataclasses.asdict(variogram))`.
    """

    kernel: str | Kernel
    length_scale: float
    variance: float
    nugget: float = 0.0
    exponent: float | None = None

    def __call__(self, distance: Any) -> Array:
        r = np.asarray(distance, dtype=float)
        shape = kernel_named(self.kernel, self.exponent).variogram(r.ravel() / self.length_scale)
        return np.where(r > 0, self.nugget + self.variance * shape.reshape(r.shape), 0.0)


def empirical_variogram(
    X: Any, y: Any, estimator: str = "matheron", *, bins: int | None = None, max_distance: float | None = None
) -> EmpiricalVariogram:
    """Estimate the semivariance of the output at each distance between points.

    Over the N pairs in each of `bins` equal classes of distance, with Δ the difference in y:

    matheron          γ = mean(Δ²) / 2
    cressie-hawkins   γ = mean(|Δ|^½)⁴ / (2 (0.457 + 0.494 / N))

    By default every pair counts, in 4 to 20 classes. Pairs of rows at one location are left out.
    """
    if estimator not in ESTIMATORS:
        raise unknown("variogram estimator", estimator, ESTIMATORS)
    points = arrays.table(X)
    values = arrays.outputs(y, len(points))
    if bins is None:
        bins = int(np.clip(len(points) // 2, 4, 20))
    if not isinstance(bins, Integral) or not 1 <= bins <= 10_000:
        raise InputError(f"bins must be a whole number from 1 to 10,000, not {bins!r}.")
    step = _PAIRS_AT_ONCE // len(points) + 1
    starts = range(0, len(points), step)
    if max_distance is None:
        max_distance = max(distances(points[i : i + step], points[i:]).max() for i in starts)
    power = 2.0 if estimator == "matheron" else 0.5
    totals = np.zeros((3, bins))
    for i in starts:
        r = np.triu(distances(points[i : i + step], points[i:]))
        kept = (r > 0) & (r <= max_distance)
        gaps = np.abs(values[i : i + step, None] - values[i:])[kept]
        # The nudge keeps a distance that lies on a boundary, as on a grid, in one class in any units.
        classes = (r[kept] / max_distance * bins * (1 - 1e-9)).astype(int)
        totals += [np.bincount(classes, weights, bins) for weights in (None, r[kept], gaps**power)]
    pairs, distance, moment = totals[:, totals[0] > 0]
    if not len(pairs):
        raise InputError("A variogram needs two different points no further apart than max_distance.")
    mean = moment / pairs
    semivariance = mean / 2 if estimator == "matheron" else mean**4 / (2 * (0.457 + 0.494 / pairs))
    return EmpiricalVariogram(distance / pairs, semivariance, pairs, estimator)


def fit_variogram(
    empirical: EmpiricalVariogram,
    kernel: str | Kernel = "exponential",
    *,
    length_scale: float | None = None,
    variance: float | None = None,
    nugget: float | None = None,
    exponent: float | None = None,
) -> Variogram:
    """Fit a variogram model to an empirical variogram by weighted least squares.

    This minimises Σ N_k / r_k² (γ(r_k) - estimate_k)² over the parameters that are not given.
    The weights favour short distances, which decide the kriging weights. The model is linear in variance
    and nugget, so only the length scale and the exponent are searched, on grids that zoom in.
    """
    family, r = kernel_named(kernel), empirical.distance

    def best_for(shape: Kernel, scale: float) -> tuple[float, float, float]:
        return _levels(shape.variogram(r / scale), empirical, variance, nugget)

    if length_scale is None and kernel in ("power", "nugget"):
        length_scale = 1.0  # It has no effect that the variance does not have.
    if exponent is None and family.exponent_range is not None:
        scale = {"length_scale": length_scale, "variance": variance, "nugget": nugget}
        fits = [
            fit_variogram(empirical, kernel, exponent=float(candidate), **scale)
            for candidate in np.linspace(*family.exponent_range, 38)
        ]
        return min(fits, key=lambda fit: _weights(empirical) @ (fit(r) - empirical.semivariance) ** 2)
    shape = kernel_named(kernel, exponent)
    if length_scale is None:
        low, high = (r[0] / 3, 10 * r[-1]) if shape.has_sill else (r[0] / 1e3, r[0] / 10)
        for _ in range(4):
            grid = np.geomspace(low, high, 21)
            k = int(np.argmin([best_for(shape, scale)[0] for scale in grid]))
            length_scale, low, high = float(grid[k]), grid[max(k - 1, 0)], grid[min(k + 1, 20)]
    assert length_scale is not None
    return Variogram(kernel, length_scale, *best_for(shape, length_scale)[1:], exponent)


def _weights(empirical: EmpiricalVariogram) -> Array:
    weights = empirical.pairs / empirical.distance**2
    return weights / weights.sum()


def _levels(
    shape: Array, empirical: EmpiricalVariogram, variance: float | None, nugget: float | None
) -> tuple[float, float, float]:
    """The error, variance > 0 and nugget ≥ 0 of the weighted regression of the estimates on `shape`."""
    w, target = _weights(empirical), empirical.semivariance
    least = 1e-12 * float(target.max()) or 1e-30
    if nugget is None:
        centered = shape - w @ shape
        if variance is not None:
            nugget = max(float(w @ (target - variance * shape)), 0.0)
        elif (spread := w @ centered**2) > 1e-12 * (w @ shape**2):
            slope = max(float(w @ (centered * target) / spread), 0.0)
            nugget = max(float(w @ (target - slope * shape)), 0.0)
        else:
            nugget = 0.0
    if variance is None:
        variance = max(float(w @ (shape * (target - nugget)) / max(float(w @ shape**2), 1e-300)), least)
    return float(w @ (nugget + variance * shape - target) ** 2), variance, nugget

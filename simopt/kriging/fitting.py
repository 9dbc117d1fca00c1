"""One fit with definite settings: transform, noise, parameters, then the system."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from simopt.errors import InputError
from simopt.kriging.arrays import Array, Indices
from simopt.kriging.estimation import Parameters, PooledReplications, estimate
from simopt.kriging.kernels import KERNELS, kernel_named
from simopt.kriging.noise_surface import LazyNoise, NoiseSurface, krige_noise, replication_noise
from simopt.kriging.process import StationaryProcess
from simopt.kriging.sample import PointMeans
from simopt.kriging.search import KERNEL_EVIDENCE
from simopt.kriging.settings import Settings
from simopt.kriging.transforms import TRANSFORMS

LEAST_DEGREES = 10
"""With fewer degrees of freedom in all, replications alone cannot estimate the noise."""


@dataclass(frozen=True)
class Fit:
    """A fitted model. It sees only the columns `inputs` of the user's X."""

    inputs: Indices
    transform: str | None
    parameters: Parameters
    process: StationaryProcess
    noise: LazyNoise
    """Of one replication, on the modelled scale, without the nugget."""


def fit_sample(settings: Settings, sample: PointMeans, start: Fit | None = None) -> Fit:
    transform = TRANSFORMS[settings.transform]
    settings, inputs = _resolve_inputs(settings, sample)
    sample = transform.forward(sample.keeping(inputs))
    q = sample.means.shape[1]
    if q > 1 and not kernel_named(settings.kernel).smooth:
        smooth = ", ".join(name for name, kernel in KERNELS.items() if kernel.smooth)
        raise InputError(f"The {settings.kernel} kernel cannot use gradients. Choose from: {smooth}.")
    if start is not None:
        settings, start = _resolve_start(settings, sample, inputs, start)

    earlier = start.parameters if start else None
    if (replications := _few_replications(settings, sample)) is not None:
        data = transform.observations(sample, np.zeros_like(sample.spread))
        pooled = estimate(settings, data, earlier, replications)
        found, noise = Parameters(pooled.covariance, pooled.trend), LazyNoise(NoiseSurface(pooled.noise(q)))
        row_noise = noise.surface.at(sample.X)
    else:
        if sample.spread.any():
            noise = LazyNoise(partial(krige_noise, sample, start.noise.warm_start() if start else None))
            row_noise = replication_noise(sample, noise)
        else:
            noise, row_noise = LazyNoise(NoiseSurface(np.zeros((q, q)))), sample.spread
            if settings.nugget == 0 and len(inputs):
                row_noise = _conflicts(sample)
        if sample.spread_given or sample.spread.any() or sample.counts.min() > 1:
            settings = replace(settings, nugget=settings.nugget or 0.0)  # The noise is accounted for.
        data = transform.observations(sample, row_noise)
        found = estimate(settings, data, earlier)
    process = found.given(transform.observations(sample, row_noise, found.noise(q)))
    return Fit(inputs, settings.transform, found, process, noise)


def _conflicts(sample: PointMeans) -> Array:
    """Noise for exact values that differ at points too close to tell apart, which no surface can follow."""
    noise, y = sample.spread.copy(), sample.means[:, 0]
    unit = (sample.X - sample.X[0]) / np.ptp(sample.X, axis=0).clip(1e-300)
    for a, b in KDTree(unit).query_pairs(1e-8):
        noise[[a, b], 0, 0] += (y[a] - y[b]) ** 2
    return noise


def _resolve_inputs(settings: Settings, sample: PointMeans) -> tuple[Settings, Indices]:
    """The inputs that the model sees: those with a given finite length scale, or else those that vary."""
    if len(sample.X) == 1 and (settings.length_scale is None or settings.variance is None):
        raise InputError(
            f"All {sample.counts[0]} row(s) lie at one location, and one sample point cannot show how the "
            "output changes. Add results at two or more different points."
        )
    scales = settings.length_scale
    if settings.influence_sd is not None:
        y = sample.means[:, 0]
        spread = float(np.std(np.log(y) if settings.transform else y, ddof=1)) or 1.0
        scales = np.full(sample.X.shape[1], settings.influence_sd * spread)
    if scales is None:
        return settings, (sample.X[0] != sample.X).any(axis=0).nonzero()[0]
    inputs = np.isfinite(scales).nonzero()[0]
    return replace(settings, length_scale=scales[inputs]), inputs


def _resolve_start(
    settings: Settings, sample: PointMeans, inputs: Indices, start: Fit
) -> tuple[Settings, Fit | None]:
    """A start is of use only if its parameters mean the same. An estimated kernel is one of them."""
    if start.transform != settings.transform or not np.array_equal(start.inputs, inputs):
        return settings, None
    kernel = start.process.covariance.choice
    exact = not settings.nugget and not sample.spread.any()
    usable = kernel in list(KERNEL_EVIDENCE) and (kernel_named(kernel).smooth or sample.means.shape[1] == 1)
    if settings.any_kernel and exact and usable:
        settings = replace(settings, kernel=kernel)
    return settings, start if kernel == settings.kernel else None


def _few_replications(settings: Settings, sample: PointMeans) -> PooledReplications | None:
    """A few stray replications join the likelihood, where the scatter of all the points helps them."""
    degrees = sample.counts - 1.0
    if sample.spread_given or not 0 < degrees.sum() < LEAST_DEGREES or settings.nugget is not None:
        return None
    kernel = kernel_named(settings.kernel)
    by_likelihood = settings.estimation != "variogram" and kernel.is_definite(sample.X.shape[1])
    squares = float(degrees @ sample.spread[:, 0, 0])
    if not by_likelihood or settings.kernel == "nugget" or squares == 0 or sample.means.shape[1] > 1:
        return None
    return PooledReplications(sample.counts.astype(float), float(degrees.sum()), squares)

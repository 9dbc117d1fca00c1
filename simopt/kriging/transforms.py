"""The scale on which the output is modelled."""

from dataclasses import replace

import numpy as np

from simopt.kriging.arrays import Array
from simopt.kriging.noise import IndependentNoise
from simopt.kriging.process import StationaryProcess
from simopt.kriging.sample import Observations, PointMeans


class Identity:
    """The output itself."""

    def forward(self, sample: PointMeans) -> PointMeans:
        return sample

    def observations(self, sample: PointMeans, noise: Array, nugget: Array | float = 0.0) -> Observations:
        """The means of a sample on this scale, given the covariance of one row and a nugget."""
        blocks = noise / sample.counts[:, None, None] + nugget
        return Observations(sample.X, sample.means, IndependentNoise(blocks))

    def backward(self, values: Array) -> Array:
        return values

    def mean(self, mean: Array, variance: Array, multiplier: Array | float) -> Array:
        return mean

    def gradient(self, process: StationaryProcess, X: Array) -> Array:
        """Of `mean`."""
        return process.gradient(X)

    def covariance(self, covariance: Array, left_mean: Array, right_mean: Array) -> Array:
        return covariance


class Logarithm(Identity):
    """The logarithm of the mean output, so that predictions estimate the mean and not the median."""

    def forward(self, sample: PointMeans) -> PointMeans:
        """log ȳ and ∇ȳ / ȳ, with the covariance J S J' of the delta method."""
        y, (n, q) = sample.means[:, :1], sample.means.shape
        means = np.column_stack([np.log(y), sample.means[:, 1:] / y])
        J = np.tile(np.eye(q), (n, 1, 1))
        J[:, 1:, 0] = -means[:, 1:]
        J /= y[:, :, None]
        return replace(sample, means=means, spread=J @ sample.spread @ J.mT)

    def observations(self, sample: PointMeans, noise: Array, nugget: Array | float = 0.0) -> Observations:
        """If ȳ is lognormal with relative variance v, log ȳ has variance s² = log(1 + v), bias -s²/2."""
        noise = noise / sample.counts[:, None, None]
        relative = noise[:, :1, :1]
        noise = noise * np.divide(
            np.log1p(relative), relative, out=np.ones_like(relative), where=relative > 0
        )
        noise += nugget
        values = sample.means.copy()
        values[:, 0] += noise[:, 0, 0] / 2
        return Observations(sample.X, values, IndependentNoise(noise))

    def backward(self, values: Array) -> Array:
        return np.exp(values)

    def mean(self, mean: Array, variance: Array, multiplier: Array | float) -> Array:
        """exp(ŷ + variance/2 - m), the unbiased predictor (Cressie, 1993), with m held within ±variance.

        That is where m lies for ordinary variograms. A length scale far longer than the design leaves the
        trend undetermined, and then m could carry the prediction far outside its own interval.
        """
        return np.exp(mean + variance / 2 - np.clip(multiplier, -variance, variance))

    def gradient(self, process: StationaryProcess, X: Array) -> Array:
        mean, variance = process.moments(X)
        multiplier = process.multiplier(X)
        held = np.sign(multiplier) * (np.abs(multiplier) > variance)
        weights = np.column_stack([0.5 - held, np.abs(held) - 1])
        return self.mean(mean, variance, multiplier)[:, None] * process.gradient(X, weights)

    def covariance(self, covariance: Array, left_mean: Array, right_mean: Array) -> Array:
        """mean_a mean_b (exp(c_ab) - 1)"""
        return left_mean * right_mean * np.expm1(covariance)


TRANSFORMS = {None: Identity(), "log": Logarithm()}

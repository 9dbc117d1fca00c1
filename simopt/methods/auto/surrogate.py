"""The model of one output's mean: a link, a noise model and a Gaussian process, fitted together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simopt.methods.auto.domain import Domain
from simopt.methods.auto.fitting import Targets, fit_prior
from simopt.methods.auto.ledger import INDEPENDENT, Observation
from simopt.methods.auto.link import Link
from simopt.methods.auto.noise import Noise
from simopt.methods.auto.posterior import Posterior, Slopes
from simopt.methods.auto.prior import Prior, rippled_bowl
from simopt.methods.auto.uneven import Unevenness, UnevenPrior
from simopt.problem.variables import Array

_MOST_SLOPES = 160


class Surrogate:
    """Output 0 is the loss, and output k the excess over the kth constraint. Predictions are on the link's
    scale.

    previous  an earlier model of this output, from whose parameters the fit sets out
    refit     if false, those parameters are kept and only the data are new
    restarts  the chance of also fitting from a fixed start, lest the parameters be stuck at a poor peak
    rotate    whether to work along the principal axes of the points, which suits a narrow valley
    scatter   whether noise is expected though no replications show it; the nugget then stands for it
    start     where the fit sets out from without `previous`
    """

    def __init__(
        self,
        domain: Domain,
        observations: Sequence[Observation],
        output: int,
        previous: "Surrogate | None" = None,
        *,
        refit: bool = True,
        restarts: float = 0.2,
        rotate: bool = False,
        scatter: bool = False,
        start: Prior | None = None,
    ) -> None:
        self.domain, self.observations, self.output = domain, observations, output
        self._scatter = scatter
        self.unit = np.array([each.unit for each in observations])
        self.features = domain.features(self.unit)
        self.means = np.array([each.means[output] for each in observations])
        self._middle, self._frame = _frame(self.features, rotate)
        self._x = self.inputs(self.unit)
        self.limit = _limit(self.means) if output else np.inf

        levels = self.means if previous is None else self._levels(previous)
        self.noise: Noise | None = previous.noise if previous and not refit else None
        if self.noise is None and any(each.variances[output] > 0 for each in observations):
            self.noise = Noise(observations, output, self.features, previous.noise if previous else None)
        self._pattern = self.noise.among(observations, self.features) if self.noise else None
        self._sigma = self.standard_errors = np.zeros(len(levels))
        if self.noise and self._pattern is not None:
            self._sigma = self.noise.spread(self.features)
            self.standard_errors = self._sigma * np.sqrt(self._pattern.diagonal())
        errors = self.standard_errors[np.argsort(levels)[: 1 + len(levels) // 4]]
        self.link: Link = Link(self.means, 4 * float(np.median(errors)), self.limit)
        self.prior: Prior = self._choose_prior(previous, refit, restarts, start, levels)
        self.link.set_bend(self.prior.bend)
        self.posterior: Posterior = self._condition(levels)
        if refit:
            self.posterior = self.posterior.retuned()
            self.prior = self.posterior.prior

    def _levels(self, previous: "Surrogate") -> Array:
        """The previous model's smoothed means for the observations it had, and the raw means for the rest."""
        known = dict(zip(previous.observations, previous.levels, strict=True))
        return np.array([known.get(each, each.means[self.output]) for each in self.observations])

    def _targets(self, bend: float) -> Targets:
        self.link.set_bend(bend)
        slopes = self.link.slope(self.means)
        scales = slopes * self._sigma
        noise = None if self._pattern is None else self._pattern * np.outer(scales, scales)
        # The least value is the link's origin, and left in would reward ever sharper bends.
        return Targets(self.link(self.means), noise, np.log(np.minimum(slopes, _second_largest(slopes))))

    def _choose_prior(
        self, previous: "Surrogate | None", refit: bool, restarts: float, start: Prior | None, levels: Array
    ) -> Prior:
        earlier = previous.prior if previous else None
        if self.noise is None and self._scatter:
            fitted = self._fit(None, 0, [np.eye(len(levels))])
            return replace(fitted, variances=np.r_[fitted.variances[:4], fitted.nugget + fitted.extra[0]])
        if self.noise is None and earlier is None:
            return self._fit(start, 0, [])
        if self.noise is None:
            return earlier if earlier and not refit else self._fit(earlier, restarts, [])
        self.link.set_bend(earlier.bend if earlier else 0.5)
        scales = self._sigma * np.sqrt(self.noise.total) * self.link.slope(levels.clip(self.link.origin))
        unevenness = Unevenness(self._x, scales)
        if refit or not isinstance(earlier, UnevenPrior):
            earlier = self._fit(earlier, restarts, [unevenness.against(self._x)(self._x)])
        return UnevenPrior(earlier.length_scales, earlier.variances, earlier.bend, unevenness=unevenness)

    def _fit(self, start: Prior | None, restarts: float, extra: list[Array]) -> Prior:
        warm = fit_prior(self._x, self._targets, start, extra, evaluations=10 if start and restarts else 40)
        if not start or not restarts or (draw := self.domain.rng.random()) > restarts:
            return warm
        start = rippled_bowl(self._x.shape[1]) if draw < restarts / 2 else None
        return min(warm, fit_prior(self._x, self._targets, start, extra, 20), key=lambda prior: prior.cost)

    def _condition(self, levels: Array) -> Posterior:
        """As in a generalised linear model, noisy means enter through the link's tangent at the fitted level.

        So it is the mean that is linked, and noise, however skewed, averages out on the original scale.
        """
        leeway = 4 * self.standard_errors
        for _ in range(2 if self.noise else 1):
            anchors = np.clip(levels, self.means - leeway, self.means + leeway).clip(self.link.origin)
            slopes = self.link.slope(anchors)
            self._scales = slopes * self._sigma
            noise = self.prior.nugget * np.eye(len(anchors))
            if self._pattern is not None:
                noise += self._pattern * np.outer(self._scales, self._scales)
            z = self.link(anchors) + slopes * (self.means - anchors)
            posterior = Posterior(self.prior, self._x, z, noise)
            self.levels: Array = self.link.inverse(posterior.fitted())
            levels = self.levels
        gradients = self._gradients(slopes) if self.output == 0 else None
        return posterior.with_slopes(gradients) if gradients else posterior

    def _gradients(self, link_slopes: Array) -> Slopes | None:
        """The simulator's own slopes at the lowest points, as many as keep the system small."""
        ordered = ~self.domain.categorical
        given = [
            (i, s[:, ordered])
            for i in np.argsort(self.levels)
            if (s := self.observations[i].slopes) is not None
        ]
        given = given[: max(2, _MOST_SLOPES // self.domain.dimension)]
        if not given:
            return None
        rows, means = np.array([i for i, _ in given]), np.array([each.mean(axis=0) for _, each in given])
        owners, axes = np.nonzero(np.isfinite(means))
        if not means[owners, axes].any():
            return None
        lengths = np.linalg.norm(self._frame[axes], axis=1)
        stretch = link_slopes[rows[owners]] / lengths
        noise = np.zeros((len(axes), len(axes)))
        if self.noise and self._pattern is not None:
            squares = np.array([each.var(axis=0) * len(each) / self._sigma[i] ** 2 for i, each in given])
            freedom = max(sum(len(each) - 1 for _, each in given), 1)
            pooled = np.where(np.isfinite(squares), squares, 0).sum(axis=0) / freedom / self.noise.total
            scales = stretch * self._sigma[rows[owners]] * np.sqrt(pooled[axes])
            noise = self._pattern[np.ix_(rows[owners], rows[owners])] * np.outer(scales, scales)
            noise *= axes[:, None] == axes
        return Slopes(
            self._x[rows[owners]], self._frame[axes] / lengths[:, None], means[owners, axes] * stretch, noise
        )

    def inputs(self, unit: Array) -> Array:
        return (self.domain.features(unit) - self._middle) @ self._frame

    def mean(self, unit: Array) -> Array:
        return self.posterior.mean(self.inputs(unit))

    def predict(self, unit: Array) -> tuple[Array, Array]:
        """The mean and its standard deviation."""
        mean, variance, _ = self.posterior.project(self.inputs(unit))
        return mean, np.sqrt(variance)

    def margin(self, unit: Array) -> Array:
        """By how many standard deviations a constraint holds."""
        mean, std = self.predict(unit)
        return (self.link(self.limit) - mean) / std

    def error_of_difference(self, one: Observation, other: Observation) -> float:
        """The standard error of the difference between two observations' means, by the noise model."""
        if self._pattern is None or one not in self.observations or other not in self.observations:
            return 0.0
        pair = [self.observations.index(one), self.observations.index(other)]
        weights = self._sigma[pair] * np.array([1, -1])
        return float(np.sqrt(abs(weights @ self._pattern[np.ix_(pair, pair)] @ weights)))

    def future_noise(self, unit: Array, mean: Array, block: int, count: int) -> "FutureNoise":
        """The noise of new observations at `unit`, each on the first `count` seeds of `block`."""
        size, noise = len(unit), self.noise
        with_old = np.zeros((len(self.observations), size))
        if noise is None:
            return FutureNoise(lambda _: np.zeros(size), np.full(size, self.prior.nugget), with_old)
        features, levels = self.domain.features(unit), self.link.inverse(mean)
        scales = noise.spread(features) * self.link.slope(levels.clip(self.link.origin))

        def shared(index: int | None) -> Array:
            if index is None:
                return noise.shared(features[:1], features[:1])[0] * scales**2 / count
            return noise.shared(features[[index]], features)[0] * scales[index] * scales / count

        if block != INDEPENDENT and (old := [i for i, o in enumerate(self.observations) if o.block == block]):
            seeds = np.maximum([self.observations[i].count for i in old], count)
            with_old[old] = noise.shared(self.features[old], features) * np.outer(
                self._scales[old] / seeds, scales
            )
        own = self.prior.nugget + noise.total * scales**2 / count - shared(None)
        return FutureNoise(shared, own, with_old)


def fit_outputs(
    domain: Domain, observations: Sequence[Observation], previous: Sequence[Surrogate], **options: Any
) -> list[Surrogate]:
    """The model of the loss, then that of each output constraint."""
    return [
        Surrogate(domain, observations, k, previous[k] if previous else None, **options)
        for k in range(len(observations[0].means))
    ]


class FutureNoise(NamedTuple):
    shared: Callable[[int | None], Array]
    """The covariances that common seeds give one observation with each; for None, each with itself."""
    own: Array
    """The variance of the rest."""
    with_old: Array
    """The covariances with the noise of the observations already made."""


def _frame(features: Array, rotate: bool) -> tuple[Array, Array]:
    """The shift and the matrix that take the points onto [-1, 1], along their principal axes if `rotate`."""
    axes = np.eye(features.shape[1])
    if rotate:
        centered = features - features.mean(axis=0)
        axes = np.linalg.eigh(centered.T @ centered)[1]
    low, high = (features @ axes).min(axis=0), (features @ axes).max(axis=0)
    reach = np.maximum(high - low, 0.02 * (high - low).max() or 1.0) / 2
    return axes @ (low + high) / 2, axes / reach


def _second_largest(values: Array) -> float:
    return float(np.partition(values, -2)[-2] if len(values) > 1 else values[0])


def _limit(excesses: Array) -> float:
    """Zero, unless results sit exactly on the limit, as with "lost <= 0": those must count as safe."""
    if (excesses == 0).sum() < 2:
        return 0.0
    return float(excesses[excesses > 0].min() / 2) if (excesses > 0).any() else 1.0

"""The objective and each limit as one number a replication, with a model of it around the centre."""

import numpy as np
from scipy.special import ndtr, ndtri

from simopt.methods.local import settings
from simopt.problem.constraints import OutputConstraint
from simopt.problem.measures import Objective
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array


class Response:
    """A number of which less is better. Its statistic is the mean or, given `quantile`, that quantile.

    A limit holds where the statistic is at most 0. One on a probability is restated as a quantile of the
    margin, since a yes or no hardly ever differs between two nearby points. If the margin is a count, that
    is done only `despite_ties`.
    """

    moves = False
    """Whether `values` gives other numbers for the same results as the search goes on."""

    def __init__(
        self, source: Objective | OutputConstraint, samples: list[Sample], despite_ties: bool = False
    ) -> None:
        self.source, self.quantile, self._margin_sign, self._edge = source, None, 0.0, 0.0
        measure = source.measure if isinstance(source, Objective) else source.averaged
        self._measure, margins = measure, [sample.margin(measure) for sample in samples]
        if measure.level is not None and isinstance(source, Objective):
            self.quantile = 1 - measure.level if source.maximize else measure.level
        elif margins[0] is not None:
            seen = np.concatenate([each for each in margins if each is not None])
            if despite_ties and (seen == seen.round()).all():
                self._edge = 0.5 if measure.formula.is_strict else -0.5  # Halfway between yes and no.
            if despite_ties or (seen.all() and len(np.unique(seen)) > len(seen) / 4):
                upper = not source.maximize if isinstance(source, Objective) else source.at_most
                self._margin_sign = 1.0 if upper else -1.0
                if isinstance(source, OutputConstraint):
                    self.quantile = float(
                        np.clip(1 - source.limit if upper else source.limit, 1e-3, 1 - 1e-3)
                    )
        self.unit = 1.0
        sizes = np.abs(np.concatenate([self.values(each) for each in samples]))
        self.unit = float(np.quantile(sizes[sizes > 0], 0.1, method="lower")) if sizes.any() else 1.0
        self._position, self._slope = np.zeros((2, 0))
        self.noisy, self._repeats = False, 0
        self.forget()

    @property
    def is_mean(self) -> bool:
        return not (self.quantile or self._margin_sign)

    @property
    def may_vary(self) -> bool:
        """Whether it is noisy, or has been repeated too seldom to tell."""
        return self.noisy or not (self._measure.known or self._repeats >= settings.RECENT_LEVELS)

    def values(self, sample: Sample) -> Array:
        if self._margin_sign and (margin := sample.margin(self._measure)) is not None:
            return self._margin_sign * (margin - self._edge) / self.unit
        if isinstance(self.source, Objective):
            return self.source.sign * sample.measure(self._measure) / self.unit
        return self.source.excess(sample.output(self.source.output)) / self.unit

    def follow(self, samples: list[Sample]) -> None:
        """Note the latest results, before their `values` are read."""

    def forget(self) -> None:
        self._results, self._owners = np.zeros(0), np.zeros(0, np.intp)
        # These have an entry for each call of `record`.
        self._positions, self._slopes = np.zeros((2, 0, len(self._position)))
        self._shifts, self._shift_variances, self._freshness = np.zeros((3, 0))
        self._refresh()

    def restart(self, sample: Sample) -> None:
        """Keep nothing but these results, which are at the centre."""
        self.forget()
        self.record(self.values(sample))

    def record(self, values: Array, position: Array | None = None) -> None:
        """Note results on new seeds at a position, by default the centre."""
        if len(values):
            kept, owners = slice(-settings.MOST_LEVELS, None), np.full(len(values), len(self._shifts))
            self._results, self._owners = (
                np.r_[self._results, values][kept],
                np.r_[self._owners, owners][kept],
            )
            self._positions = np.vstack([self._positions, self._position if position is None else position])
            self._shifts, self._shift_variances = np.r_[self._shifts, 0], np.r_[self._shift_variances, 0]
            self._slopes = np.vstack([self._slopes, np.nan * self._slope])
            self._freshness = np.r_[self._freshness, 1]
            self._refresh()

    def fade(self, factor: float) -> None:
        self._freshness *= max(factor, 0.1)

    def locate(self, position: Array, slope: Array) -> None:
        """The centre has moved. Results elsewhere are carried to it along the slope, and count for less."""
        if not len(self._position):
            self._positions = np.tile(position, (len(self._positions), 1))
            self._slopes = np.nan * self._positions
        if slope.any():
            self._slopes = np.where(np.isnan(self._slopes), slope, self._slopes)
        self._position, self._slope = position, slope
        self._refresh()

    def shift(self, change: float, variance: float) -> None:
        """An order or a choice has changed, with this effect."""
        self._shifts += change
        self._shift_variances += variance + (settings.SHIFT_ERROR * change) ** 2
        self._refresh()

    def _refresh(self) -> None:
        # By the trapezoid rule. The more the two slopes differ, the less it can be trusted.
        moves, earlier = (
            self._position - self._positions,
            np.where(np.isnan(self._slopes), self._slope, self._slopes),
        )
        parts, bends = moves * (self._slope + earlier) / 2, moves * (self._slope - earlier) / 2
        doubts = self._shift_variances + settings.SHIFT_ERROR**2 * (
            parts.sum(axis=1) ** 2 + np.sum(parts**2, axis=1)
        )
        doubts += settings.BEND_ERROR**2 * bends.sum(axis=1) ** 2
        self._at_center = self._results + (self._shifts + parts.sum(axis=1))[self._owners]
        # The error of a shift is shared by all the results before it, so it does not average out.
        doubts = 2 * np.arange(len(self._owners), 0, -1) * doubts[self._owners]
        paired, squares = np.diff(self._owners) == 0, np.diff(self._results) ** 2 / 2
        self._weights = freshness = self._freshness[self._owners].clip(1e-100)
        for _ in range(2):
            noise = (
                np.average(squares[paired], weights=self._weights[1:][paired] + 1e-200)
                if paired.any()
                else 0.0
            )
            self._weights = freshness * (
                noise / (noise + doubts) if noise else doubts == doubts.min(initial=np.inf)
            )
        self.spread = float(np.sqrt(noise))
        """The standard deviation of one result at the centre."""
        self.noisy, self._repeats = self.noisy or bool(noise), max(self._repeats, paired.sum())

    @property
    def count(self) -> int:
        """What the results are worth, in results at the present centre."""
        return round(self._weights.sum())

    @property
    def skewness(self) -> float:
        recent = self._at_center[-max(settings.RECENT_LEVELS, len(self._at_center) // 2) :]
        if not self.is_mean or len(recent) < 10 or not self.spread or not recent.std():
            return 0.0
        return float(np.mean(((recent - recent.mean()) / recent.std()) ** 3))

    @property
    def level(self) -> float:
        """The statistic at the centre."""
        if self.quantile is None:
            return float(np.average(self._at_center, weights=self._weights))
        order, weights = np.argsort(self._at_center), self._weights
        ranks = np.cumsum(weights[order]) - weights[order] / 2
        found = np.interp(self.quantile * weights.sum(), ranks, self._at_center[order])
        # Few results do not reach far into the tail.
        normal = np.average(self._at_center, weights=weights) + ndtri(self.quantile) * self.spread
        trust = min(weights.sum() * min(self.quantile, 1 - self.quantile) / 2, 1)
        return float(trust * found + (1 - trust) * normal)

    def error(self, more: int = 0) -> float:
        """The standard error of `level`, after so many more results."""
        count, share = self._weights.sum() + more, self.quantile
        if share is None or not self.spread:
            return float(self.spread / np.sqrt(count))
        density = np.exp(-(ndtri(share) ** 2) / 2) / np.sqrt(2 * np.pi) / self.spread
        if self._weights.sum() * min(share, 1 - share) > 4:
            density = min(density, self._density(self.level, self.spread / 3))
        return float(np.sqrt(share * (1 - share) / count) / density)

    def _density(self, at: float, width: float) -> float:
        kernel = np.exp(-(((self._at_center - at) / width) ** 2) / 2) / np.sqrt(2 * np.pi) / width
        return max(float(np.average(kernel, weights=self._weights)), 0.02 / max(width, self.spread))

    def differences(self, values: Array, references: Array) -> Array:
        """Paired differences whose mean is the change of the statistic."""
        plain = values - references
        if not (self.quantile or self._margin_sign) or np.isnan(plain).all() or not self.spread:
            return plain
        # A quantile changes as do the results that lie near it.
        width = max(settings.QUANTILE_WIDTH * self.spread, np.sqrt(np.nanmean(plain**2)))
        at = self.level if self.quantile else float(np.clip(0, *np.quantile(self._at_center, [0.1, 0.9])))
        return (ndtr((values - at) / width) - ndtr((references - at) / width)) / self._density(at, width)

    def relevance(self, values: Array) -> Array:
        """How large the slopes may be on seeds that gave these results."""
        if self.quantile and self.spread:
            return np.exp(
                -np.minimum(((values - self.level) / settings.QUANTILE_WIDTH / self.spread) ** 2 / 2, 50)
            )
        if self.spread and self.skewness > settings.SKEWED:
            return (values - np.quantile(self._at_center, 0.1)).clip(0) + self.spread / 10
        return np.ones(len(values))

    @property
    def estimate(self) -> float:
        """The objective at the centre, in the user's units."""
        assert isinstance(self.source, Objective)
        if self._margin_sign:
            return float(np.average(self._margin_sign * self._at_center > 0, weights=self._weights))
        return self.in_user_units(self.level)

    def shown(self, plan: Point) -> float:
        """The objective at a plan near the centre, for the progress. No decision rests on it.

        Early on `level` is that of one or two seeds. Earlier results flatter the plan if they are carried
        along a slope that flattens, and lag behind it if they are not, so both count by half.
        """
        if self._measure.known:
            return float(self._measure.exact([plan])[0])
        enough = self._weights.sum() ** 2 >= settings.SHOWN_LEVELS * np.sum(self._weights**2)
        if enough or not (self.is_mean and self.noisy):
            return self.estimate
        carried = self._at_center[-settings.SHOWN_LEVELS :].mean()
        as_seen = np.average(self._results, weights=self._freshness[self._owners].clip(1e-100))
        return self.in_user_units(float(carried + as_seen) / 2)

    def in_user_units(self, value: float) -> float:
        assert isinstance(self.source, Objective)
        return self.source.sign * value * self.unit

"""A history's replications in the form that a kriging model is fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simopt.errors import InputError, suggest
from simopt.kriging import Kriging
from simopt.problem.history import History
from simopt.problem.sample import Sample
from simopt.problem.variables import Array, Real


@dataclass(frozen=True)
class TrainingData:
    """A row per replication, those of one point together."""

    features: Array
    """A row per point."""
    counts: NDArray[np.intp]
    rows: Array
    """The output, then its slopes along the features if gradients are used."""
    weights: Array | None = None

    @classmethod
    def of(cls, history: History, samples: list[Sample], weight: str | None, slopes: bool) -> "TrainingData":
        features = history.problem.space.encode([sample.point for sample in samples])
        counts = np.array([sample.count for sample in samples])
        rows = np.concatenate([sample.values for sample in samples])[:, None]
        if slopes and (gradients := _feature_gradients(history, samples)) is not None:
            rows = np.hstack([rows, gradients])
        return cls(features, counts, rows, None if weight is None else _weights(samples, weight))

    @cached_property
    def point_of_row(self) -> NDArray[np.intp]:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def means(self) -> Array:
        """(points, columns): the means, or with weights the ratio estimates R = Σ w y / Σ w."""
        return self._point_means(self.rows * self._shares)

    @cached_property
    def replications(self) -> Array:
        """The rows; with weights R + w (y - R) / w̄, whose mean is R and whose spread is the ratio's."""
        if self.weights is None:
            return self.rows
        means = self.means[self.point_of_row]
        return means + self._shares * (self.rows - means)

    @cached_property
    def _shares(self) -> Array | float:
        if self.weights is None:
            return 1.0
        weights = self.weights[:, None]
        average = self._point_means(weights)[self.point_of_row]
        return np.divide(weights, average, out=np.ones_like(weights), where=average > 0)

    def _point_means(self, rows: Array) -> Array:
        return np.add.reduceat(rows, self.counts.cumsum() - self.counts) / self.counts[:, None]

    @property
    def has_slopes(self) -> bool:
        return self.rows.shape[1] > 1

    def take(self, rows: NDArray[np.intp]) -> "TrainingData":
        """With each row replaced by the given one of the same point."""
        return replace(
            self, rows=self.rows[rows], weights=None if self.weights is None else self.weights[rows]
        )

    def without(self, points: NDArray[np.intp]) -> "TrainingData":
        kept = np.ones(len(self.counts), dtype=bool)
        kept[points] = False
        rows = self.take(np.flatnonzero(kept[self.point_of_row]))
        return replace(rows, features=self.features[kept], counts=self.counts[kept])

    def fit(self, kriging: Kriging, start: Kriging | None = None, averages: bool = False) -> Kriging:
        """`kriging` fitted to the replications, or only to their `averages`."""
        X = self.features if averages else self.features[self.point_of_row]
        rows = self.means if averages else self.replications
        return kriging.fit(X, rows[:, 0], gradients=rows[:, 1:] if self.has_slopes else None, start=start)


def _feature_gradients(history: History, samples: list[Sample]) -> Array | None:
    """None unless every replication has a slope for every variable."""
    space = history.problem.space
    if space.categorical.any():
        return None
    logs = [isinstance(variable, Real) and variable.log for variable in space.variables.values()]
    blocks = []
    for sample in samples:
        if (gradients := sample.gradients) is None or not np.isfinite(gradients).all():
            return None
        # ∂y/∂log x = x ∂y/∂x
        blocks.append(gradients * np.where(logs, np.array(sample.point, dtype=float), 1.0))
    return np.vstack(blocks)


def _weights(samples: list[Sample], name: str) -> Array:
    weights = np.concatenate([sample.output(name) for sample in samples])
    if np.isnan(weights).all():
        raise InputError(f"weight: there is no output {name!r}. {suggest(name, samples[0].output_names)}")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"weight: the output {name!r} must be zero or more in every replication.")
    return weights

"""A plan together with its case, as the input of one surrogate: the settings, the condition and the draw."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simopt.problem.history import History
from simopt.problem.sample import Sample
from simopt.problem.space import Point, Space
from simopt.problem.variables import Array, Categorical, Real
from simopt.surrogates.encoding import Encoding
from simopt.surrogates.observations import (
    INDEPENDENT,
    Observation,
    PendingObservation,
    Rows,
    observations_of,
    pooled,
)
from simopt.tables.columns import unused_names

_REACH = 4.0
"""A feature's range, in standard deviations each way."""


class CaseSpace:
    """Reads the history as observations in that space. A block is `size` consecutive seeds."""

    def __init__(self, history: History, size: int) -> None:
        self.history, self.inputs, self.size = history, history.problem.inputs, size
        self.features = self.inputs.draws.features if self.inputs.draws else np.empty((1, 0))
        self.center = np.zeros(self.features.shape[1])
        self._conditions, declared = len(self.inputs.weights), history.problem.space.declared
        further: list[Categorical | Real] = (
            [Categorical(range(self._conditions))] if self._conditions > 1 else []
        )
        further += [Real(-_REACH, _REACH)] * self.features.shape[1]
        names = unused_names([f"case_{j}" for j in range(len(further))], declared)
        self.space = Space({**declared, **dict(zip(names, further, strict=True))})

    @cached_property
    def columns(self) -> list[int]:
        """Those of the encoded columns that change with the case."""
        conditions = np.arange(self._conditions + 1)
        plan = np.full(self.history.problem.space.dimension, 0.5)
        rows = self.rows(plan, conditions % self._conditions, self.center + conditions[:, None])
        return np.flatnonzero(np.ptp(Encoding(self.space)(rows), axis=0)).tolist()

    def rows(self, plans: Array, conditions: ArrayLike, features: Array) -> Array:
        """Unit rows. Each argument has one entry, or one for each row."""
        parts = [np.atleast_2d(plans), (np.atleast_2d(features) / _REACH / 2 + 0.5).clip(0, 1)]
        if self._conditions > 1:
            parts.insert(1, (np.reshape(conditions, (-1, 1)) + 0.5) / self._conditions)
        count = max(np.size(conditions), *map(len, parts))
        return np.hstack([np.broadcast_to(each, (count, each.shape[1])) for each in parts])

    def _row(self, plan: Array, case: int) -> Array:
        _, condition, draw = self.inputs.address(case)
        return self.rows(plan, condition, self.features[draw])[0]

    def _block(self, seed: int) -> int:
        return seed // self.size if self.history.problem.common_random_numbers else INDEPENDENT

    def observations(self, confirmations: bool) -> list[Observation]:
        """One for each plan, case and block. With `confirmations`, those replications count too."""
        history = self.history
        plans = dict.fromkeys(point for each in history.confirmations for point in each.sizes)
        fresh = [history.sample("confirm", point) for point in plans] if confirmations else []
        found = [each for sample in history.samples for each in self._split(sample, is_fresh=False)]
        found += [each for sample in fresh if sample.count for each in self._split(sample, is_fresh=True)]
        observed, places = [each for each, _ in found], [place for _, place in found]
        return pooled(history, observed, places) if observed else []

    def _split(self, sample: Sample, is_fresh: bool) -> Iterator[tuple[Observation, tuple[Sample, Rows]]]:
        problem = self.history.problem
        unit, allowed = (
            problem.space.to_unit([sample.point])[0],
            bool(problem.space.allows([sample.point])[0]),
        )
        groups: dict[tuple[int, int], list[int]] = {}
        seeds, cases = np.divmod(sample.streams, self.inputs.case_count)
        for row, (seed, case) in enumerate(zip(seeds.tolist(), cases.tolist(), strict=True)):
            groups.setdefault((case, INDEPENDENT if is_fresh else self._block(seed)), []).append(row)
        parts = [(block, np.array(members)) for (_, block), members in groups.items()]
        found = observations_of(problem, sample, unit, allowed, parts)
        for (case, _), (_, rows), each in zip(groups, parts, found, strict=True):
            point, place = (*sample.point, case), self._row(unit, case)
            yield replace(each, point=point, unit=place, streams=seeds[rows]), (sample, rows)

    def pending(self) -> list[PendingObservation]:
        counts: dict[tuple[Point, int, int], int] = {}
        for point, purpose, stream in self.history.pending:
            seed, case = divmod(stream, self.inputs.case_count)
            if purpose == "search":
                counts[point, case, self._block(seed)] = counts.get((point, case, self._block(seed)), 0) + 1
        unit = self.history.problem.space.to_unit
        return [
            PendingObservation((*point, case), self._row(unit([point])[0], case), block, count)
            for (point, case, block), count in counts.items()
        ]

"""True means, for scoring alone: from the simulator's formula if it has one, else from fresh replications."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simopt.engine.streams import generator
from simopt.errors import InputError
from simopt.problem.definition import Problem
from simopt.problem.feasible import feasible_sample
from simopt.problem.history import History
from simopt.problem.outputs import read_outputs
from simopt.problem.question import Question
from simopt.problem.sample import Sample
from simopt.problem.simulator import Simulator
from simopt.problem.space import Point, Space
from simopt.problem.variables import Array, Categorical, Real, Variable
from simopt.runs.sampler import Sampler


class Score(NamedTuple):
    mean: float
    variance: float
    """The variance of `mean`: zero unless it is estimated."""
    feasible: bool


@dataclass(frozen=True)
class Truth:
    """The true means of `problem`. Without a formula, each is the mean of `replications` fresh ones."""

    simulator: Simulator
    problem: Problem
    replications: int
    seed: int
    timeout: float | None = None

    @cached_property
    def has_formula(self) -> bool:
        space = self.problem.space
        return self._by_formula(space.from_unit(feasible_sample(space, 1, generator(0)))[0]) is not None

    @property
    def is_exact(self) -> bool:
        return self.has_formula or self.problem.deterministic

    def at(self, points: Sequence[Point], common_random_numbers: bool = True) -> list[Score]:
        """All runs are scored on the same streams, so the scores' own noise largely cancels between them."""
        return [self._score(sample) for sample in self._samples(points, common_random_numbers)]

    def objectives_at(self, points: Sequence[Point]) -> tuple[Array, NDArray[np.bool_]]:
        """A row of the true objectives for each point, and whether it meets the limits."""
        samples, measures = self._samples(points, True), [each.measure for each in self.problem.objectives]
        values = [[each.estimate(sample.measure(each)) for each in measures] for sample in samples]
        return np.reshape(values, (-1, len(measures))), np.array([s.excess == 0 for s in samples], dtype=bool)

    def _samples(self, points: Sequence[Point], common_random_numbers: bool) -> list[Sample]:
        found = {point: self._by_formula(point) for point in dict.fromkeys(points)}
        if rest := [point for point, sample in found.items() if sample is None]:
            problem = replace(self.problem, common_random_numbers=common_random_numbers)
            count = 1 if problem.deterministic else self.replications
            samples = Sampler(self.simulator, problem, self.timeout).simulate(rest, count, self.seed)
            found |= dict(zip(rest, samples, strict=True))
        return [sample for point in points if (sample := found[point])]

    def _by_formula(self, point: Point) -> Sample | None:
        """The true means, as if one replication had given them."""
        simulator, problem = self.simulator, self.problem
        if simulator.true_mean is None:
            return None
        returned = simulator.true_mean(problem.space.for_simulator(point), **simulator.parameters)
        if returned is None:
            return None
        means = read_outputs(
            returned, problem.space.names, simulator.output or Question.of(problem).lone_name
        )
        history = History(replace(problem, warm_start=()))
        history.add("score", point, 0, means)
        for measure in history.problem.measures.values():
            # The means of the outputs settle the mean of a linear formula, and nothing else.
            if measure.level or not measure.formula.is_linear or not {*measure.formula.outputs} <= {*means}:
                return None
        return history.sample("score", point)

    def _score(self, sample: Sample) -> Score:
        if not sample.count:
            return Score(math.nan, math.nan, False)
        variance = sample.variance / sample.count if sample.count > 1 else 0.0
        return Score(sample.estimate, variance, sample.excess == 0)

    def optimum(self) -> float | None:
        """The simulator's own optimum, if it is also the optimum of this problem."""
        simulator, problem = self.simulator, self.problem
        same_aim = problem.output == simulator.output or simulator.output is None
        if simulator.optimum is None or not same_aim or problem.maximize != simulator.maximize:
            return None
        if (known := simulator.optimum(**simulator.parameters)) is None:
            return None
        x, mean = known
        usual = (
            Space(simulator.variables, (), problem.parameters).variables
            if simulator.variables
            else problem.space.variables
        )
        if not all(
            name in usual and _within(ours, usual[name]) for name, ours in problem.space.variables.items()
        ):
            return None
        try:
            point = problem.space.point(x)
        except InputError:
            return None
        if not problem.space.allows([point]).all():
            return None
        return float(mean) if not problem.output_constraints or self.at([point])[0].feasible else None


def _within(inner: Variable, outer: Variable) -> bool:
    if isinstance(inner, Real) and isinstance(outer, Real):
        return outer.low <= inner.low and inner.high <= outer.high and outer.step in (None, inner.step)
    if not isinstance(inner, Categorical):
        return False
    try:
        for choice in inner.choices:
            outer.coerce(choice)
    except InputError:
        return False
    return True

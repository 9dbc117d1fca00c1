"""CMA-ES on common random numbers, through the library `cmaes`: the yardstick for many variables.

- The covariance is full up to 40 variables, and diagonal beyond. A point is mirrored at the bounds and then
  rounded. One that breaks a constraint is not simulated, and ranks last.
- Under limits, points are ranked by the objective plus a multiple of each limit's excess. It finds a noisy
  limit slowly, and on a small budget ends well inside it. A quantile objective is refused.
- The run-off is among the last centre, the average of the last quarter, the last best point and the first
  centre. Under limits, three safer points join in.
- The search is local. Without common random numbers, raise `replications` or `population`.
"""

import math
from functools import cached_property
from itertools import compress
from statistics import NormalDist
from typing import Any

import numpy as np
from pydantic import Field

from simopt.confirmation.proposals import earlier_plan
from simopt.methods.base import EVERY_NEED
from simopt.methods.baselines import PATIENCE, continued
from simopt.methods.replicated import Evaluator, Replicated, merit_order
from simopt.problem.constraints import OutputConstraint
from simopt.problem.definition import Problem
from simopt.problem.feasible import feasible_sample
from simopt.problem.history import History
from simopt.problem.requests import Answer, Request, Steps
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array

_MOST_FOR_FULL_COVARIANCE = 40
"""With more variables a diagonal covariance is learnt, since a full one takes too many generations."""
_AVERAGED_SHARE = 0.25
"""The last generations, whose centres are averaged into one of the finalists."""
_MEMORY, _NOISE_MEMORY = 8, 30
"""The generations over which each output's level and spread are averaged, and its noise is measured."""
_PROPORTIONAL_GAIN, _INTEGRAL_GAIN = 0.4, 0.03
"""How a limit's multiplier follows its excess, in standard errors: at once, and in each generation."""
_MOST_EXCESS, _MOST_INTEGRAL = 5.0, 10.0
"""Caps on that excess and on its sum, so that a multiplier falls soon after a long way to a limit."""
_GENERATIONS, _LARGEST_POPULATION = 100, 500
"""After 100 + d generations noise, not distance, holds the search back: more budget makes them larger."""
_RAREST = 1e-4
"""A limit on a probability nearer than this to 0 or 1 steers the search as this one does."""
_SAFETY = 1.0
"""The standard errors by which the search and the run-off aim inside a noisy limit."""


class CmaEs(Replicated):
    """Covariance matrix adaptation, directly on the simulator; a generation shares its random numbers."""

    name = "cma-es"
    seed_check = "early"
    handles = EVERY_NEED | {"baseline(...) in a formula"}

    replications: int | None = Field(None, ge=1)
    """Replications of each point of a noisy simulator, on new seeds in each generation. By default 1."""
    population: int | None = Field(None, ge=4, le=10_000)
    """Points in a generation. By default 4 + 3 ln(variables), and more for many workers or replications."""
    step_size: float = Field(0.15, gt=0, le=1)
    """The standard deviation of the first generation, as a share of each variable's range."""

    def per_point(self, problem: Problem) -> int:
        return 1 if problem.deterministic else self.replications or 1

    def generation_size(self, problem: Problem) -> int:
        """The option `population`, or its default."""
        dimension, per_point = problem.space.dimension, self.per_point(problem)
        for_noise = 0 if problem.deterministic else problem.budget // per_point // (_GENERATIONS + dimension)
        larger = min(max(for_noise, problem.concurrency // per_point), _LARGEST_POPULATION)
        return self.population or max(4 + int(3 * math.log(dimension)), larger)

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        evaluator, rng = self.evaluator(problem, history), continued(rng, history)
        generations = _Generations(evaluator)
        yield from evaluator.simulate([problem.start] if problem.start else [])
        origin = first = _origin(history, rng)
        while evaluator.affordable:
            yield from generations.simulate([origin])
            yield from generations.evolve(self._strategy(problem, origin, rng))
            if not problem.deterministic and generations.leaders:
                origin = generations.leaders[-1]
            elif unvisited := evaluator.unvisited(1, rng):
                (origin,) = unvisited
            else:
                return (yield from evaluator.finish("space exhausted"))
        if problem.deterministic or not generations.leaders:
            return (yield from evaluator.finish("budget"))
        return (yield from generations.finish(first))

    def _strategy(self, problem: Problem, origin: Point, rng: np.random.Generator) -> Any:
        import cmaes  # It loads scipy.stats, which is slow.

        kind = cmaes.CMA if problem.space.dimension <= _MOST_FOR_FULL_COVARIANCE else cmaes.SepCMA
        centre, size = problem.space.to_unit([origin])[0], self.generation_size(problem)
        return kind(centre, self.step_size, seed=int(rng.integers(2**31)), population_size=size)


def _origin(history: History, rng: np.random.Generator) -> Point:
    """The answer of a smaller budget, or the best point known, or the centre, or any feasible point."""
    space, samples = history.problem.space, history.samples
    if earlier := earlier_plan(history):
        points = [earlier]
    elif samples:
        points = [sample.point for sample in sorted(samples, key=merit_order)]
    else:
        points = space.from_unit(np.full((1, space.dimension), 0.5))
    allowed = list(compress(points, space.allows(points)))
    while not allowed:
        points = space.from_unit(feasible_sample(space, 10, rng))
        allowed = [*compress(points, space.allows(points)), *space.known]
    return allowed[0]


def _mirrored(rows: Array) -> Array:
    """Into the unit cube. Clipping would leave plateaus outside it, on which the search drifts."""
    return 1 - np.abs(rows % 2 - 1)


class _Lagrangian:
    """The objective plus a multiple of each limit's excess, all in units of their spread in a generation.

    One seed cannot tell whether a limit is met, but it ranks the points. So the multipliers follow the excess
    over several generations, and rise until it is gone.
    """

    def __init__(self, problem: Problem, replications: int) -> None:
        self.noisy, self.common = not problem.deterministic, problem.common_random_numbers
        self._integral = np.ones(len(problem.output_constraints))
        self._deviations = math.sqrt(replications) * np.array([*map(_deviations, problem.output_constraints)])
        self._means: list[Array] = []
        self._spreads: list[Array] = []

    def merits(self, outcomes: Array) -> Array:
        """For rows of a loss and each limit's `_guide`."""
        if not len(self._integral):
            return outcomes[:, 0]
        memory = _MEMORY if self.noisy else 1
        self._means = [*self._means, outcomes.mean(axis=0)][-_NOISE_MEMORY:]
        self._spreads = [*self._spreads, outcomes.std(axis=0)][-memory:]
        spread, recent = np.mean(self._spreads, axis=0), np.array(self._means[-memory:])[:, 1:]
        error = np.hypot(spread[1:] / math.sqrt(len(outcomes)), recent.std(axis=0) / math.sqrt(memory))
        noise = self._noise(spread)[1:]
        inside = self.noisy * (self._deviations * noise + _SAFETY * error)
        gain = _INTEGRAL_GAIN * _standardised(recent.mean(axis=0) + inside, error)
        self._integral = np.clip(self._integral + gain, 0, _MOST_INTEGRAL)
        # An average of generations lags, and the search would swing about the limit.
        latest = _standardised(recent[-1] + inside, np.hypot(spread[1:], noise))
        multipliers = np.maximum(self._integral + _PROPORTIONAL_GAIN * latest, 0)
        return _ratio(outcomes - self._means[-1], spread) @ np.r_[1, multipliers]

    def _noise(self, spread: Array) -> Array:
        """Common seeds put the noise between one generation and the next, and others within each."""
        if not self.noisy or len(self._means) < 3:
            return np.zeros_like(spread)
        return np.diff(self._means, axis=0).std(axis=0) / math.sqrt(2) if self.common else spread


def _standardised(excess: Array, scale: Array) -> Array:
    return np.clip(np.where(scale > 0, _ratio(excess, scale), np.sign(excess)), -_MOST_EXCESS, _MOST_EXCESS)


def _deviations(limit: OutputConstraint) -> float:
    """How many standard deviations below zero a normal `_guide` must lie to meet the limit."""
    if limit.averaged.formula.margin is None:
        return 0.0
    allowed = limit.limit if limit.at_most else 1 - limit.limit
    return -NormalDist().inv_cdf(min(max(allowed, _RAREST), 1 - _RAREST))


def _guide(sample: Sample, limit: OutputConstraint) -> Array:
    """What ranks points under a limit. On one seed most points share an event, but not its margin."""
    margin = sample.margin(limit.averaged)
    if margin is None or not np.isfinite(margin).all():
        return np.asarray(limit.excess(sample.output(limit.output)))
    return margin if limit.at_most else -margin


def _ratio(values: Array, scales: Array) -> Array:
    return values / np.where(scales > 0, scales, np.inf)


class _Generations:
    """Simulates and ranks generations, and keeps what the end of a noisy run chooses from."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.history, self.space = evaluator, evaluator.history, evaluator.space
        self.centres: list[Array] = []
        self.leaders: list[Point] = []
        self.safest: list[Point] = []
        """Of each generation, the point that is furthest inside the limits."""
        known = [*self.history.samples, *(self.history[point] for point in self.history.failed_points)]
        self._stream = max((sample.next_stream for sample in known), default=0)

    @property
    def limits(self) -> tuple[OutputConstraint, ...]:
        """Only the first result tells how many entries a limit has."""
        return self.history.problem.output_constraints

    @cached_property
    def lagrangian(self) -> _Lagrangian:
        return _Lagrangian(self.history.problem, self.evaluator.replications)

    def evolve(self, strategy: Any) -> Steps[None]:
        """Until the budget is spent, or the generations have shrunk to one point or bring nothing new."""
        idle = 0
        while self.evaluator.affordable and idle < PATIENCE:
            self.centres.append(strategy.mean.copy())
            # The strategy is told the mirrored rows, or it would average a point with its own mirror image.
            rows = _mirrored(np.array([strategy.ask() for _ in range(strategy.population_size)]))
            tried = self.space.snap(rows)  # No random row meets an equation.
            points, spent = self.space.from_unit(tried), self.history.spent
            allowed = list(dict.fromkeys(compress(points, self.space.allows(points))))
            merits = self._judge((yield from self.simulate(allowed)))
            # Failures rank after results, and points that break a constraint after those.
            keys = np.array([merits.get(point, math.inf) for point in points]), self.space.violation(tried)
            strategy.tell([(rows[i], rank) for rank, i in enumerate(np.lexsort(keys))])
            idle = idle + 1 if self.history.spent == spent else 0
            if len(set(points)) == 1 or (idle and strategy.should_stop()):
                return

    def simulate(self, points: list[Point]) -> Steps[dict[Point, Array]]:
        """For each point with a result: a row for each replication, of its loss, excesses and guides."""
        if self.history.problem.deterministic:
            yield from self.evaluator.simulate(points)
            return self._outcomes(points, None)
        return (
            yield from self._on_new_seeds(points[: self.evaluator.affordable], self.evaluator.replications)
        )

    def _on_new_seeds(self, points: list[Point], count: int) -> Steps[dict[Point, Array]]:
        first = max([self._stream, *(self.history[point].next_stream for point in points)])
        self._stream = first + count
        yield [Request(point, count, first_stream=first) for point in points]
        return self._outcomes(points, first)

    def _outcomes(self, points: list[Point], first_stream: int | None) -> dict[Point, Array]:
        problem, found = self.history.problem, {}
        for sample in (self.history[point] for point in points):
            excesses = [limit.excess(sample.output(limit.output)) for limit in self.limits]
            guides = [_guide(sample, limit) for limit in self.limits]
            rows = np.column_stack([problem.sign * sample.values, *excesses, *guides])
            if len(rows := rows if first_stream is None else rows[sample.streams >= first_stream]):
                found[sample.point] = rows
        return found

    def _parts(self, rows: Array) -> list[Array]:
        return np.hsplit(rows, [1, 1 + len(self.limits)])

    def _judge(self, outcomes: dict[Point, Array]) -> dict[Point, float]:
        if not outcomes:
            return {}
        points, means = list(outcomes), np.array([rows.mean(axis=0) for rows in outcomes.values()])
        losses, _, guides = self._parts(means)
        merits = self.lagrangian.merits(np.hstack([losses, guides]))
        self.leaders.append(leader := points[int(merits.argmin())])
        if self.limits:
            self.safest.append(points[int(_ratio(guides, guides.std(axis=0)).max(axis=1).argmin())])
        if not self.history.problem.deterministic and self.history[leader].excess == 0:
            self.history.recommend(leader, self.history[leader].mean)
        return dict(zip(points, merits.tolist(), strict=True))

    def finish(self, origin: Point) -> Steps[Answer]:
        """Points of different generations had different seeds, so the finalists meet on new ones."""
        history, point = self.history, self.leaders[-1]
        spare = max(history.remaining - self.evaluator.confirmations, 0)
        finalists = self._finalists(origin)[: spare // 2]
        if len(finalists) > 1 and (
            outcomes := (yield from self._on_new_seeds(finalists, spare // len(finalists)))
        ):
            point = min(outcomes, key=lambda each: self._run_off_order(each, outcomes[each]))
        if history[point].excess > 0:
            return Answer(None, "no feasible point", closest=point)
        history.recommend(point, history[point].mean)
        return Answer((yield from self.evaluator.confirm(point)), "budget")

    def _finalists(self, origin: Point) -> list[Point]:
        recent = self.centres[-math.ceil(_AVERAGED_SHARE * len(self.centres)) :]
        centres = self.space.from_unit(self.space.snap(np.array([np.mean(recent, axis=0), recent[-1]])))
        # Earlier generations were wider, so their safest points lie further inside the limits.
        safe = [self.safest[int(share * (len(self.safest) - 1))] for share in (0.9, 0.6, 0.3) if self.safest]
        return list(
            dict.fromkeys([*compress(centres, self.space.allows(centres)), self.leaders[-1], *safe, origin])
        )

    def _run_off_order(self, point: Point, rows: Array) -> tuple[bool, float, float]:
        """First those that meet the limits with room to spare, by loss; then the others, by excess."""
        losses, excesses, _ = self._parts(rows)
        cautious = excesses.mean(axis=0) + _SAFETY * excesses.std(axis=0) / math.sqrt(len(rows))
        return self.history[point].excess > 0, float(np.maximum(cautious, 0).sum()), float(losses.mean())

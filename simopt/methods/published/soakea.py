"""Liu's (2009, table 7.1) simulation optimisation algorithm based on kriging and evolutionary algorithms.

The table `candidates` scores every combination of `kernels`, `trends` and `influence_sds`, and `corrections`
records the search. `schedule = [[1, 3], [2, 10]]` corrects every third generation for the first third of the
search, and then every tenth. No point is simulated twice, and the search ends when three corrections in a row
find nothing new. An equation in real variables needs a feasible start.

Liu's own choices are `influence_sds`, `choose_by = "aare"` and `keep = "first"`. On a noisy simulator the
model is stochastic kriging.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from simopt.designs import named_design, space_filling
from simopt.errors import InputError
from simopt.kriging.kernels import kernel_named
from simopt.methods.base import EVERY_NEED, refuse_many_choices
from simopt.methods.published.soakea_model import ErrorMeasure, LossModel, candidates, labels, validate
from simopt.methods.replicated import Evaluator, Replicated, merit_order
from simopt.problem.definition import Problem
from simopt.problem.feasible import feasible_sample
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps
from simopt.problem.sample import Sample
from simopt.problem.space import Space
from simopt.problem.variables import Array, Real
from simopt.search import EvolutionStrategy, Search, Swarm
from simopt.search.swarm import Topology
from simopt.surrogates.metamodel import Metamodel

Stage = tuple[PositiveFloat, Annotated[PositiveInt, Field(le=100_000)]]

_FEWEST_POINTS = 4
_PATIENCE = 3
"""Corrections in a row that find nothing new to simulate, after which the search has converged."""
_COLLAPSED = 1e-6


def _origin(space: Space) -> Array | None:
    """The unit row at which every variable is 0, even outside the bounds; None if there is no such row."""
    linear = [each for each in space.variables.values() if isinstance(each, Real) and not each.log]
    return np.hstack([each.to_unit([0]) for each in linear]) if len(linear) == space.dimension else None


class Soakea(Replicated):
    """Liu's SOAKEA: a swarm or evolution strategy on a kriging model, corrected at intervals."""

    name = "soakea"
    uses_concurrency = False
    seed_check = "spare"
    handles = EVERY_NEED - {"output constraints", "equalities among real variables"}

    design_points: int | None = Field(None, ge=_FEWEST_POINTS, le=5000)
    """The size of the initial design. By default 80, or 10 for each variable, within 40% of the budget."""
    validation_points: int | None = Field(None, ge=1)
    """How many of those are uniformly random, and held out to choose the model. By default a quarter."""
    kernels: tuple[str, ...] = Field(("matern52", "gaussian"), min_length=1)
    """The kernels among which the model is chosen."""
    trends: tuple[NonNegativeInt | Literal["none"], ...] = Field((0, 2), min_length=1)
    """The degrees of trend among which it is chosen; Liu's order is one more. "none" is a known mean of 0."""
    influence_sds: tuple[PositiveFloat, ...] = ()
    """Liu's length scales to choose among, in standard deviations of the output. By default, estimated."""
    choose_by: ErrorMeasure = "rmse"
    """The error on the held-out points: root mean square, or Liu's average absolute relative error."""
    algorithm: Literal["pso", "es"] = "pso"
    """The evolutionary algorithm that searches the model."""
    population: int = Field(10, ge=2, le=10_000)
    """Points in a generation."""
    population_from: Literal["random", "design"] = "random"
    """The first generation: random points, as in the paper, or the best simulated ones."""
    topology: Topology = "star"
    """Whom a particle follows: the best of the swarm (star) or of its two neighbours (ring)."""
    velocity_limit: float = Field(0.5, gt=0, le=1)
    """A particle's longest move, as a share of each variable's range."""
    model_evaluations: int | None = Field(None, ge=0)
    """Stop after this many evaluations of the model. By default, when the budget is spent."""
    schedule: tuple[Stage, ...] = Field(((1, 10), (1, 20)), min_length=1)
    """Stages as [share, generations]: during its share of the search, correct every so many generations."""
    correct: Literal["both", "positions", "bests", "velocities"] = "both"
    """What a correction simulates: the latest generation, the personal bests (or parents), or both.
    "velocities" takes Liu's words literally: each particle's position, and its velocity as if a point."""
    max_corrections: int | None = Field(None, ge=1)
    """Simulate only this many of them, the most promising. By default all."""
    max_points: int = Field(300, ge=_FEWEST_POINTS, le=5000)
    """The most points to which the model is fitted."""
    keep: Literal["best", "first"] = "best"
    """Which points it keeps beyond that. With "first", as in the paper, the model then stops changing."""

    @field_validator("kernels")
    @classmethod
    def _known(cls, kernels: tuple[str, ...]) -> tuple[str, ...]:
        for kernel in kernels:
            kernel_named(kernel)
        return kernels

    def fewest_points(self, problem: Problem) -> int:
        known = len({point for point, outputs in problem.warm_start if outputs is not None})
        size = self.design_points or problem.space.dimension + _FEWEST_POINTS
        return int(min(max(size - known, 0) + 1, problem.space.size))

    def _design_size(self, problem: Problem) -> int:
        d, within = problem.space.dimension, 2 * problem.budget // (5 * self.per_point(problem))
        return self.design_points or max(min(max(80, 10 * d), within), d + _FEWEST_POINTS)

    def check(self, problem: Problem) -> None:
        refuse_many_choices(problem)
        super().check(problem)
        size = self._design_size(problem)
        fitting = size - (self.validation_points or size // 4)
        if fitting < 3:
            raise InputError(
                f"validation_points must leave at least 3 of the {size} design points. Lower it."
            )
        degree = min(0 if trend == "none" else int(trend) for trend in self.trends)
        if (terms := math.comb(problem.space.dimension + degree, degree)) > min(fitting, self.max_points):
            raise InputError(
                f"A trend of degree {degree} has {terms} terms, more than the points to fit it to. Lower "
                "trends, or raise design_points and max_points."
            )
        if self.algorithm == "es" and (given := self.model_fields_set & {"topology", "velocity_limit"}):
            raise InputError(f"{min(given)} belongs to the algorithm 'pso'. Remove it.")
        if self.correct == "velocities" and (self.algorithm == "es" or _origin(problem.space) is None):
            raise InputError(
                'correct = "velocities" needs the algorithm "pso", and numbers on a linear scale as '
                'variables. Use "both".'
            )

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        evaluator = self.evaluator(problem, history)
        fitting, held_out = yield from self._design(problem, evaluator, rng)
        if not evaluator.unvisited(1, rng):
            return (yield from evaluator.finish("space exhausted"))
        if len(fitting) < 2 or not held_out:
            answer = yield from evaluator.finish("too few results")
            answer.warnings.append(
                "Too few design points gave a result to fit a model, so no search was made."
            )
            return answer
        options = candidates(self.kernels, self.trends, self.influence_sds)
        chosen, errors = validate(history, options, fitting, held_out, self.choose_by)
        surrogate = LossModel(evaluator, chosen, self.max_points, self.keep)
        reason = yield from self._evolve(self._first_generation(evaluator, rng), surrogate, evaluator)
        answer = yield from evaluator.finish(reason)
        answer.model = Metamodel(problem.space, surrogate.kriging)
        winner = next(row for row in errors if row["chosen"])
        answer.details = {
            "model": labels(chosen) | {"rmse": winner["rmse"], "aare": winner["aare"]},
            "model_points": len(surrogate.samples),
            "model_evaluations": surrogate.evaluations,
        }
        answer.tables = {"candidates": errors, "corrections": surrogate.corrections}
        return answer

    def _design(
        self, problem: Problem, evaluator: Evaluator, rng: np.random.Generator
    ) -> Steps[tuple[list[Sample], list[Sample]]]:
        """The samples to fit, and those to hold out. Earlier results count towards the design."""
        history, size = evaluator.history, self._design_size(problem)
        held = self.validation_points or size // 4
        yield from evaluator.simulate([problem.start] if problem.start else [])
        earlier = [sample.point for sample in history.samples] + history.failed_points
        if earlier:
            points = space_filling(problem.space, size - held - len(earlier), rng, earlier)
        else:
            points = named_design("latin", problem.space, size - held, rng)
        yield from evaluator.simulate(points)
        # Points that failed are made up for, so that a simulator with a bad region still gets its model.
        while (missing := size - len(history.samples)) > 0 and evaluator.affordable:
            if not (points := evaluator.unvisited(missing, rng)):
                break
            yield from evaluator.simulate(points)
        samples = history.samples
        if len(earlier) > size - held:
            samples = [samples[i] for i in rng.permutation(len(samples))[: max(size, self.max_points)]]
        split = len(samples) - max(len(samples) * held // size, 1)
        return samples[:split], samples[split:]

    def _first_generation(self, evaluator: Evaluator, rng: np.random.Generator) -> Search:
        start = feasible_sample(evaluator.space, self.population, rng)
        if self.population_from == "design":
            best = sorted(evaluator.history.samples, key=merit_order)[: len(start)]
            start[: len(best)] = evaluator.space.to_unit([sample.point for sample in best])
        if self.algorithm == "es":
            return EvolutionStrategy(start, rng)
        return Swarm(start, rng, self.topology, self.velocity_limit)

    def _evolve(self, search: Search, surrogate: LossModel, evaluator: Evaluator) -> Steps[str]:
        """Returns why it stopped. One point of the budget is kept for the last generation's best."""
        limit = math.inf if self.model_evaluations is None else self.model_evaluations
        allowance, generation, idle, reason = evaluator.affordable, 0, 0, "model evaluations spent"
        yield from surrogate.simulate(np.empty((0, evaluator.space.dimension)))
        if not limit:
            return reason
        while True:
            search.tell(surrogate.evaluate(search.ask()))
            if surrogate.evaluations >= limit:
                break
            budget_spent = 1 - evaluator.affordable / max(allowance, 1)
            done = surrogate.evaluations / limit if self.model_evaluations else budget_spent
            if generation and generation % self._interval(done) == 0:
                if evaluator.affordable <= 1 or idle >= _PATIENCE:
                    reason = "converged" if idle >= _PATIENCE else "budget"
                    break
                yield from self._correction(search, surrogate, evaluator)
                is_spread = np.ptp(search.rows, axis=0).max() > _COLLAPSED
                idle = 0 if is_spread and surrogate.corrections[-1]["corrected"] else idle + 1
            generation += 1
        yield from surrogate.simulate(search.kept[[np.argmin(search.kept_losses)]])
        return reason

    def _interval(self, done: float) -> int:
        ends = np.cumsum([share for share, _ in self.schedule])
        return self.schedule[int(np.searchsorted(ends[:-1], done * ends[-1], side="right"))][1]

    def _correction(self, search: Search, surrogate: LossModel, evaluator: Evaluator) -> Steps[None]:
        """Simulate, refit, and give the search the simulated losses, or else the new model's."""
        history, space = evaluator.history, evaluator.space
        both = np.vstack([search.rows, search.kept])
        if self.correct == "velocities":
            assert isinstance(search, Swarm)
            rows = np.vstack([search.rows, (_origin(space) + search.velocities).clip(0, 1)])
        else:
            rows = {"both": both, "positions": search.rows, "bests": search.kept}[self.correct]
        predicted, points = surrogate.predict(rows), space.from_unit(rows)
        promising = (i for i in np.argsort(predicted, kind="stable") if math.isfinite(predicted[i]))
        new = {points[i]: i for i in promising if points[i] not in history}
        most = min(self.max_corrections or len(new), evaluator.affordable - 1)
        yield from surrogate.simulate(rows[list(new.values())[:most]])
        surrogate.update()
        losses = surrogate.predict(both)
        # Under noise, the model's value pools the neighbours' replications and beats a point's own mean.
        if history.problem.deterministic:
            known = [history[point].loss if point in history else math.nan for point in space.from_unit(both)]
            losses = np.where(np.isnan(known), losses, known)
        search.revalue(losses[: len(search.rows)], losses[len(search.rows) :])

"""Optuna and CMA-ES as simopt methods, so that they get the same budget, seeds and scoring.

Each tries points with a fixed number of replications, spends the whole budget on its search, and recommends
the best sample mean among the points that meet the constraints.
"""

import warnings

import numpy as np

from simopt.methods.base import EVERY_NEED, Method, top_up
from simopt.problem.requests import Answer


class Peer(Method):
    handles = EVERY_NEED
    replications: int = 1

    def run(self, problem, history, rng):
        proposals = self.proposals(problem, history, int(rng.integers(1, 2**31)))
        # A peer may ask for a known point again, which is free; this bounds how often.
        for _, point in zip(range(5 * problem.budget // self.replications), proposals, strict=False):
            yield from top_up(history, [point], self.replications)
            if best := history.best():
                history.recommend(best.point, best.mean)
            if history.remaining < self.replications:
                break
        best = history.best()
        return Answer(best and best.point, "budget")


class Optuna(Peer):
    name = "optuna"
    sampler: str = "GPSampler"

    def proposals(self, problem, history, seed):
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        warnings.simplefilter("ignore")
        options = {"seed": seed}
        if problem.output_constraints:
            options["constraints_func"] = lambda trial: trial.user_attrs["excesses"]
        if self.sampler == "GPSampler":
            options["deterministic_objective"] = problem.deterministic
        study = optuna.create_study(sampler=getattr(optuna.samplers, self.sampler)(**options))
        while True:
            trial = study.ask()
            point = tuple(
                (trial.suggest_int if variable.step else trial.suggest_float)(
                    name, variable.low, variable.high
                )
                for name, variable in problem.space.variables.items()
            )
            yield point
            sample = history[point]
            excesses = [
                limit.excess(sample.output(limit.output).mean()) for limit in problem.output_constraints
            ]
            trial.set_user_attr("excesses", excesses)
            study.tell(trial, sample.loss)


class Cma(Peer):
    name = "cma"

    def proposals(self, problem, history, seed):
        import cma

        warnings.simplefilter("ignore")
        space, rng = problem.space, np.random.default_rng(seed)
        # The library needs two variables, so a problem with one gets an idle second.
        size = max(space.dimension, 2)
        while True:
            options = {"bounds": [0, 1], "seed": int(rng.integers(1, 2**31)), "verbose": -9}
            strategy = cma.CMAEvolutionStrategy(rng.uniform(0.25, 0.75, size), 0.25, options)
            while not strategy.stop():
                rows = strategy.ask()
                points = space.from_unit(np.array(rows)[:, : space.dimension])
                yield from points
                strategy.tell(rows, [history[p].loss + 1e6 * history[p].excess for p in points])

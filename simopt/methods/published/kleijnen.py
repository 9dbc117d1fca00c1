"""The designs in Kleijnen's (2007) review, and the quasi-random baseline that they are compared with.

Each design point gives one candidate, the farthest place in its Voronoi cell. One whose distance from the
design is under a fifth of the largest is dropped. On a deterministic simulator `bootstrap` is parametric (den
Hertog, Kleijnen and Siem 2006, Journal of the Operational Research Society 57, 400-409). Beyond 30 points
`jackknife` leaves out 30 groups, and beyond 100 both keep the parameters when they refit.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from simopt.analysis.bootstrap import parametric_variance, resampled_rows
from simopt.analysis.intervals import t_interval
from simopt.designs import DesignName
from simopt.methods.emulation.sequential import SequentialDesign, within
from simopt.methods.emulation.stage import Stage
from simopt.problem.history import History
from simopt.problem.requests import Request, Steps
from simopt.problem.sample import Sample
from simopt.problem.variables import Array
from simopt.surrogates.emulator import MANY_POINTS
from simopt.surrogates.training_data import TrainingData

_MOST_GROUPS = 30


class EqualEffortDesign(SequentialDesign):
    """Every point gets the same number of replications, or as many as reach the same relative precision."""

    precision: float | None = Field(None, gt=0)
    """Replicate a point until the half-width of its 95% interval is at most this share of its mean."""
    max_replications: int | None = Field(None, ge=2)
    """The most that `precision` may spend at one point; by default a tenth of the budget."""
    interpolate: bool = False
    """Fit ordinary kriging through the averages, as Kleijnen does, instead of stochastic kriging."""

    def simulate(self, history: History, requests: Sequence[Request]) -> Steps[None]:
        while requests:
            yield from super().simulate(history, requests)
            more = [Request(each.point, self._shortfall(history, history[each.point])) for each in requests]
            requests = within([each for each in more if each.replications > 0], history.remaining)

    def _shortfall(self, history: History, sample: Sample) -> int:
        """At most doubles a sample, since a small one may well overstate what is needed."""
        if self.precision is None or history.problem.deterministic or not sample.count:
            return 0
        wanted = 2 * sample.count
        values = TrainingData.of(history, [sample], self.weight, slopes=False).replications[:, 0]
        if sample.count > 1 and (allowed := self.precision * abs(values.mean())):
            low, high = t_interval(values)
            if (excess := (high - low) / 2 / allowed) <= 1:
                return 0
            wanted = math.ceil(sample.count * min(excess, math.sqrt(2)) ** 2)
        cap = self.max_replications or history.problem.budget // 10
        return min(wanted - sample.count, cap - sample.attempts)

    def _requests(self, stage: Stage, unit: Array) -> list[Request]:
        replications = self.usual_replications(stage.history.problem)
        return [Request(point, replications) for point in stage.pool.space.from_unit(unit)]


class QuasiRandom(EqualEffortDesign):
    """The baseline: the next point of a Sobol sequence, whatever the outputs are."""

    name: ClassVar[str] = "quasi-random"

    design: DesignName = "sobol"
    """The kind of initial design. With design_points equal to max_points it is the whole design."""

    def propose(self, stage: Stage, count: int) -> list[Request]:
        pool = stage.pool
        sites = pool.open_sites(pool.sites.unit[: len(pool.tried) + 2 * count + 16])
        return self._requests(stage, (sites or pool.gaps()).unit[:count])


class ResamplingDesign(EqualEffortDesign):
    """Among the gaps in the design, takes those where a resampled `variance` of the predictor is largest."""

    def variance(self, stage: Stage, features: Array) -> Array:
        raise NotImplementedError

    def propose(self, stage: Stage, count: int) -> list[Request]:
        gaps, nodes = stage.pool.gaps(), stage.pool.nodes[:256]
        if not len(gaps):
            return []
        at_gaps, at_nodes = np.split(self.variance(stage, (gaps + nodes).features), [len(gaps)])
        classic = stage.mse[: len(nodes)]
        peaks = nodes.unit[[at_nodes.argmax(), classic.argmax()]]
        stage.row |= {
            "resampled_mse": float(at_nodes.mean()),
            "resampled_excess": float(at_nodes.mean() - classic.mean()),
            "peak_distance": float(stage.pool.distances(peaks, peaks)[0, 1]),
        }
        return self._requests(stage, gaps.unit[np.argsort(-at_gaps, kind="stable")[:count]])


class Bootstrap(ResamplingDesign):
    """Van Beers and Kleijnen's design for random simulation: where the bootstrapped predictor varies most."""

    name: ClassVar[str] = "bootstrap"

    resamples: int = Field(50, ge=2, le=100_000)
    """Bootstrap samples at each step. Each is a fit."""

    def variance(self, stage: Stage, features: Array) -> Array:
        """Distribution-free; parametric while no replications differ, as in a deterministic simulation."""
        emulator, results = stage.emulator, stage.emulator.results
        keep = stage.points > MANY_POINTS or not self.refit
        if not ((np.diff(results.rows[:, 0]) != 0) & (np.diff(results.point_of_row) == 0)).any():
            if keep:
                return stage.kriging.predict(features, return_std=True)[1] ** 2
            return parametric_variance(stage.kriging, features, resamples=self.resamples, seed=stage.rng)
        samples = (results.take(resampled_rows(results.counts, stage.rng)) for _ in range(self.resamples))
        models = (emulator.refitted(sample, keep_parameters=keep) for sample in samples)
        return np.var([model.predict(features) for model in models], axis=0, ddof=1)


class Jackknife(ResamplingDesign):
    """Kleijnen and van Beers's design for deterministic simulation: where leaving points out matters most."""

    name: ClassVar[str] = "jackknife"

    def variance(self, stage: Stage, features: Array) -> Array:
        """Σ (J_i - J̄)² / n (n - 1), with pseudo-values J_i = n ŷ - (n - 1) ŷ_-i.

        Beyond 30 points, n is 30 and i runs over groups of points that are left out together.
        """
        if stage.points < 3:
            return stage.kriging.predict(features, return_std=True)[1] ** 2
        emulator, n = stage.emulator, min(stage.points, _MOST_GROUPS)
        keep = stage.points > MANY_POINTS or not self.refit
        subsets = (emulator.results.without(np.arange(i, stage.points, n)) for i in range(n))
        left_out = [emulator.refitted(subset, keep_parameters=keep).predict(features) for subset in subsets]
        return (n - 1) * np.var(left_out, axis=0)

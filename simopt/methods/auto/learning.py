"""Which noisy observations would teach the most about where the optimum is.

Each rival a of the incumbent b carries a regret, E max(0, f(b) - f(a)) · P(a is feasible). It shrinks with
the uncertainty about f(a) - f(b) and about each constraint at a. A candidate c scores

    Σ_a Σ_outputs  ∂regret(a) / ∂log variance · (the share of that variance which observing c removes)

An observation's noise is correlated with that of its block, and that enters the share: a difference on
common seeds counts for what it is worth. The best candidate is often not a rival, but a point to one side
that pins down the slope, or one already simulated.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from simopt.methods.auto.improvement import log_density, log_improvement
from simopt.methods.auto.surrogate import Surrogate
from simopt.problem.variables import Array

_RIVALS = 60


class Outlook:
    """One output's posterior at the candidates, of which the first is the incumbent."""

    def __init__(self, model: Surrogate, unit: Array) -> None:
        self.model, self.unit, self.x = model, unit, model.inputs(unit)
        self.mean, self.variance, self.whitened = model.posterior.project(self.x)
        if model.output:
            self.gain, doubt = model.link(model.limit) - self.mean, self.variance
        else:
            with_first = model.prior(self.x[:1], self.x)[0] - self.whitened[:, 0] @ self.whitened
            self.gain, doubt = self.mean[0] - self.mean, self.variance + self.variance[0] - 2 * with_first
        self.std = np.sqrt(np.maximum(doubt, 1e-14))

    def prepare(self, rivals: NDArray[np.intp], block: int, count: int) -> None:
        model = self.model
        self._shared, own, with_old = model.future_noise(self.unit, self.mean, block, count)
        self._observed = self.whitened + model.posterior.whiten_noise(with_old)
        explained = np.einsum("ij,ij->j", self._observed, self._observed)
        self._spread = np.maximum(model.prior.diagonal(self.x) + self._shared(None) - explained, 0) + own
        self._least = own
        rows = np.r_[0, rivals]
        cross = model.prior(self.x[rows], self.x) - self.whitened[:, rows].T @ self._observed
        self._cross = (cross[1:] if model.output else cross[1:] - cross[0]) / self.std[rivals, None]
        self._updates: list[Array] = []

    def shares(self) -> Array:
        return np.minimum(np.square(self._cross) / self._spread, 1)

    def take(self, index: int) -> None:
        """Condition on observing this candidate, whatever the outcome."""
        covariance = self.model.prior(self.x[[index]], self.x)[0] + self._shared(index)
        covariance -= self._observed[:, index] @ self._observed + sum(u[index] * u for u in self._updates)
        root = np.sqrt(self._spread[index])
        self._updates.append(covariance / root)
        self._cross = self._cross - np.outer(self._cross[:, index] / root, self._updates[-1])
        self._spread = np.maximum(self._spread - np.square(self._updates[-1]), self._least)


def _regrets(outlooks: Sequence[Outlook], boldness: float) -> Array:
    """log ∂regret / ∂log variance, with a row for each output and a column for each candidate."""
    objective, *constraints = outlooks
    std = boldness * objective.std
    margins = np.reshape([each.gain / (boldness * each.std) for each in constraints], (-1, len(std)))
    chances = log_ndtr(margins)
    if (margins[:, 0] < 0).any():
        # Until some point is believed feasible, feasibility is all that counts.
        return np.vstack([np.full(len(std), -np.inf), np.broadcast_to(chances.sum(axis=0), margins.shape)])
    of_objective = np.log(std) + log_density(objective.gain / std)
    of_constraints = log_improvement(objective.gain, std) - chances + log_density(margins)
    return np.vstack([of_objective, of_constraints]) + chances.sum(axis=0)


class Lesson:
    """What there is to learn from the rows of `unit`, of which the first is the incumbent."""

    def __init__(self, models: Sequence[Surrogate], unit: Array, boldness: float) -> None:
        self._outlooks = [Outlook(model, unit) for model in models]
        logs = _regrets(self._outlooks, boldness)
        self._rivals = np.argsort(-logs.max(axis=0))[:_RIVALS]
        self._weights = np.exp(logs[:, self._rivals] - logs.max())

    def _scores(self) -> Array:
        return np.sum(
            [w @ each.shares() for w, each in zip(self._weights, self._outlooks, strict=True)], axis=0
        )

    def choose(
        self, available: NDArray[np.bool_], block: int, replications: int, count: int
    ) -> tuple[list[int], float]:
        """Up to `count` of the `available` rows to simulate in `block`, and the score of the first."""
        for outlook in self._outlooks:
            outlook.prepare(self._rivals, block, replications)
        chosen: list[int] = []
        available, best = available.copy(), 0.0
        while len(chosen) < count and available.any():
            for outlook in self._outlooks if chosen else ():
                outlook.take(chosen[-1])
            scores = np.where(available, self._scores(), -1)
            chosen.append(int(np.argmax(scores)))
            available[chosen[-1]], best = False, max(best, float(scores.max()))
        return chosen, best

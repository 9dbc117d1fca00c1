"""Where the simulator fails, learnt from the share of failures at each point."""

import numpy as np
from numpy.typing import NDArray

from simopt.methods.auto.domain import Domain
from simopt.methods.auto.fitting import Targets, fit_prior
from simopt.methods.auto.ledger import Ledger
from simopt.methods.auto.posterior import Posterior
from simopt.methods.auto.prior import Prior
from simopt.problem.variables import Array

_MOST_POINTS = 200
_TOLERATED = 0.25


class Hazard:
    """Failures that strike anywhere become the model's nugget, and close no region."""

    def __init__(self, domain: Domain, ledger: Ledger) -> None:
        self._domain, self._ledger = domain, ledger
        self._prior: Prior | None = None
        self._posterior: Posterior | None = None
        self._failures = 0.0

    def update(self) -> None:
        unit, attempts, failures = self._ledger.attempts()
        if not failures.any():
            return
        failed, sound = np.flatnonzero(failures), np.flatnonzero(failures == 0)
        kept = np.r_[_thinned(failed), _thinned(sound)]
        x, shares = self._inputs(unit[kept]), (failures / attempts)[kept]
        self._base = shares.mean()
        targets = Targets(2 * (shares - self._base), 0.02 * np.eye(len(x)), np.zeros(len(x)))
        if self._prior is None or len(failed) > 1.1 * self._failures:
            self._prior = fit_prior(x, lambda _: targets, self._prior, [np.eye(len(x))], evaluations=20)
            self._failures = len(failed)
        scatter = 0.02 + self._prior.nugget + self._prior.extra[0]
        self._posterior = Posterior(self._prior, x, targets.values, scatter * np.eye(len(x)))
        self._usual = max(float(np.quantile(self._posterior.fitted()[shares < 1], 0.1)), -2 * self._base)

    def _inputs(self, unit: Array) -> Array:
        return 2 * self._domain.features(unit) - 1

    def safe(self, unit: Array) -> NDArray[np.bool_]:
        """Whether the chance of failure is, with a margin for doubt, little above that at working points."""
        if self._posterior is None:
            return np.ones(len(unit), dtype=bool)
        mean, variance, _ = self._posterior.project(self._inputs(unit))
        return mean + 0.5 * np.sqrt(variance) < self._usual + 2 * _TOLERATED


def _thinned(indices: NDArray[np.intp]) -> NDArray[np.intp]:
    return indices[:: 1 + 2 * len(indices) // _MOST_POINTS]

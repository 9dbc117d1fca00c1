"""Points that the model would not choose, simulated now and then in case it is wrong."""

import numpy as np
from scipy.spatial.distance import cdist

from simopt.methods.auto.domain import Domain
from simopt.methods.auto.ledger import INDEPENDENT, Ledger
from simopt.methods.auto.surrogate import Surrogate
from simopt.problem.variables import Array

_WILD = 15.0
"""How many times the usual variance marks a block as holding a rare event."""
_EVERY = 6


class Probes:
    def __init__(self, domain: Domain, ledger: Ledger) -> None:
        self.domain, self.ledger = domain, ledger
        self._gaps = self._followed = 0
        self._followed_block = INDEPENDENT
        self._first = len(ledger.observations)

    def due(self, model: Surrogate, known: Array, candidates: Array, progress: float) -> Array:
        """The rows to simulate in the open block instead of the model's choice; mostly none."""
        steps = len(self.ledger.observations) - self._first
        if self._followed <= steps / 4 and self._holds_a_rare_event(model):
            rows = self._elsewhere(known)
            self._followed, self._followed_block = self._followed + len(rows), self.ledger.block
            return rows
        if progress < 0.6 and self._gaps < steps // _EVERY:
            self._gaps += 1
            gaps = cdist(self.domain.features(candidates), model.features).min(axis=1)
            return candidates[[np.argmax(gaps)]] if gaps.max() > 0 else known[:0]
        return known[:0]

    def _holds_a_rare_event(self, model: Surrogate) -> bool:
        """Seen only near the incumbent, a seed's large loss would pass for one that every point suffers."""
        block = self.ledger.block
        if block in (INDEPENDENT, self._followed_block) or model.noise is None:
            return False
        kept = [i for i, each in enumerate(model.observations) if each.count > 1]
        observations = [model.observations[i] for i in kept]
        ratios = np.array([each.variances[0] / each.count for each in observations])
        ratios /= np.square(model.standard_errors[kept])
        inside = np.array([each.block == block for each in observations])
        return bool((ratios[inside] > _WILD * np.quantile(ratios, 0.4)).any())

    def _elsewhere(self, known: Array) -> Array:
        """The best known points that lie well away from each other and from those in the block."""
        domain = self.domain
        features = domain.features(known)
        rows: list[int] = []
        taken = domain.features(domain.space.to_unit(list(self.ledger.in_block)))
        gaps = cdist(features, taken).min(axis=1)
        while len(rows) < 3 and len(far := np.flatnonzero(gaps > 0.15 * np.sqrt(domain.dimension))):
            rows.append(far[0])
            gaps = np.minimum(gaps, cdist(features, features[far[:1]])[:, 0])
        return known[rows]

"""Whether the replications that are left can be expected to show that a plan meets its limits."""

import math
from dataclasses import dataclass

from scipy.special import ndtr, ndtri

from simopt.analysis.intervals import skewed_quantile
from simopt.confirmation.evidence import Evidence
from simopt.magnitudes import deviation
from simopt.problem.constraints import OutputConstraint
from simopt.problem.sample import Sample

_TAIL_SKEWNESS = 4
_TAIL_NOISE = 1.25
"""A cvar is so much noisier than the stand-in that a search models."""


@dataclass(frozen=True)
class Horizon:
    """A confirmation that will end with `count` replications, judged at the error rate `rate`.

    Its noise is taken to be like that of `sample`.
    """

    evidence: Evidence
    sample: Sample
    count: int
    rate: float

    def _critical(self, limit: OutputConstraint) -> float:
        """By how many standard errors the mean must lie inside the limit."""
        skewness = self.evidence.variation(limit.averaged).skewness(self.evidence.values(self.sample, limit))
        feared = skewness[limit.at_most]
        if level := limit.measure.tail_level:  # A small sample does not show how skewed its excesses are.
            feared = max(feared, _TAIL_SKEWNESS / math.sqrt(1 - level))
        return skewed_quantile(max(self.count, 2), 1 - 2 * self.rate, feared)

    def margin(self, power: float, limit: OutputConstraint, known: float) -> float:
        """By how many standard errors of an estimate a plan must meet `limit`, to be shown to with `power`.

        That estimate is worth `known` replications.
        """
        ratio = known / max(self.count, 1)
        errors = self._critical(limit) * math.sqrt(ratio) + float(ndtri(power)) * math.sqrt(1 + ratio)
        return errors * _TAIL_NOISE if limit.measure.tail_level else errors

    def chance(self) -> float:
        """Of ending with "met", if `sample` is the confirmation so far: its predictive power."""
        evidence, seen, chances = self.evidence, self.sample.count, [1.0]
        for limit in evidence.limits:
            if evidence.verdict_on(limit, self.sample, self.rate) == "met":
                continue
            values = evidence.values(self.sample, limit)
            is_share = evidence.variation(limit.averaged).kind == "share" and 0 < limit.limit < 1
            spread = (
                math.sqrt(limit.limit * (1 - limit.limit))
                if is_share
                else len(values) > 1 and deviation(values)
            )
            if not spread or self.count <= seen:
                return 0.0
            room = -limit.excess(values.mean()) / spread - self._critical(limit) / math.sqrt(self.count)
            chances.append(float(ndtr(room / math.sqrt(1 / seen - 1 / self.count))))
        return min(chances)

"""How a local search shares its calls between the search, the race and the confirmation."""

import math

import numpy as np

from simopt import tuning
from simopt.confirmation.reserve import reserve
from simopt.methods.local import settings
from simopt.methods.local.responses import Response
from simopt.methods.local.search import Search
from simopt.methods.local.trials import Trials
from simopt.problem.variables import Array


class Budget:
    """It sets `trials.reserve`. `fixed` is the number of confirmations, if the user gave one."""

    def __init__(self, trials: Trials, fixed: int | None) -> None:
        self.trials, self.history, self.fixed = trials, trials.history, fixed
        self._began, self._planned = self.history.spent, False
        self.confirming, self.at_limits = self._confirming(0.0), 0
        """The calls for the interval, and the further ones that judge a noisy limit."""
        trials.reserve = self.confirming
        self.later_share = 0.0
        """For a later part of the search."""

    @property
    def _total(self) -> int:
        return self.history.spent + self.history.remaining - self._began

    def _confirming(self, skewness: float) -> int:
        return reserve(self.history.problem, self._total, self.fixed, skewness)

    def plan(self, search: Search) -> Array:
        """Keep back what the last stages need. Returns the margin by which to meet each limit."""
        total, (objective, *limits) = self._total, search.responses
        if search.progress < tuning.SKEWNESS_UNTIL or not self._planned:
            self.confirming, self.at_limits, self._planned = self._confirming(objective.skewness), 0, True
            if any(each.noisy for each in limits) and _limits_bind(search):
                self.at_limits = (
                    1 if self.fixed else max(round(settings.LIMIT_SHARE * total) - self.confirming, 1)
                )
        racing = round(
            total * (settings.STEPPED_RACE_SHARE if search.box.stepped.any() else settings.RACE_SHARE)
        )
        racing = round(total * settings.CHOICE_RACE_SHARE) if search.choices.size else racing
        racing = min(racing, settings.ROUNDINGS) if self.trials.deterministic else racing
        self.trials.reserve = self.confirming + self.at_limits + racing
        self.trials.reserve += round(self.later_share * (total - self.trials.reserve))
        # The winner of the race has about a fifth of its calls.
        return margins(limits, round(settings.LEVEL_SHARE * (self.confirming + self.at_limits)) + racing // 5)


def margins(limits: list[Response], more: int = 0) -> Array:
    """By how much each limit should be met, to be shown to hold after so many more results."""
    z = settings.LIMIT_MARGIN
    skews = [max(each.skewness, 0) / math.sqrt(max(each.count + more, 1)) for each in limits]
    # A skewed mean is usually too low, and so is its error. The added term is Johnson's (1978).
    return (z + np.array(skews) * (2 * z * z + 1) / 6) * [each.error(more) for each in limits]


def _limits_bind(search: Search) -> bool:
    objective, *limits = search.responses
    near = any(each.level > -tuning.BINDING_MARGIN * each.error() for each in limits)
    return near or bool(search.descent.multipliers.any()) or not objective.noisy

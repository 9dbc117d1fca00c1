"""The search for a simulator without noise.

Three take turns: the survey of the whole space, the leader (a descent from the best point) and the scout (a
descent in another basin). A descent keeps its turn for as long as it makes real gains.
"""

import math

from simopt.methods.auto.descent import FIRST_RADIUS, Descent
from simopt.methods.auto.domain import Domain
from simopt.methods.auto.landscape import Landscape
from simopt.methods.auto.ledger import Ledger, Observation
from simopt.methods.auto.survey import Survey
from simopt.problem.requests import Steps

_SURVEY, _LEADER, _SCOUT = range(3)


class ExactSearch:
    def __init__(self, domain: Domain, ledger: Ledger, batch_size: int) -> None:
        self.ledger, self.batch_size, self.dimension = ledger, batch_size, domain.dimension
        self.landscape = Landscape(domain, ledger)
        self.landscape.update()
        self._survey = Survey(self.landscape)
        self._leader: Descent | None = None
        self._scout: Descent | None = None
        self._scouting_the_bottom = False
        self._explored: set[Observation] = set()
        self._turn, self._steps_left = _SURVEY, 0
        self._record, self._recorded_at = self.landscape.best, self.landscape.size

    @property
    def stalled(self) -> bool:
        """Whether the best has stood for most of the run, and for hundreds of points."""
        return self.landscape.size - self._recorded_at > max(250 + 50 * self.dimension, self._recorded_at)

    def step(self, room: int) -> Steps[bool]:
        """Simulate one batch of at most `room` points. False if the space has none left."""
        landscape = self.landscape
        # Batches grow in a long run, which keeps the time spent on deciding in proportion.
        size = min(room, self.batch_size * (1 + landscape.size // (150 * self.batch_size)))
        descent = self._whose_turn(room, size)
        local = descent.propose((size + 1) // 2) if descent else []
        points = local
        if len(local) < size:
            points = local + self._survey.propose(size - len(local), local, young=self._leader is None)
        if not points:
            return False
        self.ledger.open_block()
        yield from self.ledger.simulate(points, 1)
        self._steps_left -= 1
        if descent and local:
            if descent.advance([each for each in self.ledger.observations[-size:] if each.point in local]):
                self._steps_left = self._allowance
            self._explored.add(descent.center)
        landscape.update()
        best, record = landscape.best, self._record
        if best.excess < record.excess or best.loss < record.loss - 1e-7 * landscape.scale:
            self._record, self._recorded_at = best, landscape.size
        return True

    @property
    def _allowance(self) -> int:
        """How many steps a descent may take without a gain before it gives way."""
        return math.ceil(self.dimension / 2)

    def _whose_turn(self, room: int, size: int) -> Descent | None:
        """The descent to take the next step, or None for the survey."""
        closing = room <= (2 + 2 * self.dimension) * size
        leader = self._current_leader(closing)
        if self._leader is None or (closing and leader):
            return leader
        polishing = leader is None or leader.promise < 1e-3 * self.landscape.scale
        for _ in range(4):
            if new_turn := self._steps_left <= 0:
                self._turn, self._steps_left = (self._turn + 1) % 3, 1
            # A batch always has room for the survey, which then needs no turn of its own.
            if self._turn == _SURVEY and size == 1:
                return None
            descent = self._current_scout(polishing) if self._turn == _SCOUT else None
            if descent := leader if self._turn == _LEADER else descent:
                if new_turn and not (descent is leader and polishing):
                    self._steps_left = self._allowance
                return descent
            self._steps_left = 0
        return None

    def _current_leader(self, closing: bool) -> Descent | None:
        best = self.landscape.best
        young = self.landscape.size < min(self.ledger.problem.budget / 3, 10 * self.dimension)
        # Descending early would waste runs in the first basin that turns up, unless the survey is sure.
        if not best.allowed or (young and not (self._leader or closing or self._survey.explained > 0.9)):
            return None
        if self._scout and self._scout.center is best:
            self._leader, self._scout, self._turn = self._scout, None, _LEADER
        elif not self._leader or self._leader.center is not best:
            self._leader = self._begin(best, FIRST_RADIUS)
        return None if self._leader.finished else self._leader

    def _current_scout(self, may_begin: bool) -> Descent | None:
        if self._scout is None or self._scout.finished:
            self._scout, self._scouting_the_bottom = None, False
        if self._survey.bottom and not self._scouting_the_bottom:
            found = [each for each in self.landscape.ranked if each.point == self._survey.bottom]
            self._survey.bottom = None
            if found and found[0] not in self._explored:
                self._scout, self._scouting_the_bottom = self._begin(found[0], FIRST_RADIUS / 3), True
        if self._scout is None and may_begin:
            for head, isolation in self._survey.other_basins():
                if head.allowed and head not in self._explored:
                    self._scout = self._begin(head, min(FIRST_RADIUS, isolation / 2))
                    break
        return self._scout

    def _begin(self, center: Observation, radius: float) -> Descent:
        self._explored.add(center)
        return Descent(self.landscape, center, radius)

"""The noisy search's treatment of an objective that events rule."""

from dataclasses import replace

import numpy as np

from simopt import tuning
from simopt.problem.requests import Request, Steps
from simopt.problem.space import Point
from simopt.surrogates.encoding import Encoding
from simopt.surrogates.events import EventModel, Events, find_events
from simopt.surrogates.observations import INDEPENDENT, Observation, SeedBlocks
from simopt.surrogates.seed_noise import EventNoise


class RareEvents:
    """True while the results show events. Points then get seeds of their own, so that many are seen."""

    def __init__(self, blocks: SeedBlocks) -> None:
        self._blocks, self._encoding = blocks, Encoding(blocks.problem.space)
        self._found: Events | None = None
        self._model: EventModel | None = None
        self._observations: list[Observation] = []
        self._replays: dict[int, set[Point]] = {}
        self._asked: set[Point] = set()

    def __bool__(self) -> bool:
        return self._found is not None

    def prepare(
        self, observations: list[Observation], refit: bool, progress: float
    ) -> tuple[list[Observation], EventNoise | None]:
        """The observations to krige, and the noise model for them if not the usual one."""
        measure = self._blocks.problem.objectives[0].measure
        is_mean = not (measure.known or measure.level or measure.composite)
        found = find_events(observations) if is_mean else None
        self._found, self._observations, self._blocks.sharing = found, observations, found is None
        if found is None:
            self._model = None
            return observations, None
        x = self._encoding(np.array([each.unit for each in observations]))
        self._model = model = EventModel(
            observations, found, x, None if refit else self._model, self._replays
        )
        if found.constant:
            return observations, EventNoise(model, x.shape[1])
        # The expected loss from events takes the place of the few that happened to strike.
        optimism = float(np.interp(progress, (0, 1), tuning.EVENT_OPTIMISM))
        pairs = zip(observations, found.regular, model.mean(x, optimism), strict=True)
        return [
            replace(each, outputs=np.column_stack([regular + added, each.outputs[:, 1:]]), slopes=None)
            for each, regular, added in pairs
        ], None

    def replay(self, room: int) -> Steps[bool]:
        """Run a seed that brought a rare loss at other points too. False if there is nothing to run.

        One such run says as much about where the loss strikes as many on new seeds.
        """
        blocks, found = self._blocks, self._found
        if not found or found.constant or blocks.block == INDEPENDENT:
            return False
        pairs = zip(self._observations, found.sizes, strict=True)
        struck = [s for each, sizes in pairs for s in each.streams[sizes != 0].tolist() if s >= 0]
        if not (struck := list(dict.fromkeys(struck))):
            return False
        if not self._replays:
            count = min(tuning.DESIGN_POINTS(blocks.problem.space.dimension), int(tuning.REPLAY_SHARE * room))
            stream, points = struck[0], self._without(struck[0], count)
        else:
            # The newest point gets one such seed, each in turn, which finds the edge of the risk.
            stream, newest = struck[len(self._asked) % len(struck)], blocks.history.samples[-1]
            is_new = newest.point not in self._asked and stream not in newest.streams and not newest.failures
            points = [newest.point] if is_new and blocks.problem.space.allows([newest.point])[0] else []
            self._asked.add(newest.point)
        points = [point for point in points if (point, "search", stream) not in blocks.history.pending]
        self._replays.setdefault(stream, set()).update(points)
        if points:
            yield from blocks.submit(
                [Request(point, 1, first_stream=stream) for point in points], blocks.pace.lag
            )
        return bool(points)

    def _without(self, stream: int, count: int) -> list[Point]:
        """Simulated points that have not had this seed, far from each other and from those that have."""
        history = self._blocks.history
        units = {each.point: each.unit for each in self._observations if each.allowed}
        points, rows = list(units), np.array(list(units.values()))
        had = np.array([stream in history[p].streams for p in points])
        if not had.any():
            return []
        gaps, chosen = self._encoding.distances(rows, rows[had]).min(axis=1), list[Point]()
        gaps[[bool(history[p].failures) for p in points]] = 0  # A failure may have been on this seed.
        while len(chosen) < count and gaps.max() > tuning.BASIN_RADIUS:
            chosen.append(points[farthest := int(gaps.argmax())])
            gaps = np.minimum(gaps, self._encoding.distances(rows[farthest], rows)[0])
        return chosen

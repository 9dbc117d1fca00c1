import heapq
from collections import deque

import numpy as np
import pytest

from simopt.engine import clock
from simopt.engine.drive import Resources
from simopt.engine.workers import Workers
from simopt.runs.timing import deadline


class Killed(BaseException):
    """Like SIGKILL, it lets nothing save the result so far."""


class World:
    """A clock that moves only while replications run and methods decide, and workers that follow it."""

    Killed = Killed

    def __init__(self):
        self.now = self.deciding = self.longest = 0.0
        self.cost = lambda point: 1.0
        self.sigma, self.kill_at = 0.4, np.inf
        self.finished = []
        self.rng = np.random.default_rng(1)

    def monotonic(self):
        return self.now

    def seconds(self, point):
        seconds = self.cost(point) * self.rng.lognormal(-(self.sigma**2) / 2, self.sigma)
        self.longest = max(self.longest, seconds)
        return seconds


class VirtualWorkers(Workers):
    def __init__(self, world, job, count):
        self.world, self.job, self.free = world, job, [world.now] * count
        self.waiting, self.running = deque(), []

    @property
    def count(self):
        return len(self.free)

    def submit(self, items):
        self.waiting += [(self.world.now, key, item) for key, item in items.items()]

    def start_until(self, time):
        while self.waiting and self.free[0] <= time:
            submitted, key, item = self.waiting.popleft()
            seconds = self.world.seconds(item[0])
            end = max(self.free[0], submitted) + seconds * len(item[1])
            heapq.heapreplace(self.free, end)
            heapq.heappush(self.running, (end, key, item, seconds))

    def collect(self, timeout):
        world, finished = self.world, []
        self.start_until(world.now)
        first = self.running[0][0] if self.running else np.inf
        world.now = max(world.now, min(world.now + timeout + 1e-9, first))
        if world.now > world.kill_at:
            raise world.Killed
        while self.running and self.running[0][0] <= world.now:
            _, key, item, seconds = heapq.heappop(self.running)
            finished.append((key, [(each[0], seconds, *each[2:]) for each in self.job(item)]))
            world.finished += [(item[0], entropy) for entropy in item[1]]
        return finished

    def withdraw(self):
        self.start_until(self.world.now)
        keys, self.waiting = [key for _, key, _ in self.waiting], deque()
        return keys

    def close(self):
        pass


@pytest.fixture
def no_pages(monkeypatch):
    """Drawing them would take most of a test's time."""
    monkeypatch.setattr("simopt.report.write_report", lambda result: "")


@pytest.fixture
def world(monkeypatch):
    """Puts every run of the test on an injected clock."""
    world, steps = World(), deadline.with_proposals

    def slowly(*arguments):
        method = steps(*arguments)
        while True:
            world.now += world.deciding
            try:
                yield next(method)
            except StopIteration as stop:
                return stop.value

    monkeypatch.setattr(clock, "time", world)
    monkeypatch.setattr(deadline, "with_proposals", slowly)
    monkeypatch.setattr(Resources, "_start", lambda self, job, *_: VirtualWorkers(world, job, self.n_jobs))
    return world

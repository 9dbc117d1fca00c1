"""Tries a simulator on a few replications before a long run depends on it."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simopt.checking import outcomes
from simopt.checking.lines_read import lines_read
from simopt.checking.outcomes import CheckOutcome
from simopt.checking.probe import Prober, ProbeResult, run_probes
from simopt.engine.drive import Resources
from simopt.engine.replicate import ResultReader
from simopt.engine.streams import Streams
from simopt.engine.workers.model_log import ModelLog
from simopt.errors import InputError
from simopt.problem.definition import MAX_BUDGET, Problem, whole_number
from simopt.problem.feasible import feasible_sample
from simopt.problem.simulator import Simulator
from simopt.problem.space import Point, Space

_SURVEY_POINTS = 4
_REPEATS = 3
_FEWEST, _MOST, _SECONDS_TO_SPEND = 3, 30, 10.0


@dataclass(frozen=True, repr=False)
class CheckReport:
    """What the checks found. It is true if it `passed`, and `report[name]` gives one finding."""

    findings: tuple[CheckOutcome, ...]

    @property
    def passed(self) -> bool:
        """Whether a run can be trusted. A warning does not count against it."""
        return all(finding.status != "failed" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, name: str) -> CheckOutcome:
        return {finding.name: finding for finding in self.findings}[name]

    def __repr__(self) -> str:
        return "\n".join(map(str, self.findings))


def run_checks(
    simulator: Simulator,
    problem: Problem,
    *,
    seed: int = 0,
    replications: int | None = None,
    timeout: float | None = None,
    isolate: bool = False,
) -> CheckReport:
    """`replications` are run at each of two near points; by default as many as fit in about ten seconds.

    With `isolate` the simulator runs in a worker process, and once more in a second one.
    """
    if replications is not None:
        replications = whole_number("replications", replications, _FEWEST, 100_000)
    with tempfile.TemporaryDirectory(prefix="simopt-", ignore_cleanup_errors=True) as folder:
        log = Path(folder, "printed")
        resources = Resources(isolate=isolate, log=log if isolate else None)
        found = _check(simulator, problem, resources, seed, replications, timeout)
        return CheckReport(tuple(filter(None, [*found, outcomes.printed(ModelLog(log).take())])))


def _check(
    simulator: Simulator,
    problem: Problem,
    resources: Resources,
    seed: int,
    replications: int | None,
    timeout: float | None,
) -> list[CheckOutcome | None]:
    prober = Prober(simulator, ResultReader.of(problem))
    streams = Streams(seed)
    space, rng = problem.space, streams.for_method()
    points = _spread(problem, list(problem.cases.cells) or _candidates(simulator, space, rng))
    seeds = [streams.entropy("check", index) for index in range(replications or _MOST)]
    with resources.workers(prober.observe, timeout) as workers:
        spread = run_probes(workers, [(point, seeds[:1]) for point in points])
        working = [probe for probe in spread if probe.outcome.outputs is not None]
        if not working:
            return [outcomes.failures(spread, problem)]
        base = working[0].point
        seeds = seeds[: replications or _affordable(working, problem)]
        more = run_probes(workers, [(probe.point, seeds[1:2]) for probe in working[1:]])
        here = [working[0], *run_probes(workers, [(base, [each]) for each in seeds[1:]])]
        other = _neighbour(space, base, list(problem.cases.cells) or _candidates(simulator, space, rng, base))
        near = run_probes(workers, [(point, [each]) for point in other for each in seeds])
        # Repeated only after other calls, so that anything a simulator keeps between calls shows.
        again = run_probes(workers, [(base, [each]) for each in seeds[:_REPEATS]])
        batch = run_probes(workers, [(base, seeds)]) if simulator.vectorized else []
    elsewhere = None
    if resources.isolate:
        with resources.workers(prober.observe, timeout) as workers:
            (elsewhere,) = run_probes(workers, [(spread[0].point, seeds[:1])])
    probes = [*spread, *more, *here[1:], *near]
    return [
        outcomes.failures(probes, problem),
        outcomes.outputs(probes, problem),
        lines_read(probes, problem),
        outcomes.same_seed(
            list(zip(here, again, strict=False)), elsewhere and (spread[0], elsewhere), problem
        ),
        outcomes.different_seeds(probes, problem),
        outcomes.global_generators(probes),
        outcomes.vectorized(here, batch) if batch else None,
        None if problem.deterministic else outcomes.common_random_numbers(here, near, problem),
        outcomes.limits(problem),
        outcomes.time(batch or probes[1:], problem.budget if problem.budget < MAX_BUDGET else 0, timeout),
    ]


def _affordable(probes: list[ProbeResult], problem: Problem) -> int:
    if problem.deterministic:
        return _FEWEST
    seconds = max(float(np.median([probe.outcome.seconds for probe in probes])), 1e-6)
    return int(np.clip(_SECONDS_TO_SPEND / (2 * seconds), _FEWEST, _MOST))


def _candidates(
    simulator: Simulator, space: Space, rng: np.random.Generator, near: Point = ()
) -> list[Point]:
    """Points that may be simulated, some of them around `near`."""
    if simulator.points:
        held = [space.point(x) for x in simulator.points(**simulator.parameters) if _within(space, x)]
        if not held:
            raise InputError("None of the simulator's points lies within the ranges. Widen them.")
        return held
    rows = feasible_sample(space, 64, rng)
    if near:
        steps = 0.1 * rng.standard_normal((64, space.dimension))
        moves = space.snap(np.clip(space.to_unit([near]) + steps, 0, 1))
        rows = np.vstack([rows, moves[space.feasible(moves)]])
    return space.from_unit(rows)


def _within(space: Space, x: Mapping[str, Any]) -> bool:
    try:
        return bool(space.allows([space.point(x)]).all())
    except InputError:
        return False


def _spread(problem: Problem, points: list[Point]) -> list[Point]:
    """The start or a central point, then each time the point furthest from those chosen."""
    rows = problem.space.to_unit(points)
    chosen = [problem.start or points[np.argmin(np.linalg.norm(rows - 0.5, axis=1))]]
    while len(chosen) < _SURVEY_POINTS:
        gaps = np.linalg.norm(rows[:, None] - problem.space.to_unit(chosen), axis=2).min(axis=1)
        chosen.append(points[np.argmax(gaps)])
    return list(dict.fromkeys(chosen))


def _neighbour(space: Space, base: Point, points: list[Point]) -> list[Point]:
    """The point most nearly a tenth of the ranges away, as a search would compare, if there is another."""
    distances = np.sqrt(np.mean((space.to_unit(points) - space.to_unit([base])) ** 2, axis=1))
    return [points[i] for i in np.argsort(np.abs(distances - 0.1)) if points[i] != base][:1]

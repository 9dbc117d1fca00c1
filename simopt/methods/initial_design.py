"""The first points of a kriging search."""

import math

from simopt import tuning
from simopt.acquisition.candidates import CandidateSearch
from simopt.confirmation.reserve import needs_today
from simopt.errors import InputError
from simopt.methods.working_region import extend_working_region
from simopt.problem.definition import Problem
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.surrogates.observations import SeedBlocks


def initial_design(
    candidates: CandidateSearch, blocks: SeedBlocks, size: int, replications: int, reserve: int
) -> Steps[None]:
    """The start, then points in the gaps up to `size`, and further ones until some work.

    With several workers, more points in the gaps are left pending, which run while the search begins.
    """
    history, start = blocks.history, blocks.problem.start
    blocks.today = baseline_within(blocks.problem) if needs_today(blocks.problem) else None
    first = [start] if start and start not in history else []
    if blocks.pace.concurrent and len(history.samples) < size:
        yield from _overlapping_design(candidates, blocks, size, replications, reserve)
        if history.samples:
            yield from extend_working_region(
                candidates, blocks, len(history.samples) + len(history.failed_points), replications, reserve
            )
            return
        yield from blocks.wait()
        first = []
    while (room := history.remaining - (reserve if history.samples else 0)) > 0:
        missing = min(size - len(history.samples), max(room // replications, 1))
        taken = [sample.point for sample in history.samples] + history.failed_points
        rest = candidates.gaps(missing - len(first), taken)
        points, first = list(dict.fromkeys(first + rest)), []
        yield from blocks.simulate(points, min(replications, room))
        if not points or history.samples:
            break
    today = baseline_within(blocks.problem)
    if today and today not in history and history.remaining - reserve >= replications:
        # Today's plan is usually a fair one, and the search should not end on a worse.
        yield from blocks.simulate([today], replications)
    yield from extend_working_region(candidates, blocks, size, replications, reserve)


def _overlapping_design(
    candidates: CandidateSearch, blocks: SeedBlocks, size: int, replications: int, reserve: int
) -> Steps[None]:
    """Two parts, of which only the first is awaited. Together they are at least as large as `size`."""
    history, pace, problem = blocks.history, blocks.pace, blocks.problem
    taken = [sample.point for sample in history.samples] + history.failed_points
    room = history.remaining - reserve
    if room <= 0 and history.samples:
        return
    affordable, missing = max(room // replications, 1), size - len(history.samples)
    filling = math.ceil(pace.lag / replications)
    least = min(missing, tuning.DESIGN_POINTS(candidates.dimension))
    given = [point for point in (problem.start, baseline_within(problem)) if point and point not in history]
    points = list(dict.fromkeys(given))[:affordable]
    points += candidates.gaps(min(max(missing - filling, least), affordable) - len(points), taken + points)
    most = max(tuning.FILLING_SHARE * affordable, missing, math.ceil(pace.workers / replications))
    further = candidates.gaps(min(filling, int(min(most, affordable)) - len(points)), taken + points)
    each = min(replications, history.remaining)
    yield from blocks.simulate(points, each, len(points) * each if further else 0)
    yield from blocks.simulate(further, each, len(further) * each)


def baseline_within(problem: Problem) -> Point | None:
    """The baseline, if the search may recommend it."""
    space = problem.space
    try:
        point = problem.baseline and space.point(space.as_dict(problem.baseline))
    except InputError:
        return None
    return point if point and space.allows([point])[0] else None

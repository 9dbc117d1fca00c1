"""The first points of a kriging search."""

from simopt.acquisition.candidates import CandidateSearch
from simopt.errors import InputError
from simopt.methods.working_region import extend_working_region
from simopt.problem.definition import Problem
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.surrogates.observations import SeedBlocks


def initial_design(
    candidates: CandidateSearch, blocks: SeedBlocks, size: int, replications: int, reserve: int
) -> Steps[None]:
    """The start, then points in the gaps up to `size`, and further ones until some work."""
    history, start = blocks.history, blocks.problem.start
    first = [start] if start and start not in history else []
    while (room := history.remaining - (reserve if history.samples else 0)) > 0:
        missing = min(size - len(history.samples), max(room // replications, 1))
        taken = [sample.point for sample in history.samples] + history.failed_points
        rest = candidates.gaps(missing - len(first), taken)
        points, first = list(dict.fromkeys(first + rest)), []
        yield from blocks.simulate(points, min(replications, room))
        if not points or history.samples:
            break
    today = _baseline_within(blocks.problem)
    if today and today not in history and history.remaining - reserve >= replications:
        # Today's plan is usually a fair one, and the search should not end on a worse.
        yield from blocks.simulate([today], replications)
    yield from extend_working_region(candidates, blocks, size, replications, reserve)


def _baseline_within(problem: Problem) -> Point | None:
    """The baseline, if the search may recommend it."""
    space = problem.space
    try:
        point = problem.baseline and space.point(space.as_dict(problem.baseline))
    except InputError:
        return None
    return point if point and space.allows([point])[0] else None

"""The first points of a kriging search."""

from simopt.acquisition.candidates import CandidateSearch
from simopt.methods.working_region import extend_working_region
from simopt.problem.requests import Steps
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
    yield from extend_working_region(candidates, blocks, size, replications, reserve)

"""The rest of a design, where most of it has failed: points around those that worked."""

import numpy as np
from scipy.spatial.distance import cdist

from simopt import tuning
from simopt.acquisition.candidates import CandidateSearch
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.surrogates.encoding import Encoding
from simopt.surrogates.observations import SeedBlocks
from simopt.surrogates.penalties import penalized_points


def extend_working_region(
    candidates: CandidateSearch, blocks: SeedBlocks, size: int, replications: int, reserve: int
) -> Steps[None]:
    """Simulate until half of a design of `size` has worked, keeping `reserve` calls back."""
    history = blocks.history
    while (room := history.remaining - reserve) > 0:
        penalized = penalized_points(blocks)
        working = [sample.point for sample in history.samples if sample.point not in penalized]
        failed = [*history.failed_points, *sorted(penalized, key=list(blocks.tried).index)]
        missing = min((size + 1) // 2 - len(working), max(room // replications, 1))
        if missing <= 0 or not working or not failed:
            return
        if not (points := _beside(candidates, working, failed, missing)):
            return
        yield from blocks.simulate(points, min(replications, room))


def _beside(
    candidates: CandidateSearch, working: list[Point], failed: list[Point], count: int
) -> list[Point]:
    """New points, far from each other, but much nearer to a working point than that is to a failure."""
    space, encoding = candidates.space, Encoding(candidates.space)
    good, bad = space.to_unit(working), space.to_unit(failed)
    rows = candidates.around(
        good, candidates.box(good[0]), tuning.GLOBAL_CANDIDATES(space.dimension), tuning.LOCAL_MOVES
    )
    distances = cdist(encoding(rows), encoding(good))
    clear = cdist(encoding(good), encoding(bad)).min(axis=1)
    reach = (distances / np.maximum(clear, 1e-12)).min(axis=1)
    gaps = np.minimum(distances.min(axis=1), cdist(encoding(rows), encoding(bad)).min(axis=1))
    # Where the steps are too coarse for that, the nearest new points must do.
    scores = np.where(reach <= tuning.WORKING_REACH, gaps, -reach)
    chosen: list[int] = []
    while len(chosen) < count and (gaps > 1e-9).any():
        chosen.append(int(np.argmax(np.where(gaps > 1e-9, scores, -np.inf))))
        gaps = np.minimum(gaps, encoding.distances(rows[chosen[-1]], rows)[0])
        scores = np.minimum(scores, gaps)
    return space.from_unit(rows[chosen])

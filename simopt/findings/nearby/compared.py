"""The plans that a search compared on the same seeds."""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from simopt.analysis.contrasts import groups_of
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.sample import UNKNOWN_STREAM, Sample, measured_together
from simopt.problem.space import Space
from simopt.problem.variables import Array, Categorical

FEWEST_NUMBERS = 10
"""With fewer, kriging covers the ranges, and says more than paired differences do."""
_MOST_ROWS, _MOST_CELLS = 8000, 4_000_000
"""Of a longer search, whole groups are kept, evenly spread over it."""
_LONGEST_RUN = 256
"""A seed that serves more plans than this, and than a move each way in every number, is cut into runs."""
_FEW_REPLICATIONS, _FEW_PLANS = 5, 0.2
"""Plans rest on their own seeds if they average fewer of these, and no seed serves this share of them."""

_Replication = tuple[int, int]
"""The place of a sample in the history, and a place in that sample."""


class Compared:
    """`X` has plans as rows of the unit cube, and `groups` joins those on one seed, in the search's order.

    Seeds that served the very same plans make one group, with their means: a model's misfit at a plan does
    not average out as noise does. `since` is the share of the search to leave out at the start.
    """

    def __init__(self, history: History, since: float = 0.0) -> None:
        space, samples = history.problem.space, history.samples
        runs = _runs(samples, max(_LONGEST_RUN, 2 * space.dimension + 1))
        ends = np.cumsum([len(run) for run in runs])
        runs = runs[np.searchsorted(ends, since * ends[-1], side="right") :] if runs else []
        most = min(_MOST_ROWS, _MOST_CELLS // space.dimension)
        if (count := sum(map(len, runs))) > most:
            runs = [runs[i] for i in np.linspace(0, len(runs) - 1, len(runs) * most // count).astype(int)]
        rows = [row for run in runs for row in run]
        places, self._owners = np.unique(np.array([row[0][0] for row in rows], np.intp), return_inverse=True)
        self._samples, self._places = [samples[i] for i in places], [[k for _, k in row] for row in rows]
        self.points = [sample.point for sample in self._samples]
        self.X = space.to_unit(self.points)[self._owners] if runs else np.zeros((0, space.dimension))
        spans = pairwise(np.cumsum([0, *map(len, runs)]))
        self.groups = [group for span in spans for group in groups_of(self.X, np.arange(*span))]
        # Beside many small single moves, a few long ones in every number would outweigh them and blur them.
        stars = [group for group in self.groups if group.is_star]
        if 2 * sum(len(group.rows) for group in stars) > len(rows):
            self.groups = stars
        self.contrasts = sum(len(group.rows) - 1 for group in self.groups)

    def values(self, measure: Measure) -> Array:
        """The measure's mean in each row."""
        if composite := measure.composite:  # Most rows are of one replication, so all share one tangent.
            parts = [sample.unpaired_parts(measure) for sample in self._samples]
            center = composite.center(np.vstack(parts))
            values = [composite.around(each, center) for each in parts]
        else:
            values = measured_together(self._samples, measure)
        return np.array([values[i][own].mean() for i, own in zip(self._owners, self._places, strict=True)])

    def exact(self, measure: Measure) -> Array:
        """The part of that mean which needs no simulation."""
        return measure.exact(self.points)[self._owners]


def _runs(samples: list[Sample], longest: int) -> list[list[tuple[_Replication, ...]]]:
    """For each set of plans that shared seeds, the replications of each plan on those seeds."""
    by_stream: dict[int, list[_Replication]] = defaultdict(list)
    for i, sample in enumerate(samples):
        for k, stream in enumerate(sample.streams.tolist()):
            by_stream[stream].append((i, k))
    # The rows of a warm start share no seed.
    by_stream.pop(UNKNOWN_STREAM, None)
    alike = defaultdict(list)
    for own in by_stream.values():
        for start in range(0, len(own) - 1, longest):
            run = own[start : start + longest]
            alike[tuple(i for i, _ in run)].append(run)
    return [list(zip(*alike[plans], strict=True)) for plans in sorted(alike, key=max)]


def rest_on_own_seeds(history: History) -> bool:
    """Whether the plans' estimates differ mostly by their seeds, so that only paired differences tell."""
    problem, samples = history.problem, history.samples
    if problem.space.dimension < FEWEST_NUMBERS or problem.deterministic or not problem.common_random_numbers:
        return False
    plans = Counter(stream for sample in samples for stream in sample.streams.tolist())
    return plans.total() < _FEW_REPLICATIONS * len(samples) and max(plans.values()) < _FEW_PLANS * len(
        samples
    )


def smooth_columns(space: Space) -> NDArray[np.bool_]:
    """Where a slope and a curvature show what a number does: not in an order or among four choices."""
    smooth = np.array([not (isinstance(v, Categorical) and v.size > 3) for v in space.variables.values()])
    for span in space.permutations.values():
        smooth[span] = False
    return smooth

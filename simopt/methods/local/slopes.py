"""What the descent asks of a way to estimate slopes."""

from typing import NamedTuple, Protocol

from simopt.methods.local.trials import Batch
from simopt.problem.variables import Array


class Slopes(NamedTuple):
    """A row for each response, and a column for each numeric variable."""

    latest: Array
    pooled: Array
    """With less noise, since it draws on earlier batches too."""


class Estimator(Protocol):
    """`progress` runs from 0 to 1 over the search."""

    averaging: float
    """The answer is the average of the positions, weighted by this power of the progress."""

    at_origin: bool
    """Whether the slopes are those where the batch was designed, and not where the search now is."""

    @property
    def momentum(self) -> float:
        """The share of an early step that is carried over to the next."""

    def design(self, position: Array, least: int, progress: float) -> Batch:
        """At least about `least` replications. Each group begins with a point at `position`."""

    def observe(self, batch: Batch, changes: Array, position: Array, progress: float) -> Slopes | None:
        """None if the batch showed nothing."""

    def scales(self, slopes: Slopes, weights: Array, position: Array, progress: float) -> tuple[Array, Array]:
        """For the responses summed with `weights`: the curvature that sets each step, and its longest."""

    def adapt(self, step: Array) -> None:
        """Learn from the step that was taken."""

    def shrink(self) -> None:
        """Take shorter steps, since the simulator failed."""

"""What a method gives the engine: requests while it runs, and an answer at the end."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

from simopt.problem.space import Point
from simopt.problem.variables import Array

Purpose = Literal["search", "confirm", "baseline", "score", "check"]
Predictor = Callable[[Sequence[Point]], Mapping[str, tuple[Array, Array]]]
"""For points, by the text of each measure that it models: the predicted value and its standard error."""


class Request(NamedTuple):
    """A call for replications at a point. Those for "confirm" give the result's mean and interval."""

    point: Point
    replications: int = 1
    purpose: Purpose = "search"
    first_stream: int | None = None
    """The number of the first replication; by default the next one unused at this point."""


class Lagged(list[Request]):
    """Requests whose outcomes the method does not wait for.

    The `yield` returns once all but the latest `lag` replications of the run are in the history. Those stay
    in `history.pending` even if they have finished, so that no decision depends on the workers' speed.
    """

    def __init__(self, requests: Iterable[Request], lag: int) -> None:
        super().__init__(requests)
        self.lag = max(int(lag), 0)


class Pending(NamedTuple):
    """A replication that was asked for, and whose outcome is not in the history yet."""

    point: Point
    purpose: Purpose
    stream: int


@dataclass
class Answer:
    """What `Method.run` returns: the best point or a model, and why the method stopped."""

    point: Point | None
    """The best settings; None for an emulation or a trade-off, or when no feasible point was found."""
    stop_reason: str
    model: Any = None
    """A fitted `Metamodel`, if the method has one."""
    estimate: float | None = None
    interval: tuple[float, float] | None = None
    """Of `estimate`. The two are reported only if no confirming replications were run at `point`."""
    details: dict[str, Any] = field(default_factory=dict)
    """JSON values for the summary."""
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """Rows of tidy tables, each written as NAME.csv."""
    warnings: list[str] = field(default_factory=list)
    closest: Point | None = None
    """If no point meets the limits, the one that comes nearest. By default it is taken from the history."""
    predictor: Predictor | None = None
    """The method's own model of the measures, for the answer's neighbours. By default they are kriged."""
    alpha: float = 0.05
    """No limit is judged at a greater one-sided error rate than this."""
    front: dict[Point, Sequence[tuple[float, float, float]] | None] = field(default_factory=dict)
    """The plans of a trade-off, each with None or a model's (estimate, low, high) for every objective."""


_T = TypeVar("_T")
Steps = Generator[Sequence[Request], None, _T]
"""Each `yield` hands over requests, and returns once all outcomes are in the history; but see `Lagged`."""

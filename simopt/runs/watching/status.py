"""A run's progress in words, for the terminal, a notebook and the page."""

import re
import time
from typing import NamedTuple

from simopt.findings.wording import label_of, number, unit_of, with_unit
from simopt.problem.definition import Problem
from simopt.problem.durations import duration
from simopt.problem.variables import Array


class Status(NamedTuple):
    done: int
    total: int
    elapsed: float
    time_left: float | None = None
    failures: int = 0
    leader: str = ""
    """The best so far, in a phrase that may be very long."""
    time_share: float | None = None
    """The share used of a time limit that the run is set to fill. `total` is then only a forecast."""

    @property
    def share(self) -> float:
        """How much of the run is over."""
        return self.done / max(self.total, 1) if self.time_share is None else self.time_share

    @property
    def work(self) -> str:
        if self.time_share is None:
            return f"{self.done}/{self.total or '?'}"
        return f"{self.done} replication{'s' * (self.done != 1)}"

    @property
    def outlook(self) -> list[str]:
        """The failures and the time left, where there are any."""
        parts = [f"{self.failures:,} failed"] if self.failures else []
        if self.time_left is not None and self.share < 1:
            parts.append(f"about {duration(max(self.time_left, 1))} left")
        return parts


class Pace:
    """The time left, if the work goes on as fast as it has since `done` units were finished."""

    def __init__(self, done: int) -> None:
        self.started = self._advanced = time.monotonic()
        self._first = self.done = done

    def advance(self, done: int) -> None:
        if done != self.done:
            self._advanced, self.done = time.monotonic(), done

    def time_left(self, total: int) -> float | None:
        if self.done <= self._first:
            return None
        each = (self._advanced - self.started) / (self.done - self._first)
        # It counts down while the next result is awaited, but not by more than that result should take.
        return max(each * (total - self.done) - min(time.monotonic() - self._advanced, each), 0.0)


def plan_text(problem: Problem, mean: float | None, settings: str, confirming: bool) -> str:
    """The estimate comes first, since a narrow terminal cuts the settings short."""
    measure = problem.objectives[0].measure
    label = one_line(label_of(measure, problem) or "output", 30)
    value = "not yet known" if mean is None else with_unit(number(mean, digits=5), unit_of(measure, problem))
    label = "objective" if label.endswith("...") else label
    return (
        f"{'Confirming' if confirming else 'Best so far'}: {label} {value}{' at ' * bool(settings)}{settings}"
    )


def front_text(problem: Problem, values: Array, confirming: bool) -> str:
    """`values` has a row for each plan, and a column for each objective."""
    if not len(values):
        return ""
    ranges = []
    for each, column in zip(problem.objectives, values.T, strict=True):
        ends = " to ".join(dict.fromkeys(number(end, digits=4) for end in (column.min(), column.max())))
        unit = problem.units.get(each.label) or unit_of(each.measure, problem)
        ranges.append(f"{problem.labels.get(each.label, each.label)} {with_unit(ends, unit)}")
    plans = f"{len(values):,} plan{'s' * (len(values) > 1)}"
    return f"{'Confirming' if confirming else 'Front so far:'} {plans}, with {', '.join(ranges)}"


def model_text(points: int, mse: float | None) -> str:
    error = "" if mse is None else f", and an estimated error of {mse**0.5:.2g} (root mean square)"
    return f"So far: {points:,} point{'s' * (points > 1)}{error}" if points else "No result yet"


def one_line(text: str, longest: int) -> str:
    """A user's names may hold line breaks or a terminal's escape codes."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)
    return line if len(line) <= longest else line[: longest - 3] + "..."

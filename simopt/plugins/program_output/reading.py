"""What is sought in a program's output, and what was found there."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_LONGEST_QUOTE = 120


class UnreadableError(Exception):
    """The result cannot be known. The message has the cause and the remedy."""


class Line(NamedTuple):
    """A line of the output. Its `number` counts from 1."""

    number: int
    text: str

    def __str__(self) -> str:
        text = self.text.strip()
        return f"line {self.number} ({text[:_LONGEST_QUOTE] + '...' * (len(text) > _LONGEST_QUOTE)!r})"


@dataclass(frozen=True)
class Wanted:
    """The outputs that an experiment cannot do without."""

    objective: str | None = None
    """None if the experiment leaves it to the program's only output."""
    constrained: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The objective, if it has a name, then the constrained outputs."""
        return list(dict.fromkeys(filter(None, [self.objective, *self.constrained])))


@dataclass
class Reading:
    """A program's outputs, each with the line that it came from. A lone number has the name None."""

    values: dict[str | None, Any] = field(default_factory=dict)
    origins: dict[str | None, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    """Sentences on lines that were passed over, though they might have been meant."""

    def add(self, name: str | None, value: Any, origin: object) -> None:
        """Record an output, in place of any earlier one of that name."""
        self.values[name], self.origins[name] = value, str(origin)

    def update(self, other: "Reading") -> None:
        """Take over the outputs and doubts of `other`."""
        self.values |= other.values
        self.origins |= other.origins
        self.doubts += other.doubts

    def result(self) -> float | Mapping[Any, Any]:
        """What a simulator function would return."""
        return self.values.get(None, self.values)

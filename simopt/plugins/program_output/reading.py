"""What is sought in a program's output, and what was found there."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simopt.problem.outputs import DOUBT, DoubtfulNumber
from simopt.problem.question import Question, could_be_a_name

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
    question: Question | None = None
    """If there is one, `within` derives the other fields from it."""

    def within(self, text: str, keys: Collection[str]) -> "Wanted":
        """What to seek in `text`: an objective or limit itself if it is named there, else its outputs.

        `keys` are the names that the experiment gives a pattern or a column.
        """
        if (question := self.question) is None:
            return self
        named = []
        for measure in question.measures:
            if measure.is_output or measure.text in keys or _is_named(measure.text, text):
                named.append(measure.text)
            elif could_be_a_name(measure):
                parts = measure.formula.outputs
                named += (
                    [] if any(name in keys or _is_named(name, text) for name in parts) else [measure.text]
                )
        if not question.objectives:
            return Wanted(None, tuple(n for m in question.measures for n in m.given(named).formula.outputs))
        needed = question.needed(named)
        return Wanted(needed[0] if needed else None, tuple(needed[1:]))

    @property
    def names(self) -> list[str]:
        """The objective, if it has a name, then the constrained outputs."""
        return list(dict.fromkeys(filter(None, [self.objective, *self.constrained])))


def _is_named(name: str, text: str) -> bool:
    """Whether `name` stands in `text` as the name of a value or the heading of a column."""
    words = r"\s+".join(map(re.escape, name.split()))
    return bool(re.search(rf"""(?<![\w-]){words}["']?[ ]*(?:[=:,;\t]|$|[ ][-+]?[\d.])""", text, re.I | re.M))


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

    def labelled_result(self) -> float | Mapping[Any, Any]:
        """The result with its doubts as a label, so that they are stored and the run can warn of them."""
        result, doubt = self.result(), " ".join(self.doubts)
        if not doubt:
            return result
        if isinstance(result, Mapping):
            return {**result, DOUBT: doubt}
        number = DoubtfulNumber(result)
        number.doubt = doubt
        return number

"""All that a program's output states, before any of it is taken as the result."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from simopt.plugins.program_output.json_objects import find_objects
from simopt.plugins.program_output.lines import Lines, without_prefix
from simopt.plugins.program_output.numbers import ATTEMPT, agrees, pattern_for, why_unreadable
from simopt.plugins.program_output.reading import Line, Reading, UnreadableError
from simopt.plugins.program_output.statements import Form, Statement, folded
from simopt.problem.simulator import GRADIENT

_CLOCK = re.compile(
    r"elapsed|\b(?:cpu|wall|clock|run|execution|computing)[ _-]?time\b|\btook\b", re.IGNORECASE
)
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|\*{3}")
_QUOTED_END = 200


class Transcript:
    """The statements in `text` in their order, and its lone last number. `inputs` are what went in."""

    def __init__(
        self, text: str, wanted: Sequence[str], inputs: Mapping[str, Any], decimal: str | None
    ) -> None:
        members, rest = find_objects(text)
        lines = Lines(rest, wanted, decimal)
        # The members of an object stay together, however many lines it has.
        starts: dict[int | None, int] = {}
        for member in members:
            starts[member.owner] = min(member.line.number, starts.get(member.owner, member.line.number))
        self.statements = sorted(
            [*members, *lines.statements()], key=lambda s: starts.get(s.owner, s.line.number)
        )
        self.lines = lines.lines
        self._as_printed = text.split("\n")
        self.ending = text.strip()[-_QUOTED_END:]
        self._inputs = {folded(name): value for name, value in inputs.items()}
        lone = lines.lone_number()
        self.lone = None if lone and self._is_seed(lone.value) else lone

    def indent(self, line: Line) -> int:
        """How many blanks the line began with."""
        text = self._as_printed[line.number - 1]
        return len(text) - len(text.lstrip())

    def is_input(self, name: str) -> bool:
        """Whether the program was given a value of this name."""
        return folded(name) in self._inputs

    def is_echo(self, statement: Statement) -> bool:
        """Whether the program only repeats the seed, a variable or a parameter that it was given."""
        name = folded(statement.name)
        if name not in self._inputs:
            return self._is_seed(statement.value)
        given = self._inputs[name]
        # A program may well shorten its seed, or read it into a type in which it wraps around.
        return name == "seed" or not isinstance(given, int | float) or self._repeats(statement.text, given)

    def lone_is_clock(self) -> bool:
        """Whether the line above the lone number calls it a running time, and gives none of its own."""
        caption = without_prefix(self.lone.caption) if self.lone else ""
        return bool(_CLOCK.search(caption)) and not re.search(r"\d", caption)

    def unread_numbers(self) -> list[Line]:
        """The lines that state nothing, though they hold a number that was not an input."""
        read = {statement.line.number for statement in self.statements if statement.value is not None}
        read |= {number for each in self.statements if each.value is not None for number in each.below}
        read |= {self.lone.line.number} if self.lone else set()
        given = [value for value in self._inputs.values() if isinstance(value, int | float)]
        return [
            line
            for line in self.lines
            if line.number not in read
            and line.text.strip("* ")
            and any(
                not any(self._repeats(text, value) for value in given)
                for text in _NUMBER.findall(without_prefix(line.text))
            )
        ]

    def later_mention(self, name: str, after: Line) -> Line | None:
        """The last line below `after` on which a number follows `name`."""
        mention = re.compile(rf"""(?<![\w.-]){re.escape(name)}["']?(?:\s*[=:]| is| was)\s*{ATTEMPT}""", re.I)
        later = (line for line in reversed(self.lines) if line.number > after.number)
        return next((line for line in later if mention.search(line.text)), None)

    def companions(self, chosen: Statement) -> Reading:
        """`chosen` and the outputs printed with it: the rest of its object, or the other pairs."""
        if chosen.owner is not None:
            fellows = [s for s in self.statements if s.owner == chosen.owner and s.form is not Form.INNER]
        elif chosen.standard:
            fellows = [s for s in self.statements if s.form is Form.PAIR]
        else:
            fellows = [s for s in self.statements if s.owner is None and s.name != GRADIENT]
        reading = Reading()
        for each in fellows:
            if each.value is not None and (
                each.standard or not chosen.standard or each.name in reading.values
            ):
                reading.add(each.name, each.value, each.line)
            elif each.name in reading.values and not agrees(each.text, reading.values[each.name]):
                del reading.values[each.name]  # An earlier value must not pass for the last one.
        return reading

    def _is_seed(self, value: Any) -> bool:
        return value is not None and value == self._inputs.get("seed")

    @staticmethod
    def _repeats(text: str, given: float) -> bool:
        return text.lower() == str(given).lower() or agrees(text, given)


def unreadable(statement: Statement) -> UnreadableError:
    """The error for a statement that counts and has no value."""
    why = statement.problem or why_unreadable(statement.text, statement.name, statement.line.text)
    return UnreadableError(f"The last {statement.name!r}, on {statement.line}, cannot be read. {why}")


def conflict(name: str, first: Line, second: Line) -> UnreadableError:
    """The error for two lines that may each hold the output `name`."""
    return UnreadableError(
        f"{name!r} may be on {first} or on {second}. Print only one of them, or say which is meant with a "
        f"pattern, like {pattern_for(name, first.text)}."
    )


def lone_value(transcript: Transcript) -> float:
    """The value of the lone last number, which has to be readable."""
    lone = transcript.lone
    assert lone
    if lone.value is None:
        why = lone.problem or why_unreadable(lone.text, "value", lone.line.text)
        raise UnreadableError(f"The number on {lone.line} cannot be read. {why}")
    return lone.value

"""A place where a program's output gives a name a value."""

from enum import Enum, auto
from typing import Any, NamedTuple

from simopt.plugins.program_output.reading import Line


class Form(Enum):
    """How a statement is written, which decides how far it is trusted."""

    PAIR = auto()
    """cost = 3, alone on its line."""
    OBJECT = auto()
    """A member of a JSON object that begins a line."""
    HEADING = auto()
    """cost =, with the number on a line below, as MATLAB prints it."""
    LOGGED = auto()
    """A pair or an object with other text on its line, such as a time or further pairs."""
    LABEL = auto()
    """cost: 3, or cost 3, or 3 cost. Logs are full of these, so they yield to the forms above."""
    INNER = auto()
    """A member of a JSON object within another, or within a list. It counts only if nothing else does."""


class Statement(NamedTuple):
    """`value` is None if `text` is not a number."""

    name: str
    text: str
    value: Any
    form: Form
    line: Line
    standard: bool = False
    """A PAIR with a plain number, or a number in an OBJECT. Together with a lone last number these are
    the standard forms: what they say is never overruled by another form in silence."""
    owner: int | None = None
    """For a member of a JSON object, where the outermost object starts."""
    below: tuple[int, ...] = ()
    """For a heading, the numbers of the lines that hold its value."""
    problem: str = ""
    """Why there is no value, where `text` alone does not tell."""


def folded(name: str) -> str:
    """`name` without regard to letter case and to the width of its spaces."""
    return " ".join(name.casefold().split())

"""Finds the names and values on the lines of a program's output."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from simopt.plugins.program_output.numbers import ATTEMPT, PLAIN, is_attempt, read_number
from simopt.plugins.program_output.reading import Line
from simopt.plugins.program_output.statements import Form, Statement

# Above these last lines, only plain pairs and lines with a wanted name are read, so a long log stays cheap.
_LINES_READ_IN_FULL = 2000
_LONGEST_LINE = 2000

_WORD = r"[^\W\d][\w.-]*"
_PAIR = re.compile(rf"({_WORD})[ \t]*=(?!=)[ \t]*(.*)")
_SCALE = re.compile(r"(\d(?:\.\d+)?e[-+]\d{1,3}) +\*")
_LEVEL = r"(?:TRACE|DEBUG|INFO|NOTICE|WARN|WARNING)"
_TIME = r"(?:\d{4}[-/]\d\d[-/]\d\d[T ])?\d\d?:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?"
_LOG_PREFIX = re.compile(
    rf"(?:\[?{_TIME}\]?[ :|-]*(?:[^=:]{{0,40}}?(?=\[?{_LEVEL}\b))?"  # a time, and a logger's name after it
    rf"|{_LEVEL}:[\w.]+:(?=\S.*[=:])"  # Python's logging
    rf"|\[?{_LEVEL}\b(?: *\])?(?: +[\w.]+ +-(?= ))?[ :|]*(?:- )?"
    r"|\[(?i:info|debug|main|[\d. ]+s?)\] *"  # also R's [1]
    r"|(?i:results?|final|output|summary): +(?=[^\W\d][\w .-]*[=:]))+"
)


class LoneNumber(NamedTuple):
    """A number that has the last line to itself. `value` is None if `problem` says why it is unreadable."""

    text: str
    value: float | None
    line: Line
    caption: str
    """The line above it, which may say what it is."""
    standard: bool
    problem: str = ""


class Lines:
    """The lines of an output that are not blank, and what they state."""

    def __init__(self, text: str, wanted: Sequence[str], decimal: str | None) -> None:
        stripped = enumerate(map(str.strip, text.split("\n")), 1)
        self.lines = [Line(number, content) for number, content in stripped if content]
        self._decimal = decimal
        # A wanted name may hold any sign, as "Cost ($)" does. "(?!)" matches nothing.
        own = "|".join(r"\s+".join(map(re.escape, name.split())) for name in wanted) or "(?!)"
        self._mention = re.compile(own, re.IGNORECASE)
        name = rf"(?i:{own})|{_WORD}(?: {_WORD}){{0,5}}"
        self._first_name = re.compile(rf"""["']?({name})["']?(?:\s*\.{{2,}})?\s*([=:])(?!=)\s*""")
        self._next_name = re.compile(
            rf"(?:\s*[,;|]\s*|\s\s+|\t|(?<=[\d*]) (?={_WORD} ?[=:]))({name})\s*([=:])(?!=)\s*"
        )
        value = rf"(?P<value>(?={ATTEMPT})\S+)"
        self._unmarked = [
            re.compile(rf'"?(?P<name>{own})"?(?:\s*[,;]\s*|\s+(?:\.{{2,}}\s+)?){value}', re.IGNORECASE),
            re.compile(rf"{value}\s+(?P<name>{own})", re.IGNORECASE),  # Dakota's results files
        ]

    def statements(self) -> Iterator[Statement]:
        """In the order of the lines."""
        first_in_full = len(self.lines) - _LINES_READ_IN_FULL
        for index, line in enumerate(self.lines):
            pair = _PAIR.fullmatch(line.text)
            if pair and PLAIN.fullmatch(pair[2]):
                yield Statement(pair[1], pair[2], self._number(pair[2]), Form.PAIR, line, standard=True)
            elif index >= first_in_full or self._mention.search(line.text):
                yield from self._other_forms(index, line, is_pair=pair is not None)

    def lone_number(self) -> LoneNumber | None:
        """The number on the last line, if nothing but a log's prefix shares it."""
        if not self.lines:
            return None
        last = len(self.lines) - 1
        line, text = self.lines[last], without_prefix(self.lines[last].text)
        if self._number(text) is None and not re.fullmatch(r"[-+]?\d[\d.,]*", text):
            return None
        first = last
        while first and self._is_row(first - 1):
            first -= 1
        caption = self.lines[last - 1].text if last else ""
        lone = LoneNumber(text, self._number(text), line, caption, bool(PLAIN.fullmatch(line.text)))
        if not first or not _SCALE.fullmatch(self.lines[first - 1].text):
            return lone
        text, value, problem = self._below(first - 2)
        caption = self.lines[first - 2].text if first > 1 else ""
        return lone._replace(text=text, value=value, caption=caption, problem=problem)

    def _other_forms(self, index: int, line: Line, is_pair: bool) -> Iterator[Statement]:
        text = without_prefix(line.text[:_LONGEST_LINE])
        pairs = self._pairs(text)
        for name, sign, value in pairs:
            if not value and len(pairs) == 1:
                value, number, problem = self._below(index)
                if value:
                    form = Form.HEADING if sign == "=" else Form.LABEL
                    shown = Line(line.number, f"{line.text} {value}")
                    taken = self.lines[index + 1 : index + 2 + bool(_SCALE.match(value))]
                    below = tuple(each.number for each in taken)
                    yield Statement(name, value, number, form, shown, below=below, problem=problem)
                elif sign == "=":
                    yield Statement(name, "", None, Form.PAIR if is_pair else Form.LOGGED, line)
                continue
            alone = is_pair and len(pairs) == 1
            form = Form.LABEL if sign == ":" else Form.PAIR if alone else Form.LOGGED
            value = without_punctuation(value)
            yield Statement(name, value, self._number(value), form, line)
        for pattern in () if pairs else self._unmarked:
            if found := pattern.fullmatch(text):
                yield Statement(found["name"], found["value"], self._number(found["value"]), Form.LABEL, line)

    def _pairs(self, text: str) -> list[list[str]]:
        """Name, sign and value of each pair, if the line starts with one."""
        if (first := self._first_name.match(text)) is None:
            return []
        parts = [first[1].rstrip("."), first[2], *self._next_name.split(text[first.end() :])]
        return [parts[start : start + 3] for start in range(0, len(parts), 3)]

    def _below(self, index: int) -> tuple[str, float | None, str]:
        """The text and value of the number under a heading, times any scale above it, and its problem."""
        following = [without_prefix(line.text) for line in self.lines[index + 1 : index + 4]]
        scale = _SCALE.fullmatch(following[0]) if following else None
        first = index + 1 + bool(scale)
        if first >= len(self.lines) or not self._is_row(first):
            return "", None, ""
        text = following[bool(scale)]
        shown = f"{scale[0]} {text}" if scale else text
        if len(text.split()) > 1 or (first + 1 < len(self.lines) and self._is_row(first + 1)):
            return shown, None, "Several numbers stand there. Print the one that counts, as name=value."
        if scale and PLAIN.fullmatch(text):
            # In decimal arithmetic, so that 1.0e+03 * 1.2345 is 1234.5 to the last digit.
            return shown, float(Decimal(scale[1]) * Decimal(repr(read_number(text)))), ""
        return shown, None if scale else self._number(text), ""

    def _is_row(self, index: int) -> bool:
        """Whether the line holds numbers and nothing else."""
        text = without_prefix(self.lines[index].text[:_LONGEST_LINE])
        return bool(text) and not _SCALE.fullmatch(text) and all(map(is_attempt, text.split()))

    def _number(self, text: str) -> float | None:
        return read_number(text, self._decimal)


def without_prefix(text: str) -> str:
    """`text` without a logger's time and level, R's [1] and quotes, or a "Result:" before pairs."""
    if (prefix := _LOG_PREFIX.match(text)) is None:
        return text
    rest = text[prefix.end() :]
    return rest[1:-1].strip() if rest.count('"') == 2 and rest[0] == rest[-1] == '"' else rest


def without_punctuation(text: str) -> str:
    """`text` without the sign that ends a sentence or separates it from the next value."""
    return re.sub(r"(?<=\w)[,;.]$", "", text.strip())

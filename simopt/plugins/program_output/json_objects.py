"""Finds the JSON objects in a program's output, each with all that is inside it."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from simopt.plugins.program_output.numbers import read_number
from simopt.plugins.program_output.reading import Line
from simopt.plugins.program_output.statements import Form, Statement
from simopt.problem.simulator import GRADIENT

_START = re.compile(r'(?:\[\s*)?\{\s*"')
_STRING = r'"(?:[^"\\\n]|\\.)*"'
_KEY = re.compile(rf"({_STRING})\s*:")
_TOKEN = re.compile(rf"{_STRING}\s*:|{_STRING}|[][{{}},]")
_DECODER = json.JSONDecoder()


def find_objects(text: str) -> tuple[list[Statement], str]:
    """The members of all objects, and `text` with the objects emptied and every line in its place."""
    statements: list[Statement] = []
    rest: list[str] = []
    position, number = 0, 1
    while found := _START.search(text, position):
        start = found.start()
        number += text.count("\n", position, start)
        line_start = text.rfind("\n", 0, start) + 1
        try:
            data, end = _DECODER.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            data, end = None, _end_of_broken(text, start, getattr(error, "pos", found.end()))
        lines = text[line_start:end].split("\n")
        form = Form.LOGGED if text[line_start:start].strip() else Form.OBJECT
        members = _broken(text[start:end], form) if data is None else _members(data, form)
        for name, value, kind, problem in members:
            line = _line_of(name, kind, lines, number)
            statements.append(_statement(name, value, kind, line)._replace(owner=start, problem=problem))
        rest += [text[position:start], "{", "\n" * (len(lines) - 1), "}"]
        position, number = end, number + len(lines) - 1
    return statements, "".join([*rest, text[position:]])


def _end_of_broken(text: str, start: int, error: int) -> int:
    """Where the brackets balance or, if they never do, where the last inner part ends."""
    depth, end, previous = 0, error, None
    for token in _TOKEN.finditer(text, start):
        # A brace that follows no key, comma or bracket starts the next object, not an inner one.
        if token[0] == "{" and previous and text[previous.start() : token.start()].rstrip()[-1] not in ":,[":
            break
        if token[0] in ("{", "["):
            depth += 1
        elif token[0] in ("}", "]"):
            depth, end = depth - 1, max(end, token.end())
            if not depth:
                return token.end()
        previous = token
    return max(end, start + 1)


_Member = tuple[str, Any, Form, str]
"""A name, its value, its form, and why it cannot be read if that is so."""


def _broken(source: str, form: Form) -> Iterator[_Member]:
    problem = "It is in JSON that is broken or cut short. Print valid JSON, with null for NaN."
    for key in dict.fromkeys(_KEY.findall(source)):
        yield key[1:-1], "", form, problem


def _members(data: Any, form: Form) -> Iterator[_Member]:
    """The object's own members, then the inner ones: by their dotted path, and by their name if unique."""
    if isinstance(data, list) and len(data) == 1:
        data = data[0]
    own = data if isinstance(data, dict) else {}
    inner = [(path, value) for path, value in _leaves(data) if len(path) > 1 and path[0] != GRADIENT]
    counts = Counter(path[-1] for path, _ in inner)
    for name, value in own.items():
        if name == GRADIENT or not isinstance(value, dict):
            yield name, value, form, ""
    for path, value in inner:
        if all(isinstance(part, str) for part in path):
            yield ".".join(path), value, Form.INNER, ""
    for name, value in {path[-1]: value for path, value in inner if path[-1] not in own}.items():
        several = (
            f"It occurs in {counts[name]} inner JSON objects. Print the one that counts in the outer object, "
            'or name it by its path, like "totals.cost".'
        )
        yield (name, value, Form.INNER, "") if counts[name] == 1 else (name, "", Form.INNER, several)


def _leaves(data: Any) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Every member that is not an object, with its path. A path has a number where it enters a list."""
    pending: list[tuple[tuple[Any, ...], Any]] = [((), data)]
    while pending:
        path, value = pending.pop()
        if isinstance(value, dict):
            pending += [((*path, key), item) for key, item in value.items()]
        elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
            pending += [((*path, index), item) for index, item in enumerate(value)]
        elif path and isinstance(path[-1], str):
            yield path, value


def _line_of(name: str, form: Form, lines: list[str], first: int) -> Line:
    """In an object of many lines, an outer member is the least indented of that name."""
    if len(lines) == 1 or form is Form.INNER:
        return Line(first, lines[0])
    key = json.dumps(name, ensure_ascii=False)
    places = [(line.find(key), index) for index, line in enumerate(lines) if key in line]
    index = 0 if not places or places[0][1] == 0 else min(places)[1]
    return Line(first + index, lines[index])


def _statement(name: str, value: Any, form: Form, line: Line) -> Statement:
    if name == GRADIENT or not isinstance(value, str | list | dict):
        # JSON has no NaN, so programs write null for it.
        number = math.nan if value is None else value
        return Statement(name, str(number), number, form, line, standard=form is Form.OBJECT)
    # R's jsonlite puts a single number in a list, and some programs quote their numbers.
    single = value[0] if isinstance(value, list) and len(value) == 1 else value
    text = single if isinstance(single, str) else json.dumps(single)
    return Statement(name, text, read_number(text), form, line)

"""Lines that cast doubt on a value, though they are in no form that is read. They never change a value."""

import re
from itertools import pairwise

from simopt.plugins.program_output.lines import without_prefix
from simopt.plugins.program_output.numbers import PLAIN, agrees
from simopt.plugins.program_output.reading import Line
from simopt.plugins.program_output.statements import Statement, folded
from simopt.plugins.program_output.transcript import Transcript

_NUMBER = re.compile(r"(?<!\w)[-+]?\d[\d,]*(?:\.\d+)?(?:[eEdD][-+]?\d+)?")
_FAILURE = re.compile(
    r"Traceback \(most recent|Exception in thread|(?:ERROR|FATAL)\b(?![ :=]*\d)"
    r"|(?:Fatal e|E)rror(?: in |: *[^\d\s.+-])"
)
_LINES_SEARCHED = 2000
"""Counted from the end, so that a long log stays cheap."""


def doubts_about(transcript: Transcript, chosen: Statement) -> list[str]:
    """What speaks against `chosen`: its name later with another number, a nesting, or an error after it."""
    if not isinstance(chosen.value, int | float):
        return []
    later = [line for line in transcript.lines[-_LINES_SEARCHED:] if line.number > chosen.line.number]
    # "holding cost = 3" is an output of its own, while "mean cost = 3" may be the one that is meant.
    others = {s.line.number for s in transcript.statements if _is_another_output(s.name, chosen.name)}
    rivals = [
        line
        for line in later
        if line.number not in others and _gives_other_number(line.text, chosen.name, chosen.value)
    ]
    # In YAML and its kin, the same name further in belongs to a part.
    rivals[:0] = [
        s.line
        for s in transcript.statements
        if s.name == chosen.name
        and s.owner is chosen.owner is None
        and s.value not in (None, chosen.value)
        and transcript.indent(s.line) < transcript.indent(chosen.line)
    ]
    doubts = [f"{chosen.name!r} was taken from {chosen.line}, not from {line}." for line in rivals[-1:]]
    errors = [line for line in later if _FAILURE.match(without_prefix(line.text))]
    return doubts + [
        f"{chosen.name!r} was taken from {chosen.line}, before the error on {e}." for e in errors[:1]
    ]


def named_elsewhere(transcript: Transcript, name: str) -> Line | None:
    """A line that gives `name` another number than the lone last one, beside it or on the next line."""
    lone = transcript.lone
    assert lone
    if lone.value is None or (
        name.casefold() in lone.caption.casefold() and not _NUMBER.search(lone.caption)
    ):
        return None
    lines = transcript.lines[-_LINES_SEARCHED:]
    for line, below in reversed(list(pairwise(lines))):
        number = without_prefix(below.text)
        is_heading = PLAIN.fullmatch(number) and not _NUMBER.search(line.text)
        if _gives_other_number(f"{line.text} {number}" if is_heading else line.text, name, lone.value):
            return line
    return None


def _is_another_output(stated: str, name: str) -> bool:
    qualifier = folded(stated).replace(folded(name), "").strip()
    return (
        bool(qualifier)
        and folded(name) in folded(stated)
        and not re.match(r"final|total|overall|mean|average|avg", qualifier)
    )


def _gives_other_number(text: str, name: str, value: float) -> bool:
    """Whether a number follows `name` with only signs or a few small words between, and none is `value`."""
    between = r"(?:[^\w\n]|\b(?:is|was|of|over)\b){1,12}"
    found = re.search(
        rf"(?<![\w-])(?<!\w\.){re.escape(name)}{between}(?<![-+])(?=[-+]?\d)", text, re.IGNORECASE
    )
    return found is not None and not any(agrees(each, value) for each in _NUMBER.findall(text, found.end()))

"""One thing that a study has to say, and how a terminal and a notebook lay such things out."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal

MOST_WORDS = 35
"""In a printed line."""


@dataclass(frozen=True)
class Finding:
    """One thing that a study has to say. Programs should go by its `code`, since the wording may change."""

    code: str
    """What it is about, such as "answer", "limits" or "failures"."""
    level: Literal["note", "warning"]
    """A warning is a reason to doubt the answer."""
    text: str
    """In plain sentences."""
    table: Sequence[Sequence[str]] = ()
    """Rows of text that go with it, if any. The first row is the heading."""


def note(code: str, text: str, table: Sequence[Sequence[str]] = ()) -> Finding:
    return Finding(code, "note", text, table)


def warnings(code: str, texts: Iterable[str]) -> list[Finding]:
    return [Finding(code, "warning", text) for text in texts]


def as_text(findings: Iterable[Finding]) -> str:
    lines: list[str] = []
    for each in findings:
        lines += _short_lines("Warning: " * (each.level == "warning") + each.text)
        widths = [max(map(len, column)) for column in zip(*each.table, strict=True)]
        for row in each.table:
            lines += _short_lines("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
    return "\n".join(lines)


def _short_lines(text: str) -> Iterator[str]:
    """A long text goes on in an indented line, at the end of a sentence if there is one."""
    while len(words := list(re.finditer(r"\S+", text))) > MOST_WORDS:
        stops = [word for word in words[:MOST_WORDS] if word[0].endswith(".")]
        end = (stops or [words[MOST_WORDS - 1]])[-1].end()
        yield text[:end]
        text = "  " + text[end:].lstrip()
    yield text


def as_html(findings: Iterable[Finding]) -> str:
    parts = []
    for each in findings:
        sign = "&#9888; " * (each.level == "warning")
        parts.append(f"<p>{sign}{escape(each.text)}</p>")
        rows = (
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th", *["td"] * len(each.table)], each.table, strict=False)
        )
        parts += [f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>"] * bool(each.table)
    return "".join(parts)

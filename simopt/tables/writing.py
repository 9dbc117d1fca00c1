"""The one CSV writer: numbers at full precision, and text that a spreadsheet leaves as text."""

from __future__ import annotations

import re
from os import PathLike
from typing import TYPE_CHECKING, TextIO

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_CHUNK_ROWS = 50_000
# Apostrophes count as part of a formula so that a guard can always be told from the user's own.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
_SIGNED_NUMBER = re.compile(r"[+-][.,]?\d[\d.,]*(?:[eE][+-]?\d+)?%?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(frame: pd.DataFrame, path_or_stream: str | PathLike[str] | TextIO, header: bool = True) -> None:
    """Write `frame`, without its index, as comma-separated UTF-8. Missing values are empty cells.

    A path is replaced. To write in chunks, pass an open stream, and `header=False` after the first.
    """
    if isinstance(path_or_stream, str | PathLike):
        with open(path_or_stream, "w", encoding="utf-8", newline="") as stream:
            write_csv(frame, stream, header)
        return
    if header:
        path_or_stream.write(",".join(map(_cell, frame.columns)) + "\n")
    for start in range(0, len(frame), _CHUNK_ROWS):
        columns = [_cells(column) for _, column in frame.iloc[start : start + _CHUNK_ROWS].items()]
        path_or_stream.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def guard(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it as a formula."""
    return "'" + text if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _cells(column: pd.Series) -> list[str]:
    if column.dtype == object:
        missing = column.isna().tolist()
        return ["" if gap else _cell(value) for value, gap in zip(column.tolist(), missing, strict=True)]
    # Replications repeat their inputs, so each distinct value is formatted once.
    codes, distinct = column.factorize()
    texts = map(repr if column.dtype.kind in "fiub" else _cell, distinct.tolist())
    return np.array([*texts, ""], dtype=object)[codes].tolist()


def _cell(value: object) -> str:
    text = str(value) if isinstance(value, float | np.floating) else guard(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

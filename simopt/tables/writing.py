"""The one CSV writer: numbers at full precision, and text that a spreadsheet leaves as text."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from simopt.files import atomic_write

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
        with atomic_write(Path(path_or_stream)) as stream:
            write_csv(frame, stream, header)
        return
    if header:
        path_or_stream.write(",".join(map(_cell, frame.columns)) + "\n")
    for start in range(0, len(frame), _CHUNK_ROWS):
        columns = [_cells(column) for _, column in frame.iloc[start : start + _CHUNK_ROWS].items()]
        path_or_stream.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def text_columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """What CSV loses: which columns hold text, each with its values that are numbers, booleans or blank."""
    found = {}
    for name, column in frame.select_dtypes(exclude=["number", "bool"]).items():
        values = {str(value): value for value in column.dropna().tolist()}.values()
        if any(isinstance(value, str) for value in values):
            # An empty cell is blank text only where none is missing.
            blank = [""] if "" in values and not column.hasnans else []
            found[str(name)] = blank + [value for value in values if isinstance(value, Real | np.bool_)]
    return found


def read_written(path: str | PathLike[str], texts: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """What `write_csv` wrote, given its `text_columns`. Nothing needs detecting."""
    import pandas as pd

    options: dict[str, Any] = {"keep_default_na": False, "na_values": [""], **every_digit()}
    as_text = dict.fromkeys(map(guard, texts), str)
    table = pd.read_csv(path, dtype=as_text, low_memory=False, **options).rename(columns=unguard)
    for name, column in table.select_dtypes(exclude=["number", "bool"]).items():
        others = {str(value): value for value in texts.get(name, ())}
        cells = column.fillna("") if "" in others else column
        table[name] = [others.get(c, unguard(c)) if isinstance(c, str) else c for c in cells.tolist()]
    return table


def every_digit() -> dict[str, str]:
    """The option that `read_csv` needs before pandas 3.1, whose usual converter can miss the last digit."""
    import pandas as pd

    is_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    return {} if is_exact else {"float_precision": "round_trip"}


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

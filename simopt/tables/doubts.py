"""Telling the user what was made of a table."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.errors import SimoptWarning, warn
from simopt.tables.columns import row_unit, source

if TYPE_CHECKING:
    import pandas as pd


def leave_out(table: pd.DataFrame, rows: Any, reason: str, remedy: str) -> pd.DataFrame:
    """`table` without the `rows` that a mask marks, and a warning if there are any."""
    rows = np.asarray(rows, bool)
    if not rows.any():
        return table
    warn(f"{counted(table, rows)} {reason}, and were left out. {remedy}")
    return table[~rows]


def counted(table: pd.DataFrame, rows: Any) -> str:
    """The subject of a sentence about the rows that a mask marks, with where to find them."""
    labels = table.index[rows]
    place = f"{row_unit(table)}{'s' * (len(labels) > 1)} {first_few(labels)}"
    return f"{source(table)}, {place}: {len(labels):,} of {len(table):,} rows"


def first_few(items: Sequence[Any], most: int = 5) -> str:
    return ", ".join(map(str, items[:most])) + ", ..." * (len(items) > most)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gathers the warnings in a list, which is filled on leaving, also by an error."""
    doubts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SimoptWarning)
        try:
            yield doubts
        finally:
            doubts += dict.fromkeys(str(each.message) for each in caught if each.category is SimoptWarning)

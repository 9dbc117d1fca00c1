"""Telling the user what was made of a table."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.errors import SimoptWarning
from simopt.tables.columns import source

if TYPE_CHECKING:
    import pandas as pd

_MOST_LISTED = 5


def leave_out(table: pd.DataFrame, rows: Any, reason: str, remedy: str) -> pd.DataFrame:
    """`table` without the `rows` that a mask marks, and a warning if there are any."""
    rows = np.asarray(rows, bool)
    if not rows.any():
        return table
    warnings.warn(
        f"{counted(table, rows)} {reason}, and were left out. {remedy}", SimoptWarning, stacklevel=3
    )
    return table[~rows]


def counted(table: pd.DataFrame, rows: Any) -> str:
    """The subject of a sentence about the rows that a mask marks, with where to find them."""
    labels, unit = table.index[rows], "line" if table.index.name == "line" else "row"
    listed = ", ".join(map(str, labels[:_MOST_LISTED])) + ", ..." * (len(labels) > _MOST_LISTED)
    return (
        f"{source(table)}, {unit}{'s' * (len(labels) > 1)} {listed}: {len(labels):,} of {len(table):,} rows"
    )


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

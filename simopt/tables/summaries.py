"""Closing rows that their numbers show to be summaries, whatever their label or its language."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from simopt.errors import warn
from simopt.tables.columns import locate

if TYPE_CHECKING:
    import pandas as pd

_CLOSING_ROWS = 6
_LEAST_ROWS_ABOVE = 5
_LARGEST = 1e150
"""Beyond this a square overflows."""
_COARSEST_ROUNDING = 0.02
"""In standard deviations of the column. A whole number must not pass for a rounded mean by chance."""


def without_summaries(table: pd.DataFrame, used: Sequence[str]) -> pd.DataFrame:
    """Less the closing rows in which all `used` columns hold the sum, mean or deviation of the rows above."""
    names = [name for name in used if table[name].dtype.kind in "if"]
    values = table[names].to_numpy(float)
    if not np.abs(values).max(initial=0) < _LARGEST:
        return table
    for end in range(max(len(table) - _CLOSING_ROWS, _LEAST_ROWS_ABOVE), len(table)):
        if found := _summaries(values[:end], values[end:]):
            rows = [end + i for i in found]
            more = f", and so were {len(rows) - 1} more" if len(rows) > 1 else ""
            warn(
                f"{locate(table, rows[0])}: the row was left out as a summary of those above it{more}. "
                "If it is data, move it to the top."
            )
            return table[~np.isin(np.arange(len(table)), rows)]
    return table


def _summaries(above: np.ndarray, closing: np.ndarray) -> list[int]:
    """Which of the `closing` rows are summaries; none unless the first is."""
    varying = np.ptp(above, axis=0) > 0
    if varying.sum() < 2:
        return []
    above, closing = above[:, varying], closing[:, varying]
    mean, spread = above.mean(axis=0), above.std(axis=0)
    statistics = [above.sum(axis=0), spread, above.std(axis=0, ddof=1)]

    def matches(row: np.ndarray, statistic: np.ndarray) -> bool:
        digits = np.array(
            [int(Decimal(repr(value)).normalize().as_tuple().exponent) for value in row.tolist()]
        )
        rounding = np.minimum(0.51 * 10.0 ** np.minimum(digits, 0), _COARSEST_ROUNDING * spread)
        return bool((np.abs(row - statistic) <= rounding + 1e-12 * np.abs(statistic)).all())

    # The centre point of a design has the mean of every input, and of a linear output too.
    middle = (above.min(axis=0) + above.max(axis=0)) / 2
    is_centre = np.isclose(closing, middle).sum(axis=1) >= closing.shape[1] - 1
    found = [
        i
        for i, row in enumerate(closing)
        if any(matches(row, each) for each in statistics) or (matches(row, mean) and not is_centre[i])
    ]
    return found if found[:1] == [0] else []

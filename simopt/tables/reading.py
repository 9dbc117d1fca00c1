"""The one reader of users' tables."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from simopt.errors import InputError, SimoptWarning
from simopt.tables.grid import read_grid
from simopt.tables.layout import find_layout
from simopt.tables.numbers import Number, is_missing, parse
from simopt.tables.text import read_bytes
from simopt.tables.writing import unguard

if TYPE_CHECKING:
    import pandas as pd

_NOT_PLAIN = re.compile(r"[^0-9eE+\-.\n]")
_SURE_POINT = re.compile(r"\.(?![0-9]{3}$)|(?:^-?0?|[0-9]{4})\.", re.MULTILINE)


def read_table(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, whitespace or xlsx table as it was saved; each option left out is detected.

    The index holds each row's line in the file. A table without a header (`header_row=0`) gets the names
    x1, x2, ..., y. `attrs["source"]` is the path and `attrs["layout"]` is "named", "unnamed" or "counted".
    """
    import pandas as pd

    name = str(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes '.' or ',', not {decimal!r}.")
    grid = read_grid(read_bytes(path), name, encoding, delimiter, sheet)
    layout = find_layout(grid, name, header_row)
    lines = [row.line for row in layout.rows]
    columns = [
        _Column(label, [row.cells[i] for row in layout.rows], decimal) for i, label in enumerate(layout.names)
    ]
    marks = {column.mark for column in columns} - {None}
    shared = next(iter(marks)) if len(marks) == 1 else None
    values = {
        column.label: column.values(
            decimal or column.mark or shared or column.guess(grid.delimiter, name, lines)
        )
        for column in columns
    }
    frame = pd.DataFrame(values, index=pd.Index(lines, name="line"))
    frame.attrs.update(source=name, layout=layout.kind)
    return frame


class _Column:
    """The cells under one name, and the decimal `mark` that they prove, if any."""

    def __init__(self, label: str, cells: Sequence[str], decimal: str | None) -> None:
        self.label, self.cells = label, cells
        self.numbers: dict[str, Number] = {}
        self.mark: str | None = None
        self.plain = None if decimal == "," else self._read_plain()
        if self.plain is not None:
            return
        present = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
        numbers = {cell: number for cell in present if (number := parse(cell))}
        if numbers and 2 * len(numbers) >= len(present):
            self.numbers = _in_one_unit(numbers)
        points = sum(number.comma is None for number in self.numbers.values())
        commas = sum(number.point is None for number in self.numbers.values())
        if points or commas:
            self.mark = "." if points >= commas else ","

    def _read_plain(self) -> np.ndarray | None:
        """The fast way, for what programs write."""
        text = "\n".join(self.cells)
        if _NOT_PLAIN.search(text) or ("." in text and not _SURE_POINT.search(text)):
            return None
        try:
            values = np.array([float(cell or "nan") for cell in self.cells])
        except ValueError:
            return None
        self.mark = "." if "." in text else None
        return values

    def guess(self, delimiter: str | None, name: str, lines: Sequence[int]) -> str:
        """The decimal mark when no cell proves it, as with 1,234: by convention, or else ask the user."""
        doubtful = next(((cell, number) for cell, number in self.numbers.items() if number.ambiguous), None)
        if doubtful is None:
            return "."
        cell, number = doubtful
        if "," in cell and number.unit in ("$", "£", "¥"):
            return "."
        if "." in cell and (
            delimiter == "," or not (delimiter == ";" or number.money or self._looks_grouped())
        ):
            return "."
        place = f"{name}, line {lines[self.cells.index(cell)]}, column {self.label!r}"
        if delimiter == "," and "," in cell:
            message = (
                f"{place}: {cell!r} was read as {number.point:g}. For decimal commas, give --decimal ','."
            )
            warnings.warn(message, SimoptWarning, stacklevel=4)
            return "."
        raise InputError(
            f"{place}: {cell!r} may be {number.point:g} or {number.comma:g}. "
            "Give --decimal '.' for the first, or --decimal ',' for the second."
        )

    def _looks_grouped(self) -> bool:
        """No format for decimals gives both 900 and 1.200."""
        bare = any(cell.isdigit() and len(cell) > 1 for cell in self.numbers)
        return bare and any(number.ambiguous and cell.endswith("0") for cell, number in self.numbers.items())

    def values(self, decimal: str) -> np.ndarray | list[object]:
        """Numbers, or text. Stray text among numbers is kept, to be reported if the column is used."""
        if self.plain is not None:
            return self._narrowed(self.plain, decimal)
        if not self.numbers and not all(
            cell.casefold() != "none" and is_missing(cell) for cell in self.cells
        ):
            return [unguard(cell) if cell else None for cell in self.cells]
        readings = {cell: number.value(decimal) for cell, number in self.numbers.items()}
        values: list[object] = [
            value
            if (value := readings.get(cell)) is not None
            else np.nan
            if is_missing(cell)
            else unguard(cell)
            for cell in self.cells
        ]
        if any(isinstance(value, str) for value in values):
            return values
        return self._narrowed(np.array(values, dtype=float), decimal)

    def _narrowed(self, values: np.ndarray, decimal: str) -> np.ndarray:
        whole = np.all((values == np.round(values)) & (np.abs(values) <= 2**53))
        return (
            values.astype(np.int64) if whole and not any(decimal in cell for cell in self.cells) else values
        )


def _in_one_unit(numbers: dict[str, Number]) -> dict[str, Number]:
    """The cells in the commonest unit. A currency sign may be left off; a per cent sign or a unit may not."""
    units = Counter(number.unit for number in numbers.values())
    currency = next((number.unit for number in numbers.values() if number.money), None)
    accepted = {currency, ""} if currency else {units.most_common(1)[0][0]}
    return {cell: number for cell, number in numbers.items() if number.unit in accepted}

"""From the cells of a column to its values: numbers under the right decimal mark, or text."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.errors import InputError, warn
from simopt.tables.numbers import Number, is_missing, is_number, parse
from simopt.tables.writing import unguard

_NOT_PLAIN = re.compile(r"[^0-9eE+\-.\n]")
_SURE_POINT = re.compile(r"\.(?![0-9]{3}$)|(?:^-?0?|[0-9]{4})\.", re.MULTILINE)
# Whole columns in the two commonest formats of a spreadsheet, in which some cell proves the decimal point.
_AMOUNTS = re.compile(r"(?:(?:-?\$?(?:[1-9][0-9]{0,2}(?:,[0-9]{3})++|[0-9]++)(?:\.[0-9]++)?)?\n)*+")
_PERCENTAGES = re.compile(r"(?:(?:-?[0-9]++(?:\.[0-9]++)?%)?\n)*+")
_SURE_DECIMALS = re.compile(r"\.(?:[0-9]{1,2}|[0-9]{4,})(?![0-9])")
_SAMPLED_CELLS = 500
"""A column with no number among this many cells, spread over its length, is text."""


class Column:
    """The cells under one name, and the decimal `mark` that they prove, if any.

    Each distinct cell is read once.
    """

    def __init__(self, cells: Sequence[str] | NDArray[Any], decimal: str | None) -> None:
        import pandas as pd

        self._codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        self._cells: list[str] = distinct.tolist()
        self._numbers: dict[str, Number] = {}
        self.mark: str | None = None
        is_text = self._is_long_text()
        self._plain = None if decimal == "," or is_text else self._read_plain()
        if self._plain is not None or is_text:
            return
        present = [cell for cell in self._cells if not is_missing(cell)]
        numbers = {cell: number for cell in present if (number := parse(cell))}
        if numbers and 2 * len(numbers) >= len(present):
            self._numbers = _in_one_unit(numbers)
        points = sum(number.comma is None for number in self._numbers.values())
        commas = sum(number.point is None for number in self._numbers.values())
        if points or commas:
            self.mark = "." if points >= commas else ","

    @property
    def is_empty(self) -> bool:
        """Whether no cell holds anything."""
        return not any(self._cells)

    def _is_long_text(self) -> bool:
        step = len(self._cells) // _SAMPLED_CELLS
        return step > 1 and not any(map(is_number, self._cells[::step]))

    def _read_plain(self) -> NDArray[np.float64] | None:
        """The fast way, for a column in one simple format."""
        text = "\n".join(self._cells)
        if _NOT_PLAIN.search(text):
            formatted = _AMOUNTS.fullmatch(text + "\n") or _PERCENTAGES.fullmatch(text + "\n")
            if not (formatted and _SURE_DECIMALS.search(text)):
                return None
            text = text.replace("$", "").replace(",", "").replace("%", "e-2")
        elif "." in text and not _SURE_POINT.search(text):
            return None
        if len(cells := text.split("\n")) != len(self._cells):
            return None
        try:
            values = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None
        self.mark = "." if "." in text else None
        return values

    def guess_mark(self, delimiter: str | None, name: str, label: str, lines: Sequence[int]) -> str:
        """The decimal mark when no cell proves it, as with 1,234: by convention, or else ask the user."""
        doubtful = next(((cell, number) for cell, number in self._numbers.items() if number.ambiguous), None)
        if doubtful is None:
            return "."
        cell, number = doubtful
        if "," in cell and number.unit in ("$", "£", "¥"):
            return "."
        if "." in cell and (
            delimiter == "," or not (delimiter == ";" or number.money or self._looks_grouped())
        ):
            return "."
        line = lines[int(np.argmax(self._codes == self._cells.index(cell)))]
        place = f"{name}, line {line}, column {label!r}"
        if delimiter == "," and "," in cell:
            warn(f"{place}: {cell!r} was read as {number.point:g}. For decimal commas, give --decimal ','.")
            return "."
        raise InputError(
            f"{place}: {cell!r} may be {number.point:g} or {number.comma:g}. "
            "Give --decimal '.' for the first, or --decimal ',' for the second."
        )

    def _looks_grouped(self) -> bool:
        """No format for decimals gives both 900 and 1.200."""
        bare = any(cell.isdigit() and len(cell) > 1 for cell in self._numbers)
        return bare and any(number.ambiguous and cell.endswith("0") for cell, number in self._numbers.items())

    def texts(self) -> NDArray[Any]:
        """The cells as they were typed; None for an empty one."""
        texts = np.array(self._cells, dtype=object)
        if "'" in "".join(self._cells):
            texts[:] = [unguard(cell) for cell in self._cells]
        if "" in self._cells:
            texts[self._cells.index("")] = None
        return texts[self._codes]

    def values(self, decimal: str) -> NDArray[Any]:
        """Numbers, or text. Stray text among numbers is kept, to be reported if the column is used."""
        if self._plain is not None:
            return self._narrowed(self._plain, decimal)
        if not self._numbers and not all(
            cell.casefold() != "none" and is_missing(cell) for cell in self._cells
        ):
            return self.texts()
        readings = {cell: number.value(decimal) for cell, number in self._numbers.items()}
        values = [value if (value := readings.get(c)) is not None else not_a_number(c) for c in self._cells]
        if any(isinstance(value, str) for value in values):
            return np.array(values, dtype=object)[self._codes]
        return self._narrowed(np.array(values, dtype=float), decimal)

    def _narrowed(self, values: NDArray[np.float64], decimal: str) -> NDArray[Any]:
        whole = np.all((values == np.round(values)) & (np.abs(values) <= 2**53))
        if whole and not any(decimal in cell for cell in self._cells):
            return values.astype(np.int64)[self._codes]
        return values[self._codes]


def not_a_number(cell: str) -> float | str:
    return np.nan if is_missing(cell) else unguard(cell)


def _in_one_unit(numbers: dict[str, Number]) -> dict[str, Number]:
    """The cells in the commonest unit. A currency sign may be left off; a per cent sign or a unit may not."""
    units = Counter(number.unit for number in numbers.values())
    currency = next((number.unit for number in numbers.values() if number.money), None)
    accepted = {currency, ""} if currency else {units.most_common(1)[0][0]}
    return {cell: number for cell, number in numbers.items() if number.unit in accepted}

"""The rows of a large file, read by pandas a block at a time once the layout is known.

The result is that of reading cell by cell. Lines that may be remarks are judged one by one, and a block that
pandas would split differently is split by our own rules.
"""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.tables.cells import Column, not_a_number
from simopt.tables.grid import ALIGNED, BLANKS, Row, split_rows, usual_width
from simopt.tables.large_file import LargeFile
from simopt.tables.layout import Layout, fit_row
from simopt.tables.numbers import MISSING, PLAIN, is_missing, is_number
from simopt.tables.remarks import SUMMARY_WORDS
from simopt.tables.writing import every_digit

_Block = tuple[NDArray[np.int64], list[NDArray[Any]]]
"""The line of each row, and the columns."""

_MISSING_SPELLINGS = sorted({"NaN", *(f(cell) for cell in MISSING for f in (str, str.upper, str.title))})


class NumberColumn:
    """A column that pandas has read as numbers. It stands in for a `Column`."""

    is_empty = False

    def __init__(self, values: NDArray[Any], mark: str | None) -> None:
        self._values, self.mark = values, None if values.dtype.kind == "i" else mark

    def values(self, decimal: str) -> NDArray[Any]:
        """The numbers, with any stray text among them."""
        return self._values

    def texts(self) -> NDArray[Any]:
        """The numbers in their shortest spelling, since the typed one is gone; None for a missing one."""
        cells = self._values.tolist()
        return np.array([str(cell).removesuffix(".0") if cell == cell else None for cell in cells], object)


def read_bulk(
    file: LargeFile, layout: Layout, name: str, decimal: str | None, as_text: bool
) -> tuple[NDArray[np.int64], Sequence[Column | NumberColumn]]:
    """The line of each row, and the columns. With `as_text`, every one is a `Column`."""
    sample = [list(cells) for cells in zip(*(row.cells for row in layout.rows), strict=True)]
    marks = {decimal} if decimal else {Column(cells, None).mark for cells in sample} - {None}
    # Where the sample proves no mark, 1.234 is in doubt unless commas part the cells.
    mark = marks.pop() if len(marks) == 1 else "." if file.grid.delimiter == "," and not marks else None
    numeric = {j for j, cells in enumerate(sample) if not as_text and _holds_plain_numbers(cells, mark)}
    reader = _BlockReader(file, layout, name, mark, numeric)
    lines, parts = reader.read()
    if reader.misjudged:
        numeric -= reader.misjudged
        parts.clear()
        lines, parts = _BlockReader(file, layout, name, mark, numeric).read()
    columns: list[Column | NumberColumn] = []
    for j, blocks in enumerate(parts):
        whole = np.concatenate(blocks)
        blocks.clear()
        columns.append(NumberColumn(whole, mark) if j in numeric else Column(whole, decimal))
    return lines, columns


def _holds_plain_numbers(cells: list[str], mark: str | None) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    others = [cell for cell in present if not PLAIN[mark].fullmatch(cell)]
    return 2 * len(others) < len(present) and not any(map(is_number, others))


class _BlockReader:
    """Reads the columns in `numeric` as numbers and the rest as text.

    `misjudged` collects those of `numeric` in which a number turns up that needs more care, such as 1,234.5.
    """

    def __init__(
        self, file: LargeFile, layout: Layout, name: str, mark: str | None, numeric: set[int]
    ) -> None:
        self._file, self._layout, self._name, self._mark, self._numeric = file, layout, name, mark, numeric
        self._delimiter, self._width = file.grid.delimiter or BLANKS, len(layout.names)
        self._cells_in_line = max(self._width, usual_width(file.grid.rows))
        self.misjudged: set[int] = set()
        filler = rf'[ \t"{re.escape(self._delimiter)}]'
        starts = ["#", "//", "%", "[-=_]{3}", rf"(?:{SUMMARY_WORDS})\b"]
        if layout.header:
            starts.append(f"{filler}+".join(map(re.escape, map(_lower, layout.header.filled[:2]))))
        possible_remark = rf"(?!\"?\d)(?:{filler}*+(?:{'|'.join(starts)})|{filler}++\n)"
        self._numbered_remarks = layout.names[:2] == ["Scenario", "Replication"]  # JaamSim's means
        if self._numbered_remarks:
            possible_remark += rf"|\d+{filler}{{2}}"
        self._possible_remark = re.compile(rf"\n(?={possible_remark})[^\n]*")

    def read(self) -> tuple[NDArray[np.int64], list[list[NDArray[Any]]]]:
        """The line of each row, and for each column its blocks."""
        lines, parts = [], [list[NDArray[Any]]() for _ in range(self._width)]
        for block_lines, columns in self._blocks():
            if not len(block_lines):
                continue
            lines.append(block_lines)
            for j, column in enumerate(columns):
                parts[j].append(self._numbers(j, column) if j in self._numeric else column)
        return np.concatenate(lines), parts

    def _blocks(self) -> Iterator[_Block]:
        yield self._from_rows([row for row in self._layout.rows if row.line < self._file.first_line])
        for line, count, text in self._file.blocks():
            yield self._by_pandas(line, count, text) or self._by_cell(line, text)
        yield self._from_rows([row for row in self._layout.rows if row.line >= self._file.first_line])

    def _from_rows(self, rows: list[Row]) -> _Block:
        cells = np.array([row.cells for row in rows], dtype=object).reshape(len(rows), self._width)
        return np.array([row.line for row in rows], dtype=np.int64), [column.copy() for column in cells.T]

    def _by_cell(self, line: int, text: str) -> _Block:
        rows = filter(self._layout.is_data, split_rows(text, self._delimiter, self._name, line))
        return self._from_rows([fit_row(row, self._width, self._name, self._delimiter) for row in rows])

    def _by_pandas(self, line: int, count: int, text: str) -> _Block | None:
        """None if the block has a row of the wrong length or a cell of several lines."""
        if self._delimiter == ALIGNED or not self._delimiter.isascii():
            return None
        if (text := self._without_remarks(line, "\n" + text)) is None or (table := self._parse(text)) is None:
            return None
        lines = np.arange(line, line + count)
        if len(table) != count:
            lines = lines[[bool(content.strip()) for content in text.split("\n")[1:-1]]]
            if len(lines) != len(table):
                return None
        columns = [table[j].to_numpy() if j in self._numeric else _stripped(table[j]) for j in table.columns]
        if any(column.any() for column in columns[self._width :]):
            return None
        # Between blanks, a short row has lost a cell from an unknown place.
        if self._delimiter == BLANKS and not np.all((columns[-1] == columns[-1]) & (columns[-1] != "")):
            return None
        return lines, columns[: self._width]

    def _without_remarks(self, line: int, text: str) -> Any:
        """`text` with its remarks made blank lines; None if one of them may lie inside a quoted cell."""
        if not self._numbered_remarks and _lines_begin_with_digits(text):
            return text
        kept, position, counted, quotes = [], 0, 0, 0
        for match in self._possible_remark.finditer(_lower(text)):
            content = text[match.start() + 1 : match.end()]
            line += text.count("\n", counted, match.start())
            quotes += text.count('"', counted, match.start())
            counted = match.start()
            if quotes % 2 or content.count('"') % 2:
                return None
            if not any(map(self._layout.is_data, split_rows(content, self._delimiter, self._name, line))):
                kept.append(text[position : match.start() + 1])
                position = match.end()
        return "".join([*kept, text[position:]])

    def _parse(self, text: str) -> Any:
        import pandas as pd

        # A first row of our own fixes the number of cells, so that pandas refuses a longer row.
        first = self._delimiter.join(["0"] * self._cells_in_line)
        try:
            return pd.read_csv(
                io.BytesIO((first + text).encode()),
                sep=r"\s+" if self._delimiter == BLANKS else self._delimiter,
                decimal=self._mark or ".",
                header=None,
                skipinitialspace=True,
                dtype={j: object for j in range(self._cells_in_line) if j not in self._numeric},
                keep_default_na=False,
                na_values=dict.fromkeys(self._numeric, _MISSING_SPELLINGS),
                low_memory=False,
                **every_digit(),
            ).iloc[1:]
        except (ValueError, OverflowError):
            return None

    def _numbers(self, j: int, column: NDArray[Any]) -> NDArray[Any]:
        """Integers or floats, or objects if there is stray text."""
        if column.dtype.kind == "i" and -(2**53) <= column.min() <= column.max() <= 2**53:
            return column
        if column.dtype.kind in "iuf":
            if self._mark is None and np.any(np.nan_to_num(column) % 1):
                self.misjudged.add(j)
            return column.astype(float, copy=False)
        cells, plain = [str(cell).strip() for cell in column.tolist()], PLAIN[self._mark].fullmatch
        if all(map(PLAIN[None].fullmatch, cells)) and max(map(len, cells)) < len(str(2**53)):
            return np.array(cells, dtype=np.int64)
        values = [float(cell.replace(",", ".")) if plain(cell) else not_a_number(cell) for cell in cells]
        strays = {value for value in values if isinstance(value, str)}
        if any(map(is_number, strays)):
            self.misjudged.add(j)
        return np.array(values, dtype=object if strays else float)


def _lines_begin_with_digits(text: str) -> bool:
    """Whether a digit follows each line break but the last, at once or after a quotation mark."""
    data = np.frombuffer(text.encode(), np.uint8)
    starts = np.flatnonzero(data[:-2] == ord("\n")) + 1
    first = data[starts + (data[starts] == ord('"'))]
    return bool(np.all((first >= ord("0")) & (first <= ord("9"))))


def _lower(text: str) -> str:
    """Of ASCII letters only, which keeps every position. A search that ignores case is much slower."""
    return text.encode().lower().decode()


def _stripped(column: Any) -> NDArray[Any]:
    """The cells without blanks around them. A short row leaves missing ones, which become empty."""
    if column.iloc[:100].is_unique and not column.hasnans:  # Labels of rows: finding repeats would not pay.
        return np.array(list(map(str.strip, column.tolist())), dtype=object)
    codes, distinct = column.factorize()
    return np.array([*map(str.strip, distinct.tolist()), ""], dtype=object)[codes]

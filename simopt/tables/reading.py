"""The one reader of users' tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

from simopt.errors import InputError
from simopt.tables.bulk import NumberColumn, read_bulk
from simopt.tables.cells import Column
from simopt.tables.choices import Expected, as_choices
from simopt.tables.columns import columns_called, folded, row_unit, source as source_of
from simopt.tables.grid import FRAME_HEADER, frame_grid, read_grid
from simopt.tables.large_file import LargeFile
from simopt.tables.layout import column_names, find_layout, needs_every_row
from simopt.tables.text import read_bytes

if TYPE_CHECKING:
    import pandas as pd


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
    return TableFile(path, encoding, delimiter, decimal, sheet, header_row, keep_text=False).values()


class Contents(NamedTuple):
    """A file that is kept in memory, to be read once it is known what to expect of it."""

    name: str
    data: bytes


class TableFile:
    """A file or a DataFrame whose cells can be had as values or as they were typed.

    The options are `read_table`'s. Without `keep_text` a large file is read faster, and its numbers are
    not kept as typed. What is `expected` helps to tell the header and the data from other rows.
    """

    def __init__(
        self,
        source: str | PathLike[str] | Contents | pd.DataFrame,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        header_row: int | None = None,
        keep_text: bool = True,
        expected: Expected | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes '.' or ',', not {decimal!r}.")
        self._decimal, self._unit, expected, large = decimal, "line", expected or {}, None
        if isinstance(source, str | PathLike):
            self._name = str(source)
            large = None if sheet is not None else LargeFile.open(source, encoding, delimiter)
            if large and needs_every_row(large.grid, header_row):
                large = None
            grid = (
                large.grid if large else read_grid(read_bytes(source), self._name, encoding, delimiter, sheet)
            )
        elif isinstance(source, Contents):
            self._name, grid = source.name, read_grid(source.data, source.name, encoding, delimiter, sheet)
        else:
            self._name, self._unit = source_of(source), row_unit(source)
            grid, header_row = frame_grid(source, set(map(folded, expected))), FRAME_HEADER
        layout = find_layout(grid, self._name, header_row, expected)
        self._lines: Any
        columns: Sequence[Column | NumberColumn]
        if large:
            self._lines, columns = read_bulk(large, layout, self._name, decimal, keep_text)
        else:
            self._lines = [row.line for row in layout.rows]
            columns = [Column(cells, decimal) for cells in zip(*(r.cells for r in layout.rows), strict=True)]
        if layout.remarks:
            layout.remarks.warn(self._name, self._unit)
        names = column_names(layout, [column.is_empty for column in columns], self._name)
        self._columns = {label: columns[j] for j, label in names.items()}
        self._delimiter, self._kind = grid.delimiter, layout.kind

    def values(self, names: Iterable[str] | None = None, choices: Expected | None = None) -> pd.DataFrame:
        """The columns called `names`, by default all, with numbers wherever the cells are numbers.

        A column that has `choices` holds those instead: "1.10" may be one, and 1.1 another.
        """
        listed = {
            label: own
            for name, own in (choices or {}).items()
            if own
            for label in columns_called(self._columns, name)
        }
        marks = {column.mark for label, column in self._columns.items() if label not in listed} - {None}
        shared, values = next(iter(marks)) if len(marks) == 1 else None, {}
        for label in self._columns if names is None else names:
            read = partial(self._read, label, shared)
            values[label] = (
                as_choices(listed[label], self._columns[label].texts(), read) if label in listed else read()
            )
        return self._frame(values)

    def _read(self, label: str, shared_mark: str | None) -> NDArray[Any]:
        column = self._columns[label]
        mark = self._decimal or column.mark or shared_mark
        if mark is None and isinstance(column, Column):
            mark = column.guess_mark(self._delimiter, self._name, label, self._lines)
        return column.values(mark or ".")

    def texts(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """The cells of these columns, by default all, as they were typed."""
        labels = self._columns if names is None else names
        return self._frame({label: self._columns[label].texts() for label in labels})

    def outline(self) -> pd.DataFrame:
        """The table without its cells, in which to look for columns."""
        return self._frame({}).iloc[:0].reindex(columns=list(self._columns))

    def _frame(self, columns: dict[str, Any]) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(columns, index=pd.Index(self._lines, name=self._unit), copy=False)
        frame.attrs.update(source=self._name, layout=self._kind)
        return frame

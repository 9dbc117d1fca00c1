"""The one reader of users' tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from simopt.errors import InputError
from simopt.tables.bulk import NumberColumn, read_bulk
from simopt.tables.cells import Column
from simopt.tables.choices import as_choices
from simopt.tables.grid import read_grid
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


class TableFile:
    """A table whose cells can be had as values or as they were typed. The options are `read_table`'s.

    Without `keep_text` a large file is read faster, and has values only.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        header_row: int | None = None,
        keep_text: bool = True,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes '.' or ',', not {decimal!r}.")
        self._name, self._decimal = str(path), decimal
        large = None if sheet is not None else LargeFile.open(path, encoding, delimiter)
        if large and needs_every_row(large.grid, header_row):
            large = None
        grid = large.grid if large else read_grid(read_bytes(path), self._name, encoding, delimiter, sheet)
        layout = find_layout(grid, self._name, header_row)
        self._lines: Any
        columns: Sequence[Column | NumberColumn]
        if large:
            self._lines, columns = read_bulk(large, layout, self._name, decimal, keep_text)
        else:
            self._lines = [row.line for row in layout.rows]
            columns = [Column(cells, decimal) for cells in zip(*(r.cells for r in layout.rows), strict=True)]
        if layout.remarks:
            layout.remarks.warn(self._name)
        names = column_names(layout, [column.is_empty for column in columns], self._name)
        self._columns = {label: columns[j] for j, label in names.items()}
        self._delimiter, self._kind = grid.delimiter, layout.kind

    def values(
        self, names: Iterable[str] | None = None, choices: Mapping[str, Sequence[Any]] | None = None
    ) -> pd.DataFrame:
        """The columns called `names`, by default all, with numbers wherever the cells are numbers.

        A column that has `choices` holds those instead: "1.10" may be one, and 1.1 another.
        """
        choices, values = choices or {}, {}
        marks = {column.mark for label, column in self._columns.items() if label not in choices} - {None}
        shared = next(iter(marks)) if len(marks) == 1 else None
        for label in self._columns if names is None else names:
            column, read = self._columns[label], partial(self._read, label, shared)
            if label in choices:
                assert isinstance(column, Column), "choices need keep_text"
                values[label] = as_choices(choices[label], column.texts(), read)
            else:
                values[label] = read()
        return self._frame(values)

    def _read(self, label: str, shared_mark: str | None) -> NDArray[Any]:
        column = self._columns[label]
        mark = self._decimal or column.mark or shared_mark
        if mark is None and isinstance(column, Column):
            mark = column.guess_mark(self._delimiter, self._name, label, self._lines)
        return column.values(mark or ".")

    def texts(self) -> pd.DataFrame:
        """Every cell as it was typed."""
        return self._frame({label: c.texts() for label, c in self._columns.items() if isinstance(c, Column)})

    def outline(self) -> pd.DataFrame:
        """The table without its cells, in which to look for columns."""
        return self._frame({}).iloc[:0].reindex(columns=list(self._columns))

    def _frame(self, columns: dict[str, Any]) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(columns, index=pd.Index(self._lines, name="line"), copy=False)
        frame.attrs.update(source=self._name, layout=self._kind)
        return frame

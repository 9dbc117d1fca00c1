"""From a text file, a workbook or a DataFrame to numbered rows of cells."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from simopt.errors import InputError, unknown, warn
from simopt.tables.columns import folded
from simopt.tables.numbers import Exact, is_missing, is_number
from simopt.tables.text import CodePageError, decode
from simopt.tables.workbook import read_sheets

if TYPE_CHECKING:
    import pandas as pd

SAMPLE_ROWS = 200
FRAME_HEADER = -1
"""The line that stands for the column names of a DataFrame."""
XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""How the two kinds of workbook begin."""

BLANKS = " "
ALIGNED = "  "  # Two or more blanks, so that a name may hold single ones.
_DELIMITERS = ("\t", ";", "|", ",", BLANKS, ALIGNED)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": BLANKS, "comma": ",", "semicolon": ";"}
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t]+)')
_COUNTS = re.compile(r"[ \t]*\d+(?:([,;]) *\d+\1 *|[ \t]+\d+[ \t]+)\d+[ \t]*\n[-+\d.,;eE\s]*")
_RULE = re.compile(r"[-=_+:| ]*(?:---|===|___)[-=_+:| ]*")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"


class Row(NamedTuple):
    """The cells of a row, and the line of the file on which it begins."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that hold anything."""
        return [cell for cell in self.cells if cell]

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))


class Grid(NamedTuple):
    """The rows that hold anything. Only text has a delimiter."""

    rows: list[Row]
    delimiter: str | None


def read_grid(data: bytes, name: str, encoding: str | None, delimiter: str | None, sheet: str | None) -> Grid:
    """The rows of a file's contents, be it text or a workbook."""
    if data.startswith(XLSX):
        return Grid(_workbook_rows(data, name, sheet), None)
    if data.startswith(XLS):
        raise InputError(
            f"{name} is an .xls or a password-protected workbook. Save it as plain .xlsx or CSV."
        )
    if sheet is not None:
        raise InputError(f"{name} is a text file and has no sheets. Leave out --sheet.")
    return text_grid(_decode(data, name, encoding), name, delimiter)


def text_grid(text: str, name: str, delimiter: str | None) -> Grid:
    """The rows of `text`. A `delimiter` of None is detected."""
    text = visible(text)
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter is None:
        delimiter = _detect_delimiter("".join(islice(filter(str.strip, io.StringIO(text)), SAMPLE_ROWS)))
    elif len(delimiter := _DELIMITER_NAMES.get(delimiter, delimiter)) != 1 or delimiter in '"\n\r':
        raise InputError(f"--delimiter takes one character, 'tab' or 'space', not {delimiter!r}.")
    return Grid(list(split_rows(text, delimiter, name)), delimiter)


def visible(text: str) -> str:
    """`text` without the marks of no width that editors leave in it."""
    for mark in _INVISIBLE:
        text = text.replace(mark, "")
    return text


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells, among the rows that hold a number if any do."""
    counted = [row for row in rows if row.has_number] or rows
    widths = Counter(len(row.cells) for row in counted)
    return max(widths, key=lambda width: (widths[width], width))


def _decode(data: bytes, name: str, encoding: str | None) -> str:
    try:
        return decode(data, name, encoding)
    except CodePageError:
        # Digits are the same in every code page, so only names and labels can come out wrong.
        text = data.decode("cp1252", errors="replace")
        warn_of_code_page(name, text)
        return decode(text.encode(), name)


def warn_of_code_page(name: str, text: str) -> None:
    """Say that Windows-1252 was assumed, with a word of `text` that shows whether rightly."""
    example = re.search(r"\w*[^\x00-\x7f]+\w*", text)
    warn(
        f"{name} is not UTF-8, and was read as Windows-1252. If {example and example[0]!r} is not what "
        "the file says, name its code page, as in --encoding cp1251."
    )


def _detect_delimiter(head: str) -> str:
    # Rows differ in length under a line of three counts, so that line has to decide.
    if counts := _COUNTS.fullmatch(head):
        return counts[1] or BLANKS
    return max(_DELIMITERS, key=lambda candidate: _plausibility(head, candidate))


def _plausibility(text: str, delimiter: str) -> tuple[float, bool]:
    """High when the rows come out equally long, full of numbers, and under as many names."""
    try:
        rows = list(split_rows(text, delimiter, "", complete=False))
    except InputError:
        rows = []
    if not rows:
        return 0.0, False
    width = usual_width(rows)
    regular = [row.cells for row in rows if len(row.cells) == width]
    numbers = [[is_number(cell) for cell in cells if not is_missing(cell)] for cells in regular]
    body = [flag for flags in numbers if any(flags) for flag in flags]
    if not body:
        return (0.5 * len(regular) / len(rows) if width > 1 else 0.0), width > 1
    headed = any(len(flags) >= width - 1 and not any(flags) for flags in numbers)
    share = sum(map(any, numbers)) / len(rows)
    return share * (1 + sum(body) / len(body) + 0.6 * headed), width > 1


def split_rows(
    text: str, delimiter: str, name: str, first_line: int = 1, complete: bool = True
) -> Iterator[Row]:
    """The rows that hold anything but a rule. Text that is not `complete` may end inside a quoted cell."""
    for line, raw in _records(text, delimiter, name, first_line, complete):
        cells = [cell.strip() for cell in raw]
        if any(cells) and not (cells[0][:1] in "-=_+:|" and _RULE.fullmatch("".join(cells))):
            yield Row(line, cells)


def _records(
    text: str, delimiter: str, name: str, first_line: int, complete: bool
) -> Iterator[tuple[int, list[str]]]:
    if delimiter in (BLANKS, ALIGNED):
        for line, content in enumerate(text.split("\n"), first_line):
            if delimiter == ALIGNED:
                yield line, re.split(r"[ \t]{2,}|\t", content.strip())
            else:
                yield line, [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(content)]
        return
    # An unclosed quote would swallow the rest of the file unnoticed; it shows by swallowing this line too.
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\0"):
                if cells == ["\0"] or not complete:
                    return
                break
            yield line, cells
            line = reader.line_num + first_line
    except csv.Error:
        pass
    raise InputError(f'{name}, line {line}: a quotation mark (") is never closed, or a cell is far too long.')


def _workbook_rows(data: bytes, name: str, sheet: str | None) -> list[Row]:
    sheets = {title: list(_sheet_rows(rows)) for title, rows in read_sheets(data, name).items()}
    if sheet is not None:
        matches = [title for title in sheets if title.strip().casefold() == sheet.strip().casefold()]
        if not matches:
            raise InputError(f"{name}: {unknown('sheet', sheet, sheets)}")
        return sheets[matches[0]]
    filled = [title for title, rows in sheets.items() if rows]
    tables = [title for title in filled if any(r.has_number for r in sheets[title][:SAMPLE_ROWS])] or filled
    if len(tables) > 1:
        raise InputError(
            f"{name} has data on the sheets {', '.join(map(repr, tables))}. Choose one with --sheet."
        )
    return sheets[tables[0]] if tables else []


def frame_grid(frame: "pd.DataFrame", wanted: Collection[str]) -> Grid:
    """A DataFrame as the sheet that it would be saved as. `wanted` are the folded names that a caller needs.

    A row's line is its label if those are whole numbers, or else its position.
    """
    index, is_wanted = frame.index, lambda name: folded(name) in wanted
    lines = index.tolist() if index.dtype.kind in "iu" and index.is_unique else range(len(frame))
    repeated = set(frame.columns[frame.columns.duplicated()])
    frame = frame.loc[:, [name not in repeated or is_wanted(name) for name in frame.columns]]
    # An index may hold variables, or the label of a summary.
    if index.nlevels == 1 and index.name is None and index.inferred_type in ("string", "mixed-integer"):
        frame = frame.reset_index(names="", allow_duplicates=True)
    elif levels := [name for name in index.names if name and is_wanted(name) and name not in frame]:
        frame = frame.reset_index(levels)
    cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    header = Row(FRAME_HEADER, list(map(str, frame.columns)))
    rows = (Row(line, list(map(_cell, values))) for line, values in zip(lines, cells, strict=False))
    return Grid([header, *(row for row in rows if any(row.cells))], None)


def _sheet_rows(rows: list[tuple[Any, ...]]) -> Iterator[Row]:
    for line, values in enumerate(rows, 1):
        cells = list(map(_cell, values))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _cell(value: Any) -> str:
    value = _plain(value)
    if type(value) in (int, float):
        return Exact(value)
    if isinstance(value, list | tuple | range):
        return json.dumps(list(map(_plain, value)), default=str)
    return "" if value is None else str(value).strip()


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value

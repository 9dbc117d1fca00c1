"""Finding the header and the data among titles, comments, units and footnotes."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from simopt.errors import InputError, warn
from simopt.tables.choices import Expected
from simopt.tables.columns import folded
from simopt.tables.doubts import first_few
from simopt.tables.grid import ALIGNED, BLANKS, FRAME_HEADER, SAMPLE_ROWS, Grid, Row, usual_width
from simopt.tables.numbers import is_missing, is_number
from simopt.tables.remarks import Remarks, is_units
from simopt.tables.writing import unguard

MAX_COLUMNS = 2_000
_BEHAVIORSPACE_PREAMBLE = 6
"""The lines above the header in which NetLogo describes the experiment."""


class Layout(NamedTuple):
    """Where the data are. Each row has a cell for each of `names`, some of which may be blank.

    `kind` is "named", "unnamed", or "counted" for the layout of Liu's program.
    """

    names: list[str]
    rows: list[Row]
    kind: str
    header: Row | None = None
    remarks: Remarks | None = None

    def is_data(self, row: Row) -> bool:
        """Whether a further row, from the middle of a large file, is data."""
        return self.remarks is None or self.remarks.is_data(row)


def find_layout(grid: Grid, name: str, header_row: int | None, expected: Expected) -> Layout:
    """The header and the rows of data. `header_row` is a line, 0 for no header, or None to detect it."""
    if not grid.rows:
        raise InputError(f"{name} is empty. Give a table with a row for each result.")
    if header_row != FRAME_HEADER and max(len(row.cells) for row in grid.rows) > MAX_COLUMNS:
        raise InputError(f"{name} is over the limit of {MAX_COLUMNS:,} columns. Put each result in a row.")
    if header_row is None and (counted := _counted_layout(grid.rows, name)):
        return counted
    header, body = _divide(grid.rows, name, header_row, expected)
    numbered = header_row is None and _has_numbered_header(header, body, name)
    if numbered:
        header, *body = body
    remarks = Remarks(body, None if numbered else header, expected) if body else None
    if remarks is None or not remarks.data:
        raise InputError(f"{name} has no rows of data. Give a table with a row for each result.")
    body = remarks.data
    names = [""] * usual_width(body[:SAMPLE_ROWS]) if header is None else _names(header, body, grid.delimiter)
    body = [fit_row(row, len(names), name, grid.delimiter) for row in body]
    return Layout(names, body, "unnamed" if header is None or numbered else "named", header, remarks)


def column_names(layout: Layout, empty: list[bool], name: str) -> dict[int, str]:
    """The name of each column by its position. A column with neither name nor contents is left out."""
    kept = [j for j, label in enumerate(layout.names) if label or not empty[j]]
    if layout.kind != "named":
        # Under a header of column numbers, the column without one holds the row numbers.
        kept = [j for j in kept if layout.names[j] or layout.header is None]
        return dict(zip(kept, _default_names(len(kept) - 1), strict=False))
    names = {j: layout.names[j] or f"column {j + 1}" for j in kept}
    if repeated := [label for label, count in Counter(names.values()).items() if count > 1]:
        if layout.header and layout.header.line == FRAME_HEADER:
            raise InputError(f"{name} has two columns called {repeated[0]!r}. Rename one.")
        raise InputError(
            f"{name}, line {layout.header and layout.header.line}: two columns are called {repeated[0]!r}. "
            "Rename one or, if the names are on another line, give it with --header-row."
        )
    return names


def needs_every_row(sample: Grid, header_row: int | None) -> bool:
    """Whether the first and last rows of a large file are too few to find its layout."""
    if header_row is None:
        widths = {len(row.filled) for row in sample.rows}
        return len(sample.rows) < SAMPLE_ROWS / 4 or (_is_three_counts(sample.rows[0]) and widths != {3})
    return header_row > SAMPLE_ROWS or len(sample.rows) < SAMPLE_ROWS / 4


def _default_names(inputs: int) -> list[str]:
    return [*(f"x{i + 1}" for i in range(inputs)), "y"]


def _is_three_counts(row: Row) -> bool:
    return len(row.filled) == 3 and all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in row.filled)


def _has_numbered_header(header: Row | None, body: list[Row], name: str) -> bool:
    """Whether the first row is the 0, 1, 2, ... that pandas writes for columns without names.

    Such a row could also be data, so the choice is spoken unless the other rows settle it.
    """
    if header is not None or len(body) < 2:
        return False
    first, *others = body[:SAMPLE_ROWS]
    numbers = first.filled
    if numbers != [str(j) for j in range(len(numbers))] or len(first.cells) != usual_width(others):
        return False
    rows = [row.cells for row in others if len(row.cells) == len(first.cells)]
    columns = [[cells[j] for cells in rows] for j, cell in enumerate(first.cells) if cell]
    if not first.cells[0] and all(cells[0] for cells in rows):
        return True
    # pandas writes every float with a point, so a bare 0 above them was not written as one of them.
    unlike = [not any(re.fullmatch(r"-?\d+", cell) for cell in column) for column in columns]
    if len(numbers) < 3:
        # A table of a function often begins with x = 0, and y = 1 is no surprise there.
        rising = [float(cell) for cell in ["0", *columns[0]] if re.fullmatch(r"-?\d+\.?\d*", cell)]
        if len(rising) > len(rows) and rising == sorted(rising):
            return False
        is_header = all(unlike)
    else:
        is_header = any(unlike[:-1]) or any(n not in c for n, c in zip(numbers, columns[:-1], strict=False))
    reading, remedy = ("column numbers", "data, give --header-row 0")
    if not is_header:
        reading, remedy = ("data", f"a header, give --header-row {first.line}")
    place = f"{name}, line {first.line}"
    warn(f"{place}: the row {first_few(numbers, 3)} was read as {reading}. If it is {remedy}.")
    return is_header


def _behaviorspace_header(rows: list[Row], name: str) -> int | None:
    """The position of the header, if this is NetLogo's output. Its preamble has a small table of its own."""
    if not rows[0].cells[0].startswith("BehaviorSpace results"):
        return None
    starts = [row.cells[0] for row in rows[: 2 * _BEHAVIORSPACE_PREAMBLE]]
    position = starts.index("[run number]") if "[run number]" in starts else _BEHAVIORSPACE_PREAMBLE
    if position >= len(rows):
        return None
    if starts[position] == "[reporter]" or all(map(is_number, rows[position].filled[1:])):
        raise InputError(
            f"{name} is BehaviorSpace's spreadsheet or lists output, which has no row for each run. "
            "Run the experiment with table output (--table)."
        )
    return position


def _counted_layout(rows: list[Row], name: str) -> Layout | None:
    """Liu (2009), section 8.3.1: a line "n m d", n rows of d inputs and an output, m rows of d inputs."""
    if len(rows) < 2 or not _is_three_counts(rows[0]):
        return None
    known, wanted, inputs = map(int, rows[0].filled)
    body = [Row(row.line, row.filled) for row in rows[1:]]
    widths = [len(row.cells) for row in body]
    if not inputs or widths[0] != inputs + 1 or not all(map(is_number, body[0].cells)):
        return None
    if known + wanted != len(body) or widths != [inputs + 1] * known + [inputs] * wanted:
        if set(widths) == {3}:
            return None  # An ordinary table of three columns that begins with whole numbers.
        raise InputError(
            f"{name}, line {rows[0].line} announces {known} known points and {wanted} to predict, "
            f"in {inputs} inputs, but {widths.count(inputs + 1)} rows of {inputs + 1} values and "
            f"{widths.count(inputs)} of {inputs} follow. Mend the counts, with the known points first."
        )
    padded = [Row(row.line, [*row.cells, ""][: inputs + 1]) for row in body]
    return Layout(_default_names(inputs), padded, "counted")


def _divide(
    rows: list[Row], name: str, header_row: int | None, expected: Expected
) -> tuple[Row | None, list[Row]]:
    if header_row == 0:
        return None, rows
    if header_row is None:
        position = _behaviorspace_header(rows, name) or _expected_header(rows[:SAMPLE_ROWS], expected)
    elif (position := next((i for i, row in enumerate(rows) if row.line == header_row), None)) is None:
        raise InputError(f"{name} has nothing on line {header_row}. --header-row counts lines from 1.")
    if position is not None:
        return rows[position], rows[position + 1 :]
    start = next((i for i, row in enumerate(rows) if is_number(row.filled[0])), 0)
    titles_only = not any(is_number(cell) for row in rows[:start] for cell in row.cells[-1:])
    return None, rows[start:] if titles_only else rows


def _expected_header(rows: list[Row], expected: Expected) -> int | None:
    """The likeliest line of names, unless another has more of those `expected`, as one above units has."""
    position, names = _header_position(rows), set(map(folded, expected))
    if not names:
        return position
    found = {
        i: len(names.intersection(map(folded, row.cells)))
        for i, row in enumerate(rows)
        if i == position or not row.has_number
    }
    best = max(found, key=found.__getitem__, default=0)
    return best if found.get(best, 0) > (0 if position is None else found[position]) else position


def _header_position(rows: list[Row]) -> int | None:
    """The last line of names above the data. Names are text where the columns below hold numbers."""
    width = usual_width(rows)
    numbers = [{i for i, cell in enumerate(row.cells) if is_number(cell)} for row in rows]
    data = [found for found, row in zip(numbers, rows, strict=True) if found and len(row.cells) == width]
    numeric = {i for i, count in Counter(i for found in data for i in found).items() if 2 * count > len(data)}
    if not numeric:
        return next(i for i, row in enumerate(rows) if len(row.cells) == width)
    best, best_rank = None, 0
    for position, (row, found) in enumerate(zip(rows, numbers, strict=True)):
        if (best_rank >= 2 and found & numeric) or (numeric <= found and (len(numeric) > 1 or width == 1)):
            break
        rank = 0 if found & numeric else _header_rank(row, numeric, width)
        if rank and rank >= best_rank and not (best_rank == 3 and is_units(row)):
            best, best_rank = position, rank
    return best


def _header_rank(row: Row, numeric: set[int], width: int) -> int:
    cells = row.cells[1:] if row.cells[0] == "#" and len(row.cells) == width + 1 else row.cells
    named = {i for i, cell in enumerate(cells) if not is_missing(cell)}
    if named and numeric - {0} <= named and (width > 1 or len(cells) == 1) and len(named) <= width:
        return 3 if numeric <= named and len(named) >= min(2, width) else 2
    return int(len(named) >= 2)


def _names(header: Row, body: list[Row], delimiter: str | None) -> list[str]:
    cells, width = header.cells, usual_width(body[:SAMPLE_ROWS])
    if cells[0] == "#" and len(cells) == width + 1:
        cells = cells[1:]
    elif cells[0].startswith("# ") and not cells[0].startswith("# of "):  # As numpy.savetxt writes a header.
        cells = [cells[0][2:], *cells[1:]]
    # R and pandas print row numbers under no name. Between commas, an extra cell is likelier a split number.
    if len(cells) == width - 1 and delimiter in (BLANKS, ALIGNED, "\t") and body[0].cells[0] in ("0", "1"):
        cells = ["", *cells]
    if delimiter is None:
        cells = cells + [""] * (max(len(row.cells) for row in body) - len(cells))
    return [unguard(" ".join(unicodedata.normalize("NFC", cell).split())) for cell in cells]


def fit_row(row: Row, width: int, name: str, delimiter: str | None) -> Row:
    """`row` with `width` cells. Between blanks, a missing cell could be any, so a short row is refused."""
    if len(row.cells) == width:
        return row
    if any(row.cells[width:]) or delimiter in (BLANKS, ALIGNED):
        remedy = (
            'Write NA for a missing value, and put text that holds a space in "quotes"'
            if delimiter in (BLANKS, ALIGNED)
            else f'Put a value that holds {delimiter!r} in "quotes"'
        )
        raise InputError(
            f"{name}, line {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
            f"{remedy}; or set --delimiter or --header-row."
        )
    return Row(row.line, (row.cells + [""] * width)[:width])

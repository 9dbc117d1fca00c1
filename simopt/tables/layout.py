"""Finding the header and the data among titles, comments, units and footnotes."""

import re
import unicodedata
import warnings
from collections import Counter
from typing import NamedTuple

from simopt.errors import InputError, SimoptWarning
from simopt.tables.grid import BLANKS, SAMPLE_ROWS, Grid, Row, usual_width
from simopt.tables.numbers import is_missing, is_number
from simopt.tables.writing import unguard

MAX_COLUMNS = 2_000
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|avg|median|std ?dev|min|max):?", re.IGNORECASE)
_UNIT = re.compile(
    r"\(\D*\d?\)|\[.*\]|[$€£¥%]|°[CF]?|\S{1,6}/\S{1,6}|USD|EUR|GBP|[mckµn]?m[23²³]?|[mk]?g|m?s|sec|min|h|hrs?"
    r"|seconds|minutes|hours|days|percent|[kM]?(Wh?|Pa|N|J|Hz)|bar|ft|in|lbs?|m?[lL]|units|pcs"
)
_NOTE = re.compile(r"(sources?|notes?|remarks?) ?:.*|\*.*", re.IGNORECASE)


class Layout(NamedTuple):
    """`kind` is "named", "unnamed", or "counted" for the layout of Liu's program. Rows are equally long."""

    names: list[str]
    rows: list[Row]
    kind: str


def find_layout(grid: Grid, name: str, header_row: int | None) -> Layout:
    if not grid.rows:
        raise InputError(f"{name} is empty. Give a table with a row for each result.")
    if max(len(row.cells) for row in grid.rows) > MAX_COLUMNS:
        raise InputError(f"{name} is over the limit of {MAX_COLUMNS:,} columns. Put each result in a row.")
    if header_row is None and (counted := _counted_layout(grid.rows, name)):
        return counted
    header, body = _divide(grid.rows, name, header_row)
    body = _without_remarks(body, header, name)
    if not body:
        raise InputError(f"{name} has no rows of data. Give a table with a row for each result.")
    names = [""] * usual_width(body[:SAMPLE_ROWS]) if header is None else _names(header, body, grid.delimiter)
    body = [_fit_row(row, len(names), name, grid.delimiter) for row in body]
    kept = [i for i, label in enumerate(names) if label or any(row.cells[i] for row in body)]
    if len(kept) < len(names):
        body = [Row(row.line, [row.cells[i] for i in kept]) for row in body]
    if header is None:
        return Layout(_default_names(len(kept) - 1), body, "unnamed")
    names = [names[i] or f"column {i + 1}" for i in kept]
    if repeated := [label for label, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{name}, line {header.line}: two columns are called {repeated[0]!r}. Rename one or, if the "
            "names are on another line, give it with --header-row."
        )
    return Layout(names, body, "named")


def _default_names(inputs: int) -> list[str]:
    return [*(f"x{i + 1}" for i in range(inputs)), "y"]


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _counted_layout(rows: list[Row], name: str) -> Layout | None:
    """Liu (2009), section 8.3.1: a line "n m d", n rows of d inputs and an output, m rows of d inputs."""
    first = _filled(rows[0])
    if len(first) != 3 or len(rows) < 2 or not all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in first):
        return None
    known, wanted, inputs = map(int, first)
    body = [Row(row.line, _filled(row)) for row in rows[1:]]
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


def _divide(rows: list[Row], name: str, header_row: int | None) -> tuple[Row | None, list[Row]]:
    if header_row == 0:
        return None, rows
    if header_row is None:
        position = _header_position(rows[:SAMPLE_ROWS])
    elif (position := next((i for i, row in enumerate(rows) if row.line == header_row), None)) is None:
        raise InputError(f"{name} has nothing on line {header_row}. --header-row counts lines from 1.")
    if position is not None:
        return rows[position], rows[position + 1 :]
    start = next((i for i, row in enumerate(rows) if is_number(_filled(row)[0])), 0)
    titles_only = not any(is_number(cell) for row in rows[:start] for cell in row.cells[-1:])
    return None, rows[start:] if titles_only else rows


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
        if rank and rank >= best_rank and not (best_rank == 3 and _is_units(row)):
            best, best_rank = position, rank
    return best


def _header_rank(row: Row, numeric: set[int], width: int) -> int:
    cells = row.cells[1:] if row.cells[0] == "#" and len(row.cells) == width + 1 else row.cells
    named = {i for i, cell in enumerate(cells) if not is_missing(cell)}
    if named and numeric - {0} <= named and (width > 1 or len(cells) == 1) and len(named) <= width:
        return 3 if numeric <= named and len(named) >= min(2, width) else 2
    return int(len(named) >= 2)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if not is_missing(cell)]
    return bool(cells) and all(_UNIT.fullmatch(cell) and not is_number(cell) for cell in cells)


def _without_remarks(body: list[Row], header: Row | None, name: str) -> list[Row]:
    if not body:
        return body
    width = usual_width(body[:SAMPLE_ROWS])
    has_numbers = any(is_number(cell) for row in body[:SAMPLE_ROWS] for cell in row.cells)

    def is_remark(row: Row) -> bool:
        # "#5" may also be the label of a row, which then is as long as the others and has a number.
        first = row.cells[0]
        comment = first[:1] == "#" and width > 1
        comment = comment and (first == "#" or len(row.cells) != width or not any(map(is_number, row.cells)))
        return comment or (header is not None and row.cells == header.cells)

    def is_footnote(row: Row) -> bool:
        cells = _filled(row)
        prose = len(cells) != width and not any(is_number(cell) or is_missing(cell) for cell in cells)
        note = _NOTE.fullmatch(cells[0]) and len(cells) != width
        return has_numbers and bool(prose or note or (len(cells) == 1 < width and " " in cells[0]))

    body = [row for row in body if not is_remark(row)]
    if has_numbers and body and _is_units(body[0]):
        body = body[1:]
    summaries = []
    while len(body) > 1:
        label = _filled(body[-1])[0]
        if _SUMMARY.fullmatch(label) and not _SUMMARY.fullmatch(_filled(body[0])[0]):
            summaries.append(f"{name}, line {body[-1].line}: the row {label!r} was left out as a summary.")
        elif not is_footnote(body[-1]):
            break
        body.pop()
    for message in summaries:
        warnings.warn(f"{message} If it is data, give it another label.", SimoptWarning, stacklevel=4)
    return body


def _names(header: Row, body: list[Row], delimiter: str | None) -> list[str]:
    cells, width = header.cells, usual_width(body[:SAMPLE_ROWS])
    if cells[0] == "#" and len(cells) == width + 1:
        cells = cells[1:]
    elif cells[0].startswith("# ") and not cells[0].startswith("# of "):  # As numpy.savetxt writes a header.
        cells = [cells[0][2:], *cells[1:]]
    # R and pandas print row numbers under no name. Between commas, an extra cell is likelier a split number.
    if len(cells) == width - 1 and delimiter in (BLANKS, "\t") and body[0].cells[0] in ("0", "1"):
        cells = ["", *cells]
    if delimiter is None:
        cells = cells + [""] * (max(len(row.cells) for row in body) - len(cells))
    return [unguard(" ".join(unicodedata.normalize("NFC", cell).split())) for cell in cells]


def _fit_row(row: Row, width: int, name: str, delimiter: str | None) -> Row:
    if len(row.cells) == width:
        return row
    if any(row.cells[width:]) or delimiter == BLANKS:
        remedy = (
            'Write NA for a missing value, and put text that holds a space in "quotes"'
            if delimiter == BLANKS
            else f'Put a value that holds {delimiter!r} in "quotes"'
        )
        raise InputError(
            f"{name}, line {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
            f"{remedy}; or set --delimiter or --header-row."
        )
    return Row(row.line, (row.cells + [""] * width)[:width])

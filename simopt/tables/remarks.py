"""Rows under the header that are no data: comments, units, footnotes, summaries and repeated headers."""

import re
from collections import Counter

import numpy as np

from simopt.errors import warn
from simopt.tables.choices import Expected, loosely
from simopt.tables.columns import folded
from simopt.tables.doubts import first_few
from simopt.tables.grid import SAMPLE_ROWS, Row, usual_width
from simopt.tables.numbers import is_missing, is_number, parse

_UNIT = re.compile(
    r"\(\D*\d?\)|\[[^,]*\]|[$€£¥%]|°[CF]?|\S{1,6}/\S{1,6}|USD|EUR|GBP|[mckµn]?m[23²³]?|[mk]?g|m?s|sec|min|h|hrs?"
    r"|seconds|minutes|hours|days|percent|[kM]?(Wh?|Pa|N|J|Hz)|bar|ft|in|lbs?|m?[lL]|units|pcs"
)
_NO_UNIT = re.compile(r"[(\[]?(units?|text|string|name|label|choice|category|-)[)\]]?:?", re.IGNORECASE)
"""What a row of units holds above a column of text."""
_LIST = re.compile(r"\[.*,.*\]")
_NOTE = re.compile(r"(sources?|notes?|remarks?) ?:.*|\*.*", re.IGNORECASE)

_STATISTIC = (
    r"(?:grand |sub-?|overall )?(?:totals?|sum|mean|average|avg|median)|variance|mittelwert|summe|moyenne"
    r"|(?:std?|standard)\.? ?(?:dev(?:iation)?|err(?:or)?)|half[- ]?width|\d\d ?% (?:ci|confidence interval)"
)
# These are also common names of a scenario or a choice, so they need other summaries or the right numbers.
_STATISTIC_OR_NAME = r"min(?:imum)?|max(?:imum)?|count|n|range|mode|std|sd|sem?|var|cv|q[123]|ci"
SUMMARY_WORDS = f"{_STATISTIC}|{_STATISTIC_OR_NAME}"
_SURE_SUMMARY = re.compile(rf"(?:{_STATISTIC})\.?:?", re.IGNORECASE)
_SUMMARY = re.compile(rf"(?:{SUMMARY_WORDS})\.?:?", re.IGNORECASE)
_QUARTILES = ("25%", "50%", "75%")  # As pandas' describe() labels them.

# A spreadsheet's #N/A and #DIV/0! are values, not comments.
_COMMENTED = re.compile(r"(?:#+(?!N/A$|[A-Z/0]+[!?]$)|//|%(?= *[-+.\d])) *(.*)", re.DOTALL)
_NUMBER_OR_COLOUR = re.compile(r"\d.*|[0-9a-f]{3}|[0-9a-f]{6}", re.IGNORECASE)


def is_units(row: Row) -> bool:
    """Whether every cell of `row` is a unit, such as (mm) or USD."""
    cells = [cell for cell in row.cells if not is_missing(cell)]
    return bool(cells) and all(_UNIT.fullmatch(cell) and not is_number(cell) for cell in cells)


class Remarks:
    """Tells data from the other rows, by what `body` shows. Of a large file, that is its first and last rows.

    `data` holds the data of `body`, and `is_data` judges any further row.
    """

    def __init__(self, body: list[Row], header: Row | None, expected: Expected) -> None:
        self._header, self._expects = header.cells if header else None, bool(expected)
        choices = {folded(name): {loosely(choice) for choice in own} for name, own in expected.items() if own}
        self._choices = {j: choices.get(folded(name), ()) for j, name in enumerate(self._header or ())}
        self._width = usual_width(body[:SAMPLE_ROWS])
        self._commented: list[Row] = []
        self._summaries: list[Row] = []
        self._notes: list[Row] = []
        # JaamSim follows the replications of each scenario with their means, under no replication number.
        self._is_jaamsim = header is not None and header.cells[:2] == ["Scenario", "Replication"]
        rows = [row for row in body if not self._is_remark(row)]
        has_numbers = any(row.has_number for row in body[:SAMPLE_ROWS])
        if has_numbers and rows and self._is_units(rows[0], rows[1:SAMPLE_ROWS]):
            rows = rows[1:]
        marked = [bool(_COMMENTED.fullmatch(row.cells[0])) for row in rows]
        plain = [
            row
            for row, mark in zip(rows, marked, strict=True)
            if not (mark or _SUMMARY.fullmatch(_label(row)))
        ]
        self._text_columns = _text_columns(plain[:SAMPLE_ROWS])
        self._marks_are_labels = not plain or (0 in self._text_columns and 2 * sum(marked) >= len(rows))
        rows = [row for row in rows if not self._is_commented_out(row)]
        while has_numbers and len(rows) > 1 and self._is_footnote(rows[-1]):
            note = rows.pop()
            first, *others = note.filled
            if not _NOTE.fullmatch(first) and (others or " " not in first):  # It may just lack its numbers.
                self._notes.append(note)
        self._summary_labels = self._find_summary_labels(rows) if plain and has_numbers else set()
        rows = self._without_closing_rows(rows) if has_numbers else rows
        self.data = [row for row in rows if not self._is_summary(row)]

    def is_data(self, row: Row) -> bool:
        """Whether a row from the middle of the table is data."""
        return not (self._is_remark(row) or self._is_commented_out(row) or self._is_summary(row))

    def warn(self, name: str, unit: str) -> None:
        """Name the rows left out that a user might have meant as data. `unit` is "line" or "row"."""
        for rows, reason, remedy in (
            (self._commented, "commented out", "take the mark away"),
            (self._summaries, "a summary", "give it another label"),
            (self._notes, "a remark", "give it its numbers, or NA for them"),
        ):
            if not rows:
                continue
            first, *others = sorted(dict(rows).items())
            lines = first_few([line for line, _ in others])
            more = f", and so were {len(others):,} more ({unit}s {lines})" if len(others) > 1 else ""
            more = f", and so was {unit} {lines}" if len(others) == 1 else more
            warn(
                f"{name}, {unit} {first[0]}: the row {_label(Row(*first))!r} was left out as {reason}{more}. "
                f"If it is data, {remedy}."
            )

    def _is_choice(self, row: Row, column: int) -> bool:
        choices = self._choices.get(column)
        return bool(choices and row.cells[column] and loosely(row.cells[column]) in choices)

    def _has_setting(self, row: Row) -> bool:
        """Whether a cell holds a choice or a list, which makes a row data even without a number."""
        return any(self._is_choice(row, j) or _LIST.fullmatch(cell) for j, cell in enumerate(row.cells))

    def _is_units(self, row: Row, below: list[Row]) -> bool:
        """Known units, or any words that stand only above numbers, such as "nurses" and "per hour"."""
        if self._has_setting(row) or row.has_number:
            return False
        if is_units(row):
            return True
        words = {j for j, cell in enumerate(row.cells) if not (is_missing(cell) or _NO_UNIT.fullmatch(cell))}
        numeric = {j for other in below for j, cell in enumerate(other.cells) if is_number(cell)}
        if not (self._expects and words and words <= numeric):
            return False
        if len(words) == 1:  # It may be a mistyped value.
            self._notes.append(row)
        return True

    def _is_remark(self, row: Row) -> bool:
        # "#5" may also be the label of a row, which then is as long as the others and has a number.
        first = row.cells[0]
        if first[:1] != "#" or self._width == 1:
            return row.cells == self._header
        has_value = row.has_number or self._has_setting(row)
        is_prose = first == "#" or len(row.cells) != self._width or not has_value
        return is_prose or row.cells == self._header

    def _is_commented_out(self, row: Row) -> bool:
        """A row of data behind a comment mark. Among text, #5 and #ff0000 are labels."""
        if self._marks_are_labels or not (match := _COMMENTED.fullmatch(row.cells[0])):
            return False
        if self._is_choice(row, 0):
            return False
        if 0 in self._text_columns and (self._width == 1 or _NUMBER_OR_COLOUR.fullmatch(match[1])):
            return False
        self._commented.append(row)
        return True

    def _is_footnote(self, row: Row) -> bool:
        cells = row.filled
        if len(cells) == self._width or _SUMMARY.fullmatch(cells[0]) or self._has_setting(row):
            return False
        is_prose = not any(is_number(cell) or is_missing(cell) for cell in cells)
        return bool(is_prose or _NOTE.fullmatch(cells[0]) or (len(cells) == 1 and " " in cells[0]))

    def _find_summary_labels(self, rows: list[Row]) -> set[str]:
        """The labels that mark a summary wherever they stand, rather than a scenario or a choice."""
        named = [i for i, row in enumerate(rows) if _SUMMARY.fullmatch(_label(row))]
        labelled = [i for i in named if not self._is_choice(rows[i], _label_column(rows[i]))]
        labels = {_label(rows[i]) for i in labelled}
        if not labelled:
            return labels
        if any(map(_SURE_SUMMARY.fullmatch, labels)):
            among_numbers = all(_label_column(rows[i]) not in self._text_columns for i in labelled)
            after = rows[labelled[0] :]
            closing = all(_label(r) in (*labels, *_QUARTILES) or self._is_footnote(r) for r in after)
            if among_numbers or (closing and len(labels) == len(labelled)):
                return labels
        right, start, group = 0, 0, rows[:0]
        for i in labelled:
            group, start = rows[start:i] or group, i + 1
            right += _summarises(rows[i], group)
        return labels if 2 * right >= len(labelled) else set()

    def _without_closing_rows(self, rows: list[Row]) -> list[Row]:
        """Without the summaries at the end, and the quartiles and footnotes between them."""
        end = len(rows)
        for i in range(len(rows) - 1, 0, -1):
            label = _label(rows[i])
            if label in self._summary_labels or self._is_footnote(rows[i]):
                end = i
            elif label not in _QUARTILES:
                break
        self._summaries += [row for row in rows[end:] if not self._is_footnote(row)]
        # A spreadsheet's closing AVERAGE or SUM often has no label where the other rows have one.
        *above, last = rows[:end] or [Row(0, [""])]
        unlabelled = len(above) > 2 and not last.cells[0] and all(row.cells[0] for row in above)
        if unlabelled and _summarises(last, above):
            self._summaries.append(last)
            return above
        return rows[:end]

    def _is_summary(self, row: Row) -> bool:
        label = _label(row)
        if self._is_jaamsim and row.cells[1:2] == [""]:
            found = True
        else:
            found = label in self._summary_labels or bool(
                _SURE_SUMMARY.fullmatch(label)
                and not self._marks_are_labels
                and _label_column(row) not in self._text_columns
                and not self._is_choice(row, _label_column(row))
            )
        if found:
            self._summaries.append(row)
        return found


def _label(row: Row) -> str:
    return row.cells[0] or row.filled[0]


def _label_column(row: Row) -> int:
    return row.cells.index(_label(row))


def _text_columns(rows: list[Row]) -> set[int]:
    counts = Counter(
        i for row in rows for i, cell in enumerate(row.cells) if not (is_missing(cell) or is_number(cell))
    )
    return {i for i, count in counts.items() if 2 * count >= len(rows)}


def _summarises(row: Row, group: list[Row]) -> bool:
    """Whether every number in `row` is, to its printed digits, a statistic of its column in `group`."""
    checked = False
    for i, cell in enumerate(row.cells):
        if (value := _value(cell)) is None:
            continue
        column = [v for above in group if i < len(above.cells) and (v := _value(above.cells[i])) is not None]
        if len(column) < 2:
            return False
        statistics = [f(column) for f in (np.mean, np.sum, np.median, np.min, np.max, np.ptp, len)]
        statistics += [f(column, ddof=ddof) for f in (np.std, np.var) for ddof in (0, 1)]
        decimals = re.search(r"[.,](\d+)", cell)
        rounding = 0.51 * 10.0 ** -len(decimals[1]) if decimals else 0.0
        if not np.isclose(statistics, value, rtol=1e-9, atol=rounding).any():
            return False
        checked = True
    return checked


def _value(cell: str) -> float | None:
    number = parse(cell)
    value = None if number is None else number.comma if number.point is None else number.point
    return value if value is not None and np.isfinite(value) else None

"""One table of a paper in its own rows and columns, with our value beside each printed one."""

import csv
import math
from collections.abc import Iterator, Sequence

from simopt.report.blocks import Cell, Section, Table, text
from simopt.runs.keeping.folder import TABLES
from simopt.runs.result import Result
from simopt.studies.reproduction.agreement import FEWEST_RUNS, LEVEL
from simopt.studies.reproduction.printed import ROLES, printed_number
from simopt.tables.writing import unguard

SIGNS = (
    "Each cell reads printed, sign, ours: = equal to the printed digits; ≈ inside our range, which would "
    "exclude half and twice the printed value; ? no evidence either way; ≠ differs. Under a random value is "
    "our range, and [1] points to a reason."
)

_SIGNS = {"exact": "=", "informative": "≈", "uninformative": "?", "differs": "≠"}
_TONES = {"differs": "worse", "claim fails": "worse"}
_APART = {
    "repeat": "repeat another cell",
    "input": "are inputs or constants",
    "unprinted": "are implied and not printed",
    "own method": "rest on our own construction",
}
_PATTERNS = {
    "agrees": "the order of the cells agrees",
    "undecided": "low, but our own runs do not rule out so low a value",
    "differs": "the order of the cells differs",
}
_MOST_DIGITS = 8


class Record(dict[str, str]):
    """A row as text. A column that an earlier release did not write is empty."""

    def __missing__(self, key: str) -> str:
        return ""


def records(result: Result, name: str) -> list[Record]:
    """Read from the file, since a printed value must keep its digits and a table reader would drop them."""
    if name not in result.tables:
        return []
    assert result.folder
    with (result.folder / TABLES / f"{name}.csv").open(encoding="utf-8", newline="") as stream:
        return [Record({key: unguard(value) for key, value in row.items()}) for row in csv.DictReader(stream)]


def anchor(*names: str) -> str:
    return "-".join(" ".join(names).lower().split())


def table_section(about: Record, cells: Sequence[Record]) -> Section:
    """`about` is the table's row of tables.csv, and `cells` are its rows of comparison.csv."""
    title = f"{about['table']}: {about['title']}" if about["title"] else about["table"]
    if about["reading"]:
        title = f"{about['table']}, another reading: {about['reading']}"
    experiments = ", ".join(about["experiments"].split())
    small_print = [*_ranges(cells), *_counted_apart(cells), *[f"From {experiments}."] * bool(experiments)]
    return Section(
        title,
        " ".join(small_print),
        tables=_layout(about["rows"], cells),
        lead=[" ".join(_verdict(about))] if about["verdict"] else [],
        warnings=[about["note"]] * bool(about["note"]),
        anchor=anchor(about["paper"], about["table"], about["reading"]),
    )


def _verdict(about: Record) -> Iterator[str]:
    yield f"Verdict: {about['verdict']}."
    agree, differ, undecided = (int(about[key]) for key in ("agree", "differ", "undecided"))
    if total := agree + differ + undecided:
        gap = f" (by at most {text(100 * float(about['largest_gap']))}%)" if about["largest_gap"] else ""
        yield f"Distinct results {total}: agree {agree}, differ {differ}{gap}, undecided {undecided}."
    if about["rank_correlation"]:
        yield f"Rank correlation {float(about['rank_correlation']):.2f}: {_PATTERNS[about['pattern']]}."
    if about["median_ratio"]:
        yield f"Median of ours over printed {float(about['median_ratio']):.2f}."
    if about["reading"]:
        ratio = about["plain_median_ratio"] and f", median ratio {float(about['plain_median_ratio']):.2f}"
        agree, differ = (int(float(about[f"plain_{key}"])) for key in ("agree", "differ"))
        yield f"The same cells in the plain reading: agree {agree}, differ {differ}{ratio}."


def _ranges(cells: Sequence[Record]) -> Iterator[str]:
    levels = {
        each["level"] for each in cells if each["evidence"] and each["kind"] != "claim" and _range(each)
    }
    if short := sorted(float(level) for level in levels if level and float(level) < LEVEL):
        shares = " to ".join(dict.fromkeys(f"{level:.0%}" for level in (short[0], short[-1])))
        some = "Some of our" if len(short) < len(levels) else "Our"
        yield f"{some} ranges are the extremes of few runs, and hold only {shares} of such values."
    elif levels - {""}:
        yield f"Our ranges hold {LEVEL:.0%} of such values."
    if "" in levels:
        yield f"A range has no known level where under {FEWEST_RUNS} of our runs give a value."


def _counted_apart(cells: Sequence[Record]) -> Iterator[str]:
    roles = [each["counted_as"] for each in cells]
    if apart := [f"those that {_APART[role]} ({roles.count(role)})" for role in ROLES if role in roles]:
        yield f"Cells left out of the paper's totals: {', '.join(apart)}."


def _layout(corner: str, cells: Sequence[Record]) -> list[Table]:
    """The grid, and a list of the cells that have no place in it. Each reason is given once."""
    reasons = list(dict.fromkeys(each["reason"] for each in cells if each["reason"]))
    marks = {reason: f"[{number}]" for number, reason in enumerate(reasons, 1)}
    placed = {(each["row"], each["heading"]): each for each in cells if each["row"]}
    listed = [each for each in cells if not each["row"]]
    parts: list[tuple[list[str], list[list[str | Cell]], list[bool]]] = []
    if placed:
        rows, headings = (list(dict.fromkeys(labels)) for labels in zip(*placed, strict=True))
        body: list[list[str | Cell]] = [
            [row, *(_pair(placed[row, name], marks) if (row, name) in placed else "" for name in headings)]
            for row in rows
        ]
        parts.append(([corner, *headings], body, [False] + [True] * len(headings)))
    if listed:
        header = ["cell", "printed", "ours", "verdict"]
        parts.append((header, [_line(each, marks) for each in listed], [False, True, True, False]))
    note = "\n".join(f"{mark} {reason}" for reason, mark in marks.items())
    return [Table("", *part, note if part is parts[-1] else "") for part in parts]


def _pair(cell: Record, marks: dict[str, str]) -> Cell:
    sign, ours = _sign(cell), _ours(cell)
    both = f"{cell['printed']} {sign} {ours or 'none'}" if sign else cell["printed"]
    note = " ".join(filter(None, [_range(cell) if sign else cell["verdict"], marks.get(cell["reason"])]))
    # A no-break space keeps each printed value on one line with ours.
    return Cell(both.replace(" ", "\u00a0"), note, _TONES["differs"] if sign == _SIGNS["differs"] else "")


def _sign(cell: Record) -> str:
    """Agreement with a method of our own making is no evidence, and nor is a difference."""
    return "?" if cell["counted_as"] == "own method" else _SIGNS.get(cell["evidence"], "")


def _line(cell: Record, marks: dict[str, str]) -> list[str | Cell]:
    outcome = cell["evidence"] or cell["verdict"]
    outcome = "no evidence" if cell["counted_as"] == "own method" else outcome
    verdict = " ".join(filter(None, [outcome.removeprefix("claim "), marks.get(cell["reason"])]))
    return [
        cell["cell"],
        cell["printed"],
        Cell(_ours(cell), _range(cell)),
        Cell(verdict, tone=_TONES.get(outcome, "")),
    ]


def _ours(cell: Record) -> str:
    """A deterministic value has the printed digits, and a random one three or four."""
    printed, ours = printed_number(cell["printed"]), printed_number(cell["computed"])
    if ours is None:
        return cell["computed"]
    percent = "%" * ("%" in cell["printed"])
    if cell["kind"] != "exact" or printed is None:
        return text(ours.value, _digits(cell)) + percent
    decimals = -round(math.log10(2 * printed.rounding))
    if "e" in cell["printed"].lower() and ours.value:
        return f"{ours.value:.{max(decimals + math.floor(math.log10(abs(ours.value))), 0)}e}"
    return f"{ours.value:z.{max(decimals, 0)}f}{percent}"


def _digits(cell: Record) -> int:
    """Enough to show two digits of the width of our range."""
    low, high = (float(cell[end] or 0) for end in ("low", "high"))
    needed = (
        2 + math.floor(math.log10(max(abs(low), abs(high)) / (high - low))) if low < high < math.inf else 5
    )
    return min(max(needed + 1, 3), _MOST_DIGITS)


def _range(cell: Record) -> str:
    ends = [text(float(cell[end]), _digits(cell)) for end in ("low", "high") if cell[end]]
    return " to ".join(ends) if len(set(ends)) == 2 else ""

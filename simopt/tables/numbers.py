"""Numbers as people write them: 1,234.5 and 1.234,5, "$10,754", (12), 5%, 1.5D+03."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "–", "—", "?", "."}
)

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CNY|TRY|TL|kr\.?|zł)"
_CELL = re.compile(
    rf"(?P<lead>[+-]?) ?(?P<prefix>{_CURRENCY})? ?(?P<sign>[+-]?)(?P<open>\(?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?:[eEdD](?P<exponent>[+-]?\d+))?"
    rf"(?P<close>\)?)(?P<trail>-?)(?: ?(?P<suffix>{_CURRENCY}|%)| (?P<unit>[^\W\d][\w/]{{0,9}}))?"
)
_DIGITS = {
    decimal: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?P<group>[{group}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
        rf"|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"  # Indian grouping, 12,34,567
        rf"(?:{decimal_pattern}\d*)?"
    )
    for decimal, decimal_pattern, group in ((".", r"\.", ","), (",", ",", r"\."))
}
PLAIN = {
    None: re.compile(r"[+-]?[0-9]+"),
    ".": re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"),
    ",": re.compile(r"[+-]?(?:[0-9]+(?:,[0-9]+)?|,[0-9]+)(?:[eE][+-]?[0-9]+)?"),
}
"""Numbers as programs write them, under each decimal mark; with none, whole numbers."""
_DIGIT_OR_INFINITY = re.compile(r"\d|inf|[^\x00-\x7f]", re.IGNORECASE)
_LOOK_ALIKES = str.maketrans({"−": "-", "–": "-", "’": "'"})
_LONGEST = 400  # Room for the largest float written out in full.


class Exact(str):
    """A cell that a workbook holds as a number, so that no decimal mark can be in doubt."""


class Number(NamedTuple):
    """The readings of one cell under each decimal mark; None where that mark makes no sense of it."""

    point: float | None
    comma: float | None
    unit: str = ""

    def value(self, decimal: str) -> float | None:
        return self.point if decimal == "." else self.comma

    @property
    def ambiguous(self) -> bool:
        return None not in (self.point, self.comma) and self.point != self.comma

    @property
    def money(self) -> bool:
        return re.fullmatch(_CURRENCY, self.unit) is not None


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


@lru_cache(maxsize=4096, typed=True)  # Finding the layout asks about the same cells many times.
def is_number(cell: str) -> bool:
    if len(cell) <= _LONGEST and (PLAIN["."].fullmatch(cell) or PLAIN[","].fullmatch(cell)):
        return True
    return _DIGIT_OR_INFINITY.search(cell) is not None and parse(cell) is not None


def parse(cell: str) -> Number | None:
    if isinstance(cell, Exact) or cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return Number(float(cell), float(cell)) if cell[1:2] not in ("+", "-") else None
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_LOOK_ALIKES)
    # '12 and ="12" are how spreadsheets keep a number as text.
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    bracketed = text.startswith("(") and text.endswith(")")
    match = _CELL.fullmatch(text[1:-1] if bracketed else text) if len(text) <= _LONGEST else None
    if match is None or bool(match["open"]) != bool(match["close"]):
        return None
    signs = match["lead"] + match["sign"] + match["trail"] + "-" * (bracketed + bool(match["open"]))
    if len(signs) > 1:
        return None
    unit = match["prefix"] or match["suffix"] or match["unit"] or ""
    exponent = int(match["exponent"] or 0) - 2 * (unit == "%")
    point, comma = (_value(signs, match["digits"], exponent, decimal) for decimal in ".,")
    return None if point is None and comma is None else Number(point, comma, unit)


def _value(sign: str, digits: str, exponent: int, decimal: str) -> float | None:
    if not _DIGITS[decimal].fullmatch(digits):
        return None
    whole, _, fraction = digits.partition(decimal)
    return float(f"{sign}0{''.join(filter(str.isdigit, whole))}.{fraction}e{exponent}")

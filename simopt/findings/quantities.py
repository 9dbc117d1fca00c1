"""Variables and measures in the reader's words: a label, a unit, and numbers to the digits that matter."""

import ast
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simopt.errors import InputError
from simopt.findings.settings_text import active, changes, listed, setting_text, shortened, wording_of
from simopt.findings.wording import number, to_width
from simopt.problem.formulas import Scope
from simopt.problem.measures import Measure
from simopt.problem.question import could_be_a_name
from simopt.problem.space import Space

Summary = Mapping[str, Any]
Interval = Sequence[float | None] | None

NO_INTERVAL = "no interval"
UNNAMED = "Objective"
"""The label of an objective that is a formula, and was given none."""

_MOST_SETTINGS_NAMED = 6
_CURRENCIES = tuple("$£€¥₹")
_RELATIONS = {ast.Gt: "over", ast.GtE: "at least", ast.Lt: "under", ast.LtE: "at most"}


@dataclass(frozen=True)
class Quantity:
    """`key` is the name or the formula. A share is shown as a percentage."""

    key: str
    label: str
    unit: str = ""
    is_share: bool = False

    @property
    def title(self) -> str:
        """The label at the start of a line. A symbol, a formula or a word like "pH" keeps its case."""
        is_word = self.label != self.key or (self.label.isalpha() and len(self.label) > 2)
        is_word = is_word and self.label.partition(" ")[0].islower()
        return self.label[0].upper() + self.label[1:] if is_word else self.label

    @property
    def heading(self) -> str:
        unit = self.unit.replace(" ", "\N{NO-BREAK SPACE}")
        return f"{self.title} ({unit})" if unit else self.title

    @property
    def phrase(self) -> str:
        """The label within a sentence."""
        return "the objective" if self.label == UNNAMED else self.label

    def digits(self, value: float, interval: Interval = None, signed: bool = False) -> str:
        """`value` without its unit, as precisely as `interval` allows."""
        scale = 100 if self.is_share else 1
        low, high = ends(interval)
        width = scale * (high - low) if interval else 0.0
        if 0 < width < math.inf:
            # The ends of a lopsided interval are far apart, but its smaller numbers still need their digits.
            width = min(max(scale * abs(low + high) / 3, width / 10), width)
            found = to_width(scale * value, (0, width))
        else:
            found = number(scale * value + 0.0, digits=3 if width else 6)
        return self._grouped(found, signed)

    def exactly(self, value: float, resolution: float | None) -> str:
        """An amount without noise, to the digits that show a difference of `resolution`."""
        scale = 100 if self.is_share else 1
        return self.with_unit(self._grouped(number(scale * value + 0.0, scale * (resolution or math.inf))))

    def _grouped(self, found: str, signed: bool = False) -> str:
        sign = "−" if found.startswith("-") else "+" if signed and float(found) else ""
        whole, point, rest = found.lstrip("-").partition(".")
        return f"{sign}{f'{int(whole):,}' if whole.isdigit() else whole}{point}{rest}{'%' * self.is_share}"

    def amount(self, value: float, interval: Interval = None) -> str:
        return self.with_unit(self.digits(value, interval))

    def difference(self, value: float, interval: Interval = None, signed: bool = False) -> str:
        """An amount by which it changes. "5% lower" would be read as a share of the share."""
        digits = self.digits(value, interval, signed)
        return f"{digits[:-1]} points" if self.is_share else self.with_unit(digits)

    def with_unit(self, digits: str) -> str:
        if self.unit.startswith(_CURRENCIES) and self.unit[1:2] in ("", " ", "/"):
            sign = digits[0] * (digits[0] in "+−")
            return f"{sign}{self.unit[0]}{digits.removeprefix(sign)}{self.unit[1:]}"
        return f"{digits}{' ' * (self.unit not in ('', '%'))}{self.unit}"

    def with_extent(self, value: float | None, interval: Interval) -> str:
        """The digits, with any interval in brackets."""
        if value is None or math.isnan(value):
            return ""
        extent = self.extent(interval)
        return self.digits(value, interval) + f" ({extent})" * bool(extent)

    def extent(self, interval: Interval, signed: bool = False) -> str:
        """The ends of `interval`; nothing if there is none, or it is a single number."""
        low, high = ends(interval)
        if not interval or low == high:
            return ""
        words = [self.digits(end, interval, signed) for end in (low, high) if math.isfinite(end)]
        if len(words) == 1:
            return f"{words[0]} or {'more' if math.isfinite(low) else 'less'}"
        return " to ".join(words) or NO_INTERVAL


def ends(interval: Interval) -> tuple[float, float]:
    """JSON has null for an open end, and a CSV file an empty cell."""
    low, high = (math.nan if end is None else end for end in interval or (None, None))
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def named(summary: Summary, name: str) -> Quantity:
    """A variable or an output."""
    return Quantity(name, *wording_of(name, summary)[:2])


def setting(summary: Summary, name: str, value: Any) -> str:
    """A variable's value, without its unit."""
    return setting_text(value, wording_of(name, summary).table)


def plan_phrase(summary: Summary, x: Mapping[str, Any]) -> str:
    """The settings within a sentence; nothing if they are too many for one."""
    if sum(len(each) if isinstance(each, list) else 1 for each in active(x).values()) > _MOST_SETTINGS_NAMED:
        return ""
    return listed([_assignment(name, value, summary) for name, value in active(x).items()])


def plan_table(summary: Summary, x: Mapping[str, Any]) -> list[list[str]]:
    labels = shortened([named(summary, name).label for name in active(x)])
    values = [
        named(summary, name).with_unit(setting(summary, name, value)) for name, value in active(x).items()
    ]
    if len(labels) < len(values):
        values[len(labels) - 1 :] = ["see the table plan"]
    return [["setting", "value"], *map(list, zip(labels, values, strict=True))]


def changes_phrase(summary: Summary, before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    return listed(shortened(changes(before, after, summary, _assignment), _MOST_SETTINGS_NAMED))


def _assignment(name: str, value: Any, summary: Summary) -> str:
    quantity = named(summary, name)
    return f"{quantity.label} = {quantity.with_unit(setting(summary, name, value))}"


def measured(summary: Summary, text: str) -> Quantity:
    """An objective, or what a limit is on. A statistic of one output is put into words."""
    given = named(summary, text)
    if not text or any(row["output"] == text and _is_plain(row) for row in summary.get("outputs", ())):
        return given if text else Quantity("", "output")
    try:
        measure = Measure.parse(
            text, Scope(Space(summary["variables"]), summary.get("formula_parameters", {}))
        )
    except InputError:  # An output's name may look like a faulty formula.
        return given
    label, unit = _words(summary, measure)
    is_share = measure.statistic == "probability"
    label = summary.get("labels", {}).get(text, label)
    return Quantity(text, label, "" if is_share else given.unit or unit, is_share)


def _is_plain(row: Summary) -> bool:
    return row["statistic"] == "mean" and row["output"].startswith(("P(", "quantile("))


def _words(summary: Summary, measure: Measure) -> tuple[str, str]:
    match measure.formula.tree:
        case ast.Name(id=name):
            output = named(summary, name)
            share = f", {100 * measure.level:g}% quantile" if measure.level else ""
            return output.label + share, output.unit
        case ast.Compare(ast.Name(id=name), [op], [ast.Constant(int() | float() as bound)]) if (
            type(op) in _RELATIONS and measure.statistic == "probability"
        ):
            output = named(summary, name)
            return f"chance of {output.label} {_RELATIONS[type(op)]} {output.amount(bound)}", ""
    is_sole_objective = measure.text == summary["output"] and "objectives" not in summary
    is_formula = measure.statistic == "mean" and not could_be_a_name(measure)
    return UNNAMED if is_sole_objective and is_formula else measure.text, ""

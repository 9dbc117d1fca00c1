"""Names, units and numbers as a reader should see them."""

import ast
import math
from collections.abc import Mapping, Sequence
from typing import Any

from simopt.problem.definition import Problem
from simopt.problem.measures import Measure


def label_of(measure: Measure, problem: Problem) -> str:
    """The user's label, one made from that of the output under a quantile, or else the text."""
    if measure.text in problem.labels:
        return problem.labels[measure.text]
    if measure.level and (label := problem.labels.get(_sole_name(measure))):
        return f"the {100 * measure.level:g}% quantile of {label}"
    if problem.labels.keys() & measure.formula.outputs and (words := in_words(measure, problem.labels, {})):
        return words[0]
    return measure.text


def unit_of(measure: Measure, problem: Problem) -> str:
    if measure.text not in problem.units and (words := in_words(measure, problem.labels, problem.units)):
        return words[1]
    return problem.units.get(measure.text) or problem.units.get(_sole_name(measure), "")


def in_words(measure: Measure, labels: Mapping[str, str], units: Mapping[str, str]) -> tuple[str, str] | None:
    """The label and the unit of a composite, if it has one of the usual forms."""

    def words(node: ast.expr) -> tuple[str, str] | None:
        match node:
            case ast.Name(name) | ast.Call(ast.Name("mean"), [ast.Name(name)]):
                return labels.get(name, name), units.get(name, "")
            case ast.Call(ast.Name("cvar"), [ast.Name(name), ast.Constant(float(level))]):
                label = f"mean of the highest {100 * (1 - level):g}% of {labels.get(name, name)}"
                return label, units.get(name, "")
            case ast.UnaryOp(
                ast.USub(),
                ast.Call(
                    ast.Name("cvar"), [ast.UnaryOp(ast.USub(), ast.Name(name)), ast.Constant(float(level))]
                ),
            ):
                label = f"mean of the lowest {100 * (1 - level):g}% of {labels.get(name, name)}"
                return label, units.get(name, "")
            case ast.BinOp(left, ast.Div(), right) if (above := words(left)) and (below := words(right)):
                unit = f"{above[1]}/{below[1]}" if above[1] and below[1] not in ("", above[1]) else ""
                return f"ratio of {above[0]} to {below[0]}", unit
            case ast.BinOp(left, ast.Sub(), right) if (own := words(left)) and (
                share := _of_today(left, right)
            ):
                return f"{own[0]} less {share}", own[1]
        return None

    return words(measure.composite.stated.tree) if measure.composite else None


def _of_today(own: ast.expr, other: ast.expr) -> str | None:
    match other:
        case ast.Call(ast.Name("baseline"), [inner]) if ast.dump(inner) == ast.dump(own):
            return "today's"
        case ast.BinOp(ast.Constant(int(factor) | float(factor)), ast.Mult(), rest) if (
            _of_today(own, rest) == "today's"
        ):
            return f"{100 * factor:g}% of today's"
    return None


def _sole_name(measure: Measure) -> str:
    return tree.id if isinstance(tree := measure.formula.tree, ast.Name) else ""


def number(value: float, resolution: float = math.inf, digits: int = 6) -> str:
    """`value` to `digits` significant ones, or as many more as show a difference of `resolution`."""
    if value and math.isfinite(value) and 0 < resolution < math.inf:
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(resolution)) + 1
        digits = min(max(digits, needed), 15)
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def to_width(value: float, interval: Sequence[float]) -> str:
    """`value` with as many decimals as the interval's width gives meaning to."""
    if not 0 < (width := interval[1] - interval[0]) < math.inf:
        return number(value, digits=6 if width == 0 else 4)
    decimals = max(0, 1 - math.floor(math.log10(width)))
    if decimals < 8 and abs(value) < 1e12:
        return f"{round(value, decimals) + 0.0:.{decimals}f}"
    return number(value, width / 10, 2)


def with_unit(text: str, unit: str) -> str:
    return f"{text} {unit}" if unit else text


def limit_text(check: Mapping[str, Any]) -> str:
    """A row of `output_constraints` as its limit."""
    if check["label"] == check["measure"] and not check["unit"]:
        return check["constraint"]
    return with_unit(
        f"{check['label']} {'<=' if check['upper'] else '>='} {check['bound']:.15g}", check["unit"]
    )


def effort_text(summary: Mapping[str, Any]) -> str:
    """The replications used, and of how many if the run has a budget."""
    used = f"{summary['replications_used']:,}"
    return used if summary["budget"] is None else f"{used} of {summary['budget']:,}"

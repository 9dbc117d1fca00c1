"""Reads objectives and limits again once the outputs are known, so that "queue <= 5" limits each entry."""

import ast
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from simopt.errors import InputError, located
from simopt.problem.constraints import OutputConstraint, parse_limits
from simopt.problem.entries import split
from simopt.problem.formulas import Scope
from simopt.problem.indexing import entries_in, reduces
from simopt.problem.measures import Measure
from simopt.problem.syntax import as_text, parse

Origins = dict[str, tuple[str, str, int]]
"""By the text of a measure that is one entry of a limit: that of the whole, and the label and position."""

_PLAIN_IN_A_FORMULA = re.compile(r"[^\W\d][\w.]*\[[\w .:/-]+\]")
_PLAIN_AS_A_SIDE = re.compile(r"""[^<>=!'"`()]+""")
_JOINS = re.compile(r"\b(?:and|or)\b")


def is_open(measure: Measure, outputs: Collection[str], scope: Scope) -> bool:
    """Whether it must be read again in `scope`, which knows the entries among `outputs`."""
    if measure.text in outputs:
        return False
    if measure.mistake and scope.entries:
        return True
    return measure.formula.awaits_entries or any(n in (scope.entries or ()) for n in measure.formula.outputs)


def objective_given(measure: Measure, outputs: Collection[str], scope: Scope) -> Measure:
    if not is_open(measure, outputs, scope):
        return measure.given(outputs)
    if several := _Template(measure, measure.text, _for(measure, scope)).lists:
        name = split(several[0][0])[0]
        raise InputError(
            f"The objective {measure.text!r} has {len(several[0]):,} entries, but must be one number. "
            f"Use sum({name}), max({name}), or one entry like {several[0][0]}."
        )
    return Measure.parse(measure.text, scope)


def limits_given(
    limits: Iterable[OutputConstraint], outputs: Collection[str], scope: Scope
) -> tuple[tuple[OutputConstraint, ...], Origins]:
    found: list[OutputConstraint] = []
    origins: Origins = {}
    for limit in limits:
        if not is_open(limit.measure, outputs, scope):
            found.append(limit.given(outputs))
            continue
        with located(f"The output constraint {str(limit)!r}"):
            template = _Template(limit.measure, str(limit), own := _for(limit.measure, scope))
            if len({frozenset(split(name)[1] for name in names) for names in template.lists}) > 1:
                raise InputError("It combines outputs whose entries differ. Give them the same entries.")
        if not template.lists:
            found += parse_limits(str(limit), own)
            continue
        (whole,) = parse_limits(template.at(""), replace(own, entries=None))
        places = {name: i for i, name in enumerate(own.groups[split(template.lists[0][0])[0]])}
        for name in template.lists[0]:
            (one,) = parse_limits(template.at(label := split(name)[1]), own)
            found.append(one)
            origins[one.measure.text] = whole.measure.text, label, places[name]
    return tuple(dict.fromkeys(found) if origins else found), origins


def _for(measure: Measure, scope: Scope) -> Scope:
    """A text that is exactly an output's name means that output, even if a parameter has the name too."""
    return replace(scope, parameters={k: v for k, v in scope.parameters.items() if k != measure.text})


class _Template(ast.NodeTransformer):
    """A text with a gap wherever it names several entries, and neither sums them up nor picks one."""

    def __init__(self, measure: Measure, text: str, scope: Scope) -> None:
        self._scope, self._text = scope, text
        self.lists: list[Sequence[str]] = []
        if measure.text in (scope.entries or ()):  # Its name may be no formula, as "Queue length" is not.
            text = text.replace(measure.text, f"`{measure.text}`", 1)
        elif measure.mistake:
            return
        self._text = as_text(self.visit(parse(text, {*scope.variables, *scope.parameters})))

    def visit(self, node: ast.AST) -> ast.expr:
        names = entries_in(node, self._scope.groups, self._scope.parameters)
        if names and not isinstance(names, str):
            self.lists.append(names)
            return ast.Name(f"_gap_{len(self.lists)}_")
        return node if reduces(node) else self.generic_visit(node)  # type: ignore[return-value]

    def at(self, label: str) -> str:
        """The text for one entry. Without a label, that for the outputs as wholes."""
        text = self._text
        for number, names in enumerate(self.lists, 1):
            name, gap = split(names[0])[0] + f"[{label}]" * bool(label), f"_gap_{number}_"
            is_side = text.startswith((f"{gap} <= ", f"{gap} >= ")) and _PLAIN_AS_A_SIDE.fullmatch(name)
            is_plain = name.isidentifier() or _PLAIN_IN_A_FORMULA.fullmatch(name) or (is_side and label)
            text = text.replace(gap, name if is_plain and not _JOINS.search(name) else f"`{name}`")
        return text

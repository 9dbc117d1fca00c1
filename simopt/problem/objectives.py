"""Reads `minimize` and `maximize`, each a formula, a list of formulas or a mapping from labels to them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from simopt.errors import InputError
from simopt.problem.formulas import Scope
from simopt.problem.measures import Measure, Objective
from simopt.problem.space import Space

Formulas = str | Sequence[str] | Mapping[str, str]

MOST_OBJECTIVES = 4


class StatedObjective(NamedTuple):
    label: str
    text: str
    maximize: bool


def stated_objectives(minimize: Any, maximize: Any) -> tuple[StatedObjective, ...]:
    """Those to minimise, then those to maximise. A formula without a label is its own label."""
    return (*_stated("minimize", minimize), *_stated("maximize", maximize))


def _stated(key: str, given: Any) -> list[StatedObjective]:
    listed = [given] if isinstance(given, str) else () if given is None else given
    pairs = [(text, text) for text in listed] if isinstance(listed, list | tuple) else None
    pairs = list(listed.items()) if isinstance(listed, Mapping) else pairs
    if pairs is None or not all(isinstance(text, str) and text.strip() for pair in pairs for text in pair):
        raise InputError(
            f"{key} must be a list of outputs or formulas, like ['wait', '55 * nurses'], or map labels to "
            f"them, like {{'cost': '55 * nurses'}}. It is {given!r:.80}."
        )
    return [StatedObjective(label, text, key == "maximize") for label, text in pairs]


def parse_objectives(stated: Sequence[StatedObjective], scope: Scope, space: Space) -> tuple[Objective, ...]:
    """The objectives of a trade-off."""
    if len(stated) > MOST_OBJECTIVES:
        raise InputError(
            f"There are {len(stated)} objectives, and the limit is {MOST_OBJECTIVES}. "
            "Add some of them up in one formula, or make them limits in output_constraints."
        )
    for text, count in Counter(each.text for each in stated).items():
        if count > 1:
            raise InputError(f"The objective {text!r} is given twice. Give each once.")
    for column, count in Counter(front_columns(space.names, [each.label for each in stated])).items():
        if count > 1:
            raise InputError(f"The front would have two columns {column!r}. Give an objective another label.")
    return tuple(Objective(label, Measure.parse(text, scope), maximize) for label, text, maximize in stated)


def front_columns(variables: Sequence[str], labels: Sequence[str]) -> list[str]:
    ends = ("", ".low", ".high")
    return [*(f"x.{name}" for name in variables), *(label + end for label in labels for end in ends)]

"""Finds a variable that is never active, since its `when` can never be true."""

import ast
from dataclasses import replace

import numpy as np

from simopt.errors import InputError
from simopt.problem.compound import Compound, Declared
from simopt.problem.expressions import Condition
from simopt.problem.space import Space
from simopt.problem.syntax import as_text
from simopt.problem.variables import Categorical

_DRAWS = 256  # A variable that is active in one of so many random rows needs no closer look.
_MOST_LISTED = 5_000  # Settings of the variables that a condition depends on.


def refuse_never_active(space: Space) -> None:
    """Raise InputError if a `when` is shown to be false throughout the bounds.

    It is meant for a new problem: a stored run must open whatever its conditions were.
    """
    if not space.conditional:
        return
    active = space.active(np.random.default_rng(0).random((_DRAWS, space.dimension)))
    cleared = set[str]()
    for name, when in space.whens.items():
        # A parameter may switch a variable off on purpose.
        if active[:, space.spans[name].start].any() or when.parameters or when.text in cleared:
            continue
        if _fails_at_every_point(space, name) or _lies_out_of_bounds(space, when):
            raise InputError(
                f"variables.{name}: when {when.text!r} can never be true, so {name} would never be used. "
                "Correct the condition, widen the bounds of what it reads, or remove the variable."
            )
        cleared.add(when.text)


def _fails_at_every_point(space: Space, name: str) -> bool:
    """Tries all settings of what its `when` reads, directly or through others, if they are few."""
    read: dict[str, Declared] = {}
    waiting, count = list(space.whens[name].variables), 1.0
    while waiting:
        if (each := waiting.pop()) in read:
            continue
        read[each] = variable = space.declared[each]
        count *= variable.count if isinstance(variable, Compound) else variable.size
        when = space.whens.get(each)
        if count > _MOST_LISTED or (when and when.parameters):
            return False
        waiting += when.variables if when else ()
    part = Space(read | {name: Categorical([0], when=space.whens[name].text)})
    return not part.active_at(part.numbers_of(part.all_points()))[:, -1].any()


def _lies_out_of_bounds(space: Space, when: Condition) -> bool:
    """Whether the linear part of each of its alternatives leaves no room."""
    # Beside other variables, an inactive one counts as 0, which may lie outside its bounds.
    if not when.variables or (
        len(when.variables) > 1 and any(name in space.whens for name in when.variables)
    ):
        return False
    box = {name: replace(space.declared[name], when=None) for name in when.variables}
    match when.tree:
        case ast.BoolOp(op=ast.Or(), values=alternatives):
            return all(_leaves_no_room(Space(box, as_text(each))) for each in alternatives)
    return _leaves_no_room(Space(box, when.text))


def _leaves_no_room(space: Space) -> bool:
    linear = space.linear
    # The margin of a strict inequality is too fine for the linear program to see.
    least = np.minimum(linear.a * linear.low, linear.a * linear.high).sum(axis=1)
    return bool((least - linear.b > linear.tolerance[: len(least)]).any() or space.region.conflict)

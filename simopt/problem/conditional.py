"""Variables that matter only while a condition on others holds."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from simopt.errors import InputError
from simopt.problem.compound import Declared
from simopt.problem.expressions import INACTIVE, Columns, Condition
from simopt.problem.vectors import entrywise


class Switches:
    """The `when` of each variable that has one, in an order in which they can be decided."""

    def __init__(
        self, declared: Mapping[str, Declared], example: Columns, parameters: Mapping[str, Any]
    ) -> None:
        conditions, self.resolved = {}, dict[str, Declared]()
        for name, variable in declared.items():
            if variable.when:
                condition = Condition(f"variables.{name}: when", variable.when, declared, example, parameters)
                conditions[name] = condition
                if condition.parameters:
                    # With their values written in, a saved space needs no parameters.
                    self.resolved[name] = replace(variable, when=condition.resolved)
        try:
            order = list(TopologicalSorter({n: c.variables for n, c in conditions.items()}).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(
                f"variables.{circle[0]}: when is circular: {circle[0]} depends on "
                f"{', which depends on '.join(circle[1:])}. Remove one of these conditions."
            ) from None
        self.conditions = {name: conditions[name] for name in order if name in conditions}
        self.inputs = {name for condition in conditions.values() for name in condition.variables}
        """The variables that the conditions read."""

    def applied(self, operands: dict[str, Any]) -> Columns:
        """`operands`, which hold the `inputs`, with 0 for what is inactive and a record of where that is."""
        if self.conditions:
            operands[INACTIVE] = inactive = {}
            for name, condition in self.conditions.items():
                inactive[name] = condition.fails(operands)
                if name in operands:
                    operands[name] = entrywise(np.where, inactive[name], np.zeros(()), operands[name])
        return operands

    def inactive(self, operands: dict[str, Any]) -> Mapping[str, Any]:
        """For each conditional variable, the rows in which it is inactive."""
        return self.applied(operands).get(INACTIVE, {})

"""A fitted model as the figures see it, whether it came with a result or alone."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.errors import InputError, located
from simopt.findings.default_model import MANY_NUMBERS
from simopt.findings.quantities import Quantity, Summary, measured, named
from simopt.kriging import Kriging
from simopt.problem.formulas import Formula
from simopt.problem.space import Space
from simopt.problem.variables import Categorical, Real, Variable
from simopt.report.totals import Columns, balanced, balancing_variables
from simopt.surrogates.metamodel import Metamodel

_MOST_SWEPT = 8


@dataclass(frozen=True)
class ModelView:
    """A model, with its summary, the best settings, and the values that the caller fixed in `at`."""

    model: Metamodel
    summary: Summary
    best: dict[str, Any] | None
    at: Mapping[str, Any]
    leading: tuple[str, ...] = ()
    """Among many numbers, those known to matter most."""

    @classmethod
    def of(cls, source: Any, at: Mapping[str, Any] | None = None) -> "ModelView":
        """From a result, a `Metamodel` or a `Kriging`."""
        model, summary = getattr(source, "model", source), getattr(source, "summary", {})
        if isinstance(model, Kriging):
            model = Metamodel(_box_around(model), model)
        elif not isinstance(model, Metamodel):
            raise InputError("This figure needs a result that has a model, or a fitted model.")
        elif not model.space.constraints:  # A saved model has none, but the summary has their texts.
            texts = [text for text in summary.get("constraints", ()) if text != "a function"]
            model = replace(
                model, space=Space(model.space.declared, texts, summary.get("formula_parameters"))
            )
        for name in at or ():
            model.space.variable(name)
        space, x = model.space, getattr(source, "x", None)
        best = x and dict(zip(space.names, space.any_point(x), strict=True))
        sobol = getattr(source, "tables", {}).get("sobol")
        if space.dimension <= MANY_NUMBERS or sobol is None or "model" in sobol:
            return cls(model, summary, best, at or {}, ())
        return cls(model, summary, best, at or {}, tuple(sobol["input"][:_MOST_SWEPT]))

    @cached_property
    def output(self) -> Quantity:
        if "formula_parameters" in self.summary:
            return measured(self.summary, self.summary["output"] or "")
        return named(self.summary, self.summary.get("output") or "output")

    def quantity(self, variable: str) -> Quantity:
        return named(self.summary, variable)

    @property
    def space(self) -> Space:
        return self.model.space

    @property
    def kriging(self) -> Kriging:
        return self.model.kriging

    @cached_property
    def design(self) -> Columns:
        """The points that the model was fitted to, in the user's units."""
        features, columns = iter(self.kriging.X_.T), {}
        for name, variable in self.space.variables.items():
            if isinstance(variable, Categorical):
                chosen = np.argmax([next(features) for _ in variable.choices], axis=0)
                columns[name] = np.array(variable.choices, dtype=object)[chosen]
            else:
                columns[name] = np.exp(next(features)) if variable.log else next(features)
        return columns

    @cached_property
    def held(self) -> dict[str, Any]:
        """Where the variables that a figure does not show are held: at the best settings, or mid-range."""
        (point,) = self.space.from_unit(np.full(self.space.dimension, 0.5))
        middle = dict(zip(self.space.names, point, strict=True))
        if not self.space.allows([tuple(middle.values())])[0]:
            nearest = np.abs(self.space.to_unit(list(zip(*self.design.values(), strict=True))) - 0.5)
            middle = {name: column[nearest.sum(axis=1).argmin()] for name, column in self.design.items()}
        with located("at"):
            chosen = {name: self.space.variables[name].coerce(value) for name, value in self.at.items()}
        return (self.best or middle) | chosen

    def completed(self, varied: Columns) -> Columns:
        """A column for every variable: those of `varied`, and the others at their held values.

        Under a fixed total one of the others makes up the difference, as far as its range allows.
        """
        count = len(next(iter(varied.values())))
        held = {name: np.array([value] * count, dtype=object) for name, value in self.held.items()}
        return balanced(self.space, held | varied, self.balancing(varied))

    def balancing(self, varied: Collection[str]) -> dict[str, Formula]:
        """The variables that keep each fixed total while these vary."""
        return balancing_variables(self.space, self.held, [*varied, *self.at])

    @cached_property
    def freedom(self) -> int:
        """How many variables can be chosen freely."""
        tied = sum(len(self.space.spans[name]) - 1 for name in self.space.coupled)
        return tied + len(self.by_effect) - len(balancing_variables(self.space, self.held, ()))

    def allowed(self, columns: Columns) -> NDArray[np.bool_]:
        """Whether each row meets the input constraints."""
        values = [columns[name].tolist() for name in self.space.names]
        return self.space.allows(list(zip(*values, strict=True)))

    @cached_property
    def by_effect(self) -> list[str]:
        """The numbers that can vary alone, those that move the prediction most from the held values first."""

        def effect(name: str) -> float:
            columns = self.completed({name: sweep(self.space.variables[name], 7)})
            predicted = self.model.predict(columns)
            if self.balancing([name]):
                predicted = predicted[self.allowed(columns)]
            return float(np.ptp(predicted)) if len(predicted) else 0.0

        space = self.space
        row, tied = space.flat(tuple(self.held.values())), {j for n in space.coupled for j in space.spans[n]}
        free = [
            name
            for j, (name, variable) in enumerate(space.variables.items())
            if variable.size > 1 and row[name] is not None and j not in tied
        ]
        return sorted([name for name in free if name in self.leading] or free, key=effect, reverse=True)


def _box_around(model: Kriging) -> Space:
    names = getattr(model, "feature_names_in_", [f"x{j + 1}" for j in range(model.n_features_in_)])
    ends = zip(names, model.X_.min(axis=0), model.X_.max(axis=0), strict=True)
    # An input that never varied needs a step, to be a variable with one value.
    return Space({str(name): Real(low, high, step=None if low < high else 1) for name, low, high in ends})


def sweep(variable: Variable, count: int) -> NDArray[Any]:
    """Values from one end of the range to the other: all of them where there are no more than `count`."""
    if isinstance(variable, Categorical):
        return np.array(variable.choices, dtype=object)
    if variable.size <= count:
        return np.array(variable.values())
    return np.unique(variable.from_unit(np.linspace(0, 1, count)))

"""A fitted model as the figures see it, whether it came with a result or alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.errors import InputError, located, unknown
from simopt.kriging import Kriging
from simopt.problem.space import Space
from simopt.problem.variables import Array, Categorical, Real, Variable
from simopt.surrogates.metamodel import Metamodel

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Fitted:
    model: Metamodel | Kriging
    space: Space
    output: str
    best: dict[str, Any] | None
    at: Mapping[str, Any]

    @classmethod
    def of(cls, source: Any, at: Mapping[str, Any] | None = None) -> "Fitted":
        """`at` holds variables at values of the caller's choice."""
        model, summary = getattr(source, "model", source), getattr(source, "summary", {})
        if isinstance(model, Metamodel):
            texts = [text for text in summary.get("constraints", ()) if text != "a function"]
            space = model.space if model.space.constraints else Space(model.space.variables, texts)
        elif isinstance(model, Kriging):
            space = _box_around(model)
        else:
            raise InputError("This figure needs a result that has a model, or a fitted model.")
        for name in at or ():
            if name not in space.variables:
                raise unknown("variable", name, space.names)
        return cls(model, space, summary.get("output") or "output", getattr(source, "x", None), at or {})

    @property
    def kriging(self) -> Kriging:
        return self.model.kriging if isinstance(self.model, Metamodel) else self.model

    @cached_property
    def design(self) -> Columns:
        """The points that the model was fitted to, in the user's units."""
        features, columns = iter(self.kriging.X_.T), {}
        for name, variable in self.space.variables.items():
            if isinstance(self.model, Kriging):
                columns[name] = next(features)
            elif isinstance(variable, Categorical):
                chosen = np.argmax([next(features) for _ in variable.choices], axis=0)
                columns[name] = np.array(variable.choices, dtype=object)[chosen]
            else:
                columns[name] = np.exp(next(features)) if variable.log else next(features)
        return columns

    @cached_property
    def anchor(self) -> dict[str, Any]:
        """Where the variables that a figure does not show are held: at the best settings, or mid-range."""
        middle = self.space.as_dict(self.space.from_unit(np.full(self.space.dimension, 0.5))[0])
        if self.space.constraints and not self.space.allows([tuple(middle.values())])[0]:
            nearest = np.abs(self.space.to_unit(list(zip(*self.design.values(), strict=True))) - 0.5)
            middle = {name: column[nearest.sum(axis=1).argmin()] for name, column in self.design.items()}
        with located("at"):
            chosen = {name: self.space.variables[name].coerce(value) for name, value in self.at.items()}
        return (self.best or middle) | chosen

    def through(self, varied: Columns) -> Columns:
        """Full columns, with the variables that are not in `varied` at the anchor."""
        count = len(next(iter(varied.values())))
        held = {name: np.array([value] * count, dtype=object) for name, value in self.anchor.items()}
        return held | varied

    def _inputs(self, columns: Columns) -> Any:
        if isinstance(self.model, Metamodel):
            return columns
        return np.column_stack([columns[name] for name in self.space.names]).astype(float)

    def predict(self, columns: Columns, return_std: bool = False) -> Any:
        return self.model.predict(self._inputs(columns), return_std=return_std)

    def interval(self, columns: Columns) -> tuple[Array, Array]:
        return self.model.interval(self._inputs(columns))

    def allowed(self, columns: Columns) -> NDArray[np.bool_]:
        if not self.space.constraints:
            return np.ones(len(next(iter(columns.values()))), dtype=bool)
        return self.space.allows(
            list(zip(*(columns[name].tolist() for name in self.space.names), strict=True))
        )

    @cached_property
    def by_effect(self) -> list[str]:
        """The variables that can vary, those that move the prediction most from the anchor first."""

        def effect(name: str) -> float:
            return float(np.ptp(self.predict(self.through({name: sweep(self.space.variables[name], 7)}))))

        free = [name for name, variable in self.space.variables.items() if variable.size > 1]
        return sorted(free, key=effect, reverse=True)

    def variable(self, name: str) -> Variable:
        if name not in self.space.variables:
            raise unknown("variable", name, self.space.names)
        return self.space.variables[name]


def _box_around(model: Kriging) -> Space:
    names = getattr(model, "feature_names_in_", [f"x{j + 1}" for j in range(model.n_features_in_)])
    ends = zip(names, model.X_.min(axis=0), model.X_.max(axis=0), strict=True)
    return Space(
        {str(name): Real(low, high) if low < high else Categorical([low]) for name, low, high in ends}
    )


def sweep(variable: Variable, count: int) -> NDArray[Any]:
    """Values from one end of the range to the other: all of them where there are no more than `count`."""
    if isinstance(variable, Categorical):
        return np.array(variable.choices, dtype=object)
    if variable.size <= count:
        return np.array(variable.values())
    return np.unique(variable.from_unit(np.linspace(0, 1, count)))

"""Makes a simulator of a formula, with optional noise, shift and gradient estimates."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simopt import InputError, Simulator

from . import checks
from .queues import Array

Shift = float | Sequence[float]

NOISE_VARIANCES: dict[str, Callable[[Array, float], float]] = {
    "constant": lambda point, mean: 1.0,
    "quadratic": lambda point, mean: 2 * (1 + float(point @ point)),
    "proportional": lambda point, mean: 0.1 * abs(mean),
}
_COMPLEX_STEP = 1e-30


@dataclass(frozen=True)
class Surface:
    """formula(x - shift) + noise · √V(x) · N(0, 1), where `noise_type` names V.

    `formula` takes an array whose first axis runs over the variables. It must accept complex numbers, from
    which its exact slopes come. `minimizers` are where it is least over all of space, if that is in the box.
    """

    formula: Callable[[Any], Any]
    box: tuple[tuple[float, float], ...]
    minimizers: tuple[tuple[float, ...], ...] = ()
    any_dimension: bool = False

    def __call__(
        self,
        x: Mapping[str, float],
        rng: np.random.Generator,
        noise: float = 0.0,
        noise_type: str = "constant",
        shift: Shift = 0.0,
        gradients: bool = False,
        dimension: int | None = None,
    ) -> Any:
        names = self._names(dimension)
        point = np.array(checks.settings(x, names), dtype=float)
        moved = point - shift
        value = float(self.formula(moved))
        spread = noise * math.sqrt(NOISE_VARIANCES[noise_type](point, value))
        if spread:
            value += spread * rng.standard_normal()
        if not gradients:
            return value
        slopes = self.formula(moved[:, None] + 1j * _COMPLEX_STEP * np.eye(len(names))).imag / _COMPLEX_STEP
        if spread:
            slopes += spread * rng.standard_normal(len(names))
        return {"value": value, "gradient": dict(zip(names, slopes.tolist(), strict=True))}

    def _names(self, dimension: int | None) -> list[str]:
        size = dimension or len(self.box)
        return ["x"] if size == 1 and not self.any_dimension else [f"x{i + 1}" for i in range(size)]

    def _variables(self, dimension: int | None) -> dict[str, tuple[float, float]]:
        return {name: self.box[i % len(self.box)] for i, name in enumerate(self._names(dimension))}

    def true_mean(self, x: Mapping[str, float], **parameters: Any) -> Any:
        unused: Any = None
        return self(x, unused, **{**parameters, "noise": 0.0})

    def optimum(
        self, shift: Shift = 0.0, dimension: int | None = None, **_: Any
    ) -> tuple[dict[str, float], float] | None:
        variables = self._variables(dimension)
        low, high = np.array(list(variables.values())).T - shift
        known = [np.resize(point, len(low)) for point in self.minimizers] or [self._search(low, high)]
        for point in known:
            if ((low <= point) & (point <= high)).all():
                best = np.clip(point + shift, *np.array(list(variables.values())).T)
                return dict(zip(variables, best.tolist(), strict=True)), float(self.formula(point))
        return None

    def _search(self, low: Array, high: Array) -> Array:
        """The best point of a fine grid, polished: enough for smooth formulas in one or two variables."""
        from scipy.optimize import minimize

        grid = np.reshape(np.meshgrid(*np.linspace(low, high, 401).T), (len(low), -1))
        start = grid[:, np.argmin(self.formula(grid))]
        bounds = np.column_stack([low, high])
        return minimize(self.formula, start, bounds=bounds, jac="3-point", tol=1e-14).x

    def check(
        self,
        noise: Any = 0.0,
        noise_type: Any = "constant",
        shift: Any = 0.0,
        gradients: Any = False,
        dimension: Any = None,
    ) -> None:
        checks.number("noise", noise, zero=True)
        checks.choice("noise_type", noise_type, list(NOISE_VARIANCES))
        if not isinstance(gradients, bool):
            raise InputError(f"gradients must be true or false, not {gradients!r}.")
        if dimension is not None:
            checks.count("dimension", dimension, 200)
            if not self.any_dimension and dimension != len(self.box):
                raise InputError(f"This function's dimension is always {len(self.box)}. Leave dimension out.")
        size = len(self._names(dimension))
        moves = shift if isinstance(shift, list | tuple) or np.ndim(shift) == 1 else [shift] * size
        if len(moves) != size or not all(map(checks.is_number, moves)):
            raise InputError(f"shift must be a finite number or a list of {size} of them, not {shift!r}.")

    def configure(self, noise: float = 0.0, dimension: int | None = None, **_: Any) -> dict[str, Any]:
        return {"variables": self._variables(dimension), "deterministic": noise == 0}

    def simulator(self, name: str, description: str, **parameters: Any) -> Simulator:
        return Simulator(
            self,
            name=name,
            description=description,
            parameters=parameters,
            output="value",
            true_mean=self.true_mean,
            optimum=self.optimum,
            check=self.check,
            configure=self.configure,
            **self.configure(**parameters),
        )

"""A kriging model that takes the variables of a space as its inputs."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simopt.containers import by_name, refuse_masked
from simopt.errors import InputError, located, suggest
from simopt.files import atomic_write
from simopt.kriging import Kriging
from simopt.problem.sample import Sample
from simopt.problem.space import Space
from simopt.problem.variables import Array
from simopt.tables.text import read_text

FORMAT = 2
"""Format 1 is the same without vectors, permutations and conditions, and is written where it suffices."""


@dataclass(frozen=True, repr=False)
class Metamodel:
    """The fast stand-in for a simulator. `kriging` is fitted on `space`'s features, in the output's own sign.

    X is an array with a column for each variable in order, or holds them by name, as a DataFrame does.
    A vector or a permutation is given by name as a list, or takes a column for each of its numbers.
    """

    space: Space
    kriging: Kriging
    widening: float = 1.0
    """A factor on standard errors and bands, for the uncertainty that the kriging variance leaves out."""

    @classmethod
    def fit(cls, space: Space, samples: Sequence[Sample], kriging: Kriging) -> "Metamodel":
        """`kriging` fitted to the raw replications of `samples`."""
        features = space.encode([sample.point for sample in samples])
        rows = np.repeat(features, [sample.count for sample in samples], axis=0)
        return cls(space, kriging.fit(rows, np.concatenate([sample.values for sample in samples])))

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean output at X, and on request its standard error."""
        if not return_std:
            return self.kriging.predict(self.features(X))
        mean, std = self.kriging.predict(self.features(X), return_std=True)
        return mean, self.widening * std

    def interval(self, X: Any, level: float = 0.95) -> tuple[Array, Array]:
        """Pointwise limits for the mean output at X."""
        return self.kriging.interval(self.features(X), level=level, widening=self.widening)

    def features(self, X: Any) -> Array:
        """X as `kriging` takes it."""
        names = self.space.names
        if isinstance(X, list | tuple) and X and all(by_name(row) is not None for row in X):
            return np.vstack([self.features(row) for row in X])
        # With one variable, a Series may be a column whose rows have names.
        is_column = len(names) == 1 and hasattr(X, "iloc") and X.ndim == 1 and names[0] not in X
        if not is_column and (hasattr(X, "columns") or (named := by_name(X)) is not None):
            X = X if hasattr(X, "columns") else named
            space = self.space
            is_grouped = any(name in X for name in (*space.vectors, *space.permutations))
            if is_grouped or space.conditional:
                return space.encode(space.points_in(X))
            for name in names:
                if name not in X:
                    raise InputError(f"X has no column {name!r}. {suggest(name, map(str, X))}")
                refuse_masked(X[name], name)
            columns = [np.atleast_1d(np.asarray(X[name], dtype=self._dtype)) for name in names]
            if len({len(column) for column in columns} - {1}) > 1:
                raise InputError("The columns of X differ in length. Give each one value, or equally many.")
            return self.space.encode_columns(dict(zip(names, np.broadcast_arrays(*columns), strict=True)))
        refuse_masked(X, "X")
        rows = np.asarray(X, dtype=self._dtype)
        if rows.ndim < 2:
            rows = rows.reshape((-1, 1) if len(names) == 1 else (1, -1))
        if rows.ndim != 2 or rows.shape[1] != len(names):
            raise InputError(
                f"X must have one column for each of {list(names)!r:.300}, but its shape is {rows.shape}."
            )
        by_column = dict(zip(names, rows.T, strict=True))
        return self.features(by_column) if self.space.conditional else self.space.encode_columns(by_column)

    @property
    def _dtype(self) -> type | None:
        return object if self.space.categorical.any() else None

    def to_dict(self) -> dict[str, Any]:
        """The model as plain, versioned data."""
        is_newer = self.space.vectors or self.space.permutations or self.space.conditional
        saved = {
            "format": FORMAT if is_newer else 1,
            "variables": self.space.describe(),
            "widening": self.widening,
        }
        return saved | {"kriging": self.kriging.to_dict()}

    def save(self, path: str | Path) -> None:
        """Write the model to a JSON file."""
        with atomic_write(Path(path), error=None) as stream:
            json.dump(self.to_dict(), stream)

    @classmethod
    def load(cls, path: str | Path) -> "Metamodel":
        """The model that `save` or a run wrote to `path`."""
        text = read_text(Path(path))
        with located(path):
            try:
                saved = json.loads(text)
                if saved["format"] > FORMAT:
                    raise InputError(f"This model has format {saved['format']}. Upgrade simopt to open it.")
                return cls(Space(saved["variables"]), Kriging.from_dict(saved["kriging"]), saved["widening"])
            except (json.JSONDecodeError, KeyError, TypeError):
                raise InputError("This is not a run's saved model, or it is damaged. Fit it again.") from None

    def __getstate__(self) -> dict[str, Any]:
        # As in a saved model the constraints are left out, since a function may not pickle.
        return vars(self) | {"space": Space(self.space.declared)}

    def __repr__(self) -> str:
        return f"Metamodel({', '.join(self.space.declared)}; {self.kriging!r})"

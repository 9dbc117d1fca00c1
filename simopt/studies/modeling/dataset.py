"""Results grouped by point, ready for a model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from simopt.plugins.fingerprint import digest
from simopt.problem.variables import Array
from simopt.tables.columns import unused_names

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Dataset:
    """`values[i]` has a row for each replication at `X[i]`, and a column for each repeat."""

    names: list[str]
    X: Array
    values: list[Array]

    @classmethod
    def of_rows(cls, names: list[str], X: Array, y: Array) -> Self:
        """Points keep the order in which they first appear."""
        rows: dict[tuple[float, ...], list[int]] = {}
        for row, point in enumerate(X.tolist()):
            rows.setdefault(tuple(point), []).append(row)
        return cls(names, np.array(list(rows)), [y[each, None] for each in rows.values()])

    @cached_property
    def means(self) -> Array:
        """The mean of the replications, with a row for each point and a column for each repeat."""
        return np.array([each.mean(axis=0) for each in self.values])

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """X and the values, with a row for each replication."""
        return np.repeat(self.X, [len(each) for each in self.values], axis=0), np.concatenate(self.values)

    def averaged(self) -> Self:
        return replace(self, values=list(self.means[:, None]))

    def part(self, points: Any) -> Self:
        return replace(self, X=self.X[points], values=[self.values[i] for i in points])

    def without(self, point: int) -> Self:
        return self.part(np.delete(np.arange(len(self.X)), point))

    def interior(self) -> np.ndarray:
        """Which points lie within the range of the others, so that leaving them out is no extrapolation."""
        ordered = np.sort(self.X, axis=0)
        return ((ordered[1] <= self.X) & (ordered[-2] >= self.X)).all(axis=1)

    def table(self, output: str, inputs: "pd.DataFrame | None" = None) -> "pd.DataFrame":
        """A row for each point: its number, `inputs` or else X, its mean output and its replications."""
        import pandas as pd

        columns = dict(zip(self.names, self.X.T, strict=True) if inputs is None else inputs.items())
        columns[output] = self.means[:, 0]
        point, replications = unused_names(["point", "replications"], columns)
        counts = [len(each) for each in self.values]
        return pd.DataFrame({point: np.arange(len(self.X)) + 1, **columns, replications: counts})

    def fingerprint(self) -> list[Any]:
        return [self.names, *(digest(array.tobytes()) for array in self.rows), self.rows[1].shape]

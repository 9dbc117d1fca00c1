"""Predicting points that a model has not seen, and measuring the errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simopt.errors import InputError
from simopt.findings.default_model import POOR_R2
from simopt.problem.variables import Array
from simopt.studies.modeling.candidates import FittedModel, GivenKeys, KrigingKeys, ModelKeys, RegressionKeys
from simopt.studies.modeling.dataset import Dataset

Measure = Literal["rmse", "l2", "aare", "max_are"]
MEASURES = ("rmse", "l2", "r2", "aare", "min_are", "max_are")
SHOWN = ("rmse", "r2", "aare")
"""The measures that a summary shows."""


@dataclass(frozen=True)
class Split:
    """Fit to `dataset` and predict `test`; without one, predict each point from the others."""

    dataset: Dataset
    test: Dataset | None = None
    refit: bool = False

    @property
    def scored(self) -> Dataset:
        return self.test or self.dataset

    def fingerprint(self) -> list[Any]:
        return [self.dataset.fingerprint(), self.test and self.test.fingerprint(), self.refit]

    def predict(self, keys: ModelKeys) -> tuple[Array, list[str]]:
        """Predictions before clipping, a row for each point and a column for each repeat; and warnings."""
        if isinstance(keys, GivenKeys):
            given = keys.predictions()
            if len(given) != len(self.scored.X):
                raise InputError(f"{keys.file.name} has {len(given)} rows, for {len(self.scored.X)} points.")
            return given[:, None], []
        assert isinstance(keys, KrigingKeys | RegressionKeys)
        dataset, repeats = self.dataset, self.dataset.means.shape[1]
        one_row_each = len(dataset.rows[0]) == len(dataset.X)
        same_weights = one_row_each and isinstance(keys, KrigingKeys) and keys.has_fixed_weights
        if self.test and repeats > 1 and same_weights:  # One fit then serves every repeat.
            fitted = FittedModel(keys, dataset, dataset)
            return fitted.predict_from(self.test.X, dataset.means), fitted.warnings
        columns, notes = [], []
        for repeat in range(repeats):
            parts = []
            for fitted, X in self.fits(keys, repeat):
                parts.append(fitted.predict(X) if self.test or self.refit else fitted.leave_one_out())
                notes += fitted.warnings
            columns.append(np.concatenate(parts))
        return np.column_stack(columns), list(dict.fromkeys(notes))

    def fits(
        self, keys: KrigingKeys | RegressionKeys, repeat: int = 0
    ) -> Iterator[tuple[FittedModel, Array]]:
        """Each fit, with the points that it is to predict."""
        if self.test or not self.refit:
            yield FittedModel(keys, self.dataset, self.dataset, repeat), self.scored.X
            return
        for point, x in enumerate(self.dataset.X):
            yield FittedModel(keys, self.dataset.without(point), self.dataset, repeat), x[None]

    def clipped(self, keys: ModelKeys, predicted: Array) -> Array:
        if keys.clip == "range":
            return np.clip(predicted, self.dataset.means.min(axis=0), self.dataset.means.max(axis=0))
        return np.maximum(predicted, 0) if keys.clip == "zero" else predicted


def poor_fit_warnings(r2: float | None) -> list[str]:
    if r2 is None or not r2 < POOR_R2:
        return []
    return [
        f"The model predicts unseen points poorly (R² {r2:.2f}), so its predictions and sensitivities are "
        "doubtful. Add points, or look for a missing input."
    ]


def relative_errors(predicted: Array, actual: Array) -> Array:
    """100 |ŷ - y| / |y|; NaN where y is 0."""
    return 100 * np.abs(predicted - actual) / np.where(actual == 0, np.nan, np.abs(actual))


def error_measures(predicted: Array, actual: Array, relative_to: str = "actual") -> dict[str, Array]:
    """Each of MEASURES over the first axis. `l2` is √Σ(ŷ - y)², and `aare` the mean relative error."""
    squares = np.sum((predicted - actual) ** 2, axis=0)
    relative = relative_errors(*((predicted, actual) if relative_to == "actual" else (actual, predicted)))
    spread = np.where(np.ptp(actual, axis=0) > 0, len(actual) * actual.var(axis=0), np.nan)
    return {
        "rmse": np.sqrt(squares / len(actual)),
        "l2": np.sqrt(squares),
        "r2": 1 - squares / spread,
        "aare": relative.mean(axis=0),
        "min_are": relative.min(axis=0),
        "max_are": relative.max(axis=0),
    }

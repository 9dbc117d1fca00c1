"""Predictions of a fitted table at new points, and the linear algebra behind them."""

import numpy as np
import pandas as pd

from simopt.errors import InputError
from simopt.kriging import Kriging
from simopt.problem.variables import Array
from simopt.runs.result import Result
from simopt.studies.modeling.table_data import TableData
from simopt.studies.modeling.validation import SHOWN, error_measures
from simopt.tables.columns import folded, locate, unused_names

MAX_EXPLAINED_CELLS = 5_000_000


def add_predictions(result: Result, data: TableData, table: pd.DataFrame, X: Array, level: float) -> None:
    """Adds `predictions`: the columns of `table`, then mean, std, low and high."""
    model: Kriging = result.model
    mean, std = model.predict(X, return_std=True)
    names = unused_names(["mean", "std", "low", "high"], table.columns)
    columns = dict(zip(names, [mean, std, *model.interval(X, level)], strict=True))
    result.tables["predictions"] = table.reset_index(drop=True).assign(**columns)
    result.summary["level"] = level
    outside = (data.X.min(axis=0) > X) | (data.X.max(axis=0) < X)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        result.warnings.append(
            f"{outside.any(axis=1).sum():,} of {len(X):,} predictions lie outside the range of the data, "
            f"where a model knows little. The first is {locate(table, row)}, by its {data.inputs[column]}."
        )
    for name in table.select_dtypes("number"):
        if folded(name) == folded(data.output) and (known := np.isfinite(table[name].to_numpy(float))).any():
            errors = error_measures(mean[known], table[name].to_numpy(float)[known])
            result.summary["test"] = {"rows": known.sum(), **{k: float(errors[k]) for k in SHOWN}}


def check_explainable(data: TableData, X: Array | None) -> None:
    points = len(np.unique(data.X, axis=0))
    if (cells := points * max(points, 0 if X is None else len(X))) > MAX_EXPLAINED_CELLS:
        raise InputError(
            f"--explain would write a table of {cells:,} numbers, and the limit is {MAX_EXPLAINED_CELLS:,}. "
            "Use fewer points, or Kriging.explain from Python."
        )


def explanation_tables(model: Kriging, X: Array | None) -> dict[str, pd.DataFrame]:
    """See `Explanation`. Points are numbered as in the table `points`, and predictions by their row."""
    system = model.explain(model.X_[:1] if X is None else X)
    points = [f"point {i + 1}" for i in range(len(model.X_))]
    unknowns = [*points, *system.trend_terms]
    coefficients = np.concatenate([system.dual_coefficients, system.trend_coefficients])
    tables = {
        "dual_coefficients": pd.DataFrame({"term": unknowns, "coefficient": coefficients}),
        "matrix": pd.DataFrame(system.matrix, pd.Index(unknowns, name="row"), unknowns).reset_index(),
    }
    if X is not None:
        rows = pd.RangeIndex(1, len(X) + 1, name="prediction")
        labels = {"weights": points, "multipliers": system.trend_terms, "right_hand_side": unknowns}
        for name, columns in labels.items():
            tables[name] = pd.DataFrame(getattr(system, name), rows, columns).reset_index()
    return tables

"""Turns the scored runs into tidy tables."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from simopt.studies.comparison.emulation import TestSet
from simopt.studies.comparison.monitor import Row
from simopt.studies.comparison.schema import Benchmark

KEYS = ["problem", "method", "macro"]
OWN_TABLES = ("means", "paired", "runs", "differences", "progress", "problems", "surfaces")

_LEADING = [
    *("stop_reason", "replications", "points", "gap", "aise", "success"),
    *("replications_to_tolerance", "points_to_tolerance", "added_to_tolerance", "aise_at_tolerance"),
    *("true_mean", "estimate", "low", "high", "covered", "feasible"),
    *("estimated_mse", "band_coverage", "added_points", "failures", "seconds"),
]
_AT_TOLERANCE = {"replications": "replications_to_tolerance", "points": "points_to_tolerance"}
_EMULATION_AT_TOLERANCE = _AT_TOLERANCE | {"added_points": "added_to_tolerance", "aise": "aise_at_tolerance"}


@dataclass
class ScoredRun:
    """One run, as `RunMonitor.execute` returned it."""

    benchmark: Benchmark
    method: str
    macro: int
    result: dict[str, Any]

    def labelled(self, row: Row) -> Row:
        keys = {"problem": self.benchmark.label, "method": self.method, "macro": self.macro}
        return keys | {f"_{name}" if name in keys else name: value for name, value in row.items()}

    @property
    def rows(self) -> list[Row]:
        return [self.result["run"], *self.result["progress"]]


def best_found(runs: Iterable[ScoredRun], sign: float) -> float | None:
    means = [row["true_mean"] for run in runs for row in run.rows if row.get("feasible")]
    return min(means, key=lambda mean: sign * mean, default=None)


def add_gaps(run: ScoredRun, optimum: float | None) -> None:
    """An infeasible point has no gap: it could beat the optimum."""
    sign = run.benchmark.any_plan.problem.sign
    for row in run.rows:
        row["gap"] = sign * (row["true_mean"] - optimum) if row["feasible"] and optimum is not None else None


def add_success(run: ScoredRun, measure: str, tolerance: float) -> None:
    def within(row: Row) -> bool:
        return row.get(measure) is not None and row[measure] <= tolerance

    first: Row = next(filter(within, run.result["progress"]), {})
    columns = _EMULATION_AT_TOLERANCE if measure == "aise" else _AT_TOLERANCE
    reached = {column: first.get(source) for source, column in columns.items()}
    run.result["run"] |= {"success": int(within(run.result["run"])), **reached}


def tabulate(scored: Sequence[ScoredRun]) -> dict[str, pd.DataFrame]:
    runs = _frame(run.labelled(_with_details(run.result)) for run in scored)
    runs = runs[list(dict.fromkeys([*KEYS, *(name for name in _LEADING if name in runs), *runs]))]
    measures = [name for name in runs.select_dtypes("number") if name not in ("macro", "low", "high")]
    differences = _differences(runs, [name for name in measures if not name.startswith("x.")])
    tables = {
        "means": _means(runs[[*KEYS, *measures]], ["problem", "method"]),
        "paired": _means(differences, ["problem", "method", "versus"]),
        "runs": runs,
        "differences": differences,
        "progress": _frame(run.labelled(row) for run in scored for row in run.result["progress"]),
    }
    for name in dict.fromkeys(name for run in scored for name in run.result["tables"]):
        rows = (run.labelled(row) for run in scored for row in run.result["tables"].get(name, []))
        tables[f"method_{name}" if name in OWN_TABLES else name] = _frame(rows)
    return {name: table for name, table in tables.items() if len(table)}


def _with_details(result: dict[str, Any]) -> Row:
    details = result["details"].items()
    return result["run"] | {f"details.{key}" if key in _LEADING else key: value for key, value in details}


def _frame(rows: Iterable[Row]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows))
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def _differences(runs: pd.DataFrame, measures: list[str]) -> pd.DataFrame:
    parts = []
    for problem, rows in runs.groupby("problem", sort=False):
        by_method = {
            name: part.set_index("macro")[measures] for name, part in rows.groupby("method", sort=False)
        }
        for method, versus in itertools.combinations(by_method, 2):
            difference = (by_method[method] - by_method[versus]).reset_index()
            parts.append(difference.assign(problem=problem, method=method, versus=versus))
    columns = ["problem", "method", "versus", "macro", *measures]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def _means(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each measure's mean over the macro-replications that have a value, with its 95% t interval."""
    rows = []
    for labels, group in table.groupby(keys, sort=False):
        for measure in group.columns.drop([*keys, "macro"]):
            if len(values := group[measure].dropna().to_numpy(float)):
                rows.append(
                    {**dict(zip(keys, labels, strict=True)), "measure": measure, **_statistics(values)}
                )
    return pd.DataFrame(rows)


def _statistics(values: np.ndarray) -> Row:
    mean, count = values.mean(), len(values)
    error = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    half_width = stdtrit(count - 1, 0.975) * error
    ends = {"low": mean - half_width, "high": mean + half_width}
    return {"mean": mean, "standard_error": error, **ends, "median": np.median(values), "runs": count}


def surface_rows(runs: Sequence[ScoredRun], test_set: TestSet) -> Iterator[Row]:
    """For a problem of one input: the truth beside each method's prediction, averaged over its runs."""
    points, truth = test_set.points[test_set.surface_rows], test_set.mean[test_set.surface_rows]
    for method in dict.fromkeys(run.method for run in runs):
        surfaces = [run.result["surface"] for run in runs if run.method == method and "surface" in run.result]
        if surfaces:
            means = np.mean(np.array(surfaces, dtype=float), axis=0)
            for (x,), true, mean in zip(points, truth, means, strict=True):
                yield {
                    "problem": runs[0].benchmark.label,
                    "method": method,
                    "x": x,
                    "truth": true,
                    "mean": mean,
                }

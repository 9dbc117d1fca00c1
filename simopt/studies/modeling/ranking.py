"""Scores every candidate in every split, and tabulates the outcome."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.analysis.diagnostics import paired_t_test
from simopt.errors import InputError, located, unknown
from simopt.problem.options import Options
from simopt.runs.result import Result
from simopt.studies.modeling.candidates import GridModel, ModelKeys
from simopt.studies.modeling.sampling import Case
from simopt.studies.modeling.validation import MEASURES, Split, error_measures
from simopt.studies.tasks import Task, TaskRunner

if TYPE_CHECKING:
    import pandas as pd

_TASKS_PER_SPLIT = 8
_MODELS_SHOWN = 5
_MODEL = ["problem", "replications", "model"]
_MEANINGS = {
    "rmse": "root mean squared error",
    "l2": "Euclidean norm of the errors",
    "aare": "average absolute relative error (%)",
    "max_are": "largest absolute relative error (%)",
}


class Pairing(Options):
    first: dict[str, Any]
    """Values of columns of the errors table that pick models, like { kernel = "gaussian" }."""
    second: dict[str, Any]
    """Picks equally many others. The two sets are paired in the order of the grid."""


def check_pairings(pairings: Mapping[str, Pairing], cases: list[Case], candidates: list[GridModel]) -> None:
    rows = [_labels(case, candidate) for case in cases for candidate in candidates]
    for label, pairing in pairings.items():
        with located(f"comparisons.{label}"):
            columns = dict.fromkeys(key for row in rows for key in row if key != "macro")
            for key in [*pairing.first, *pairing.second]:
                if key not in columns:
                    raise unknown("column", key, columns)
            first, second = len(_picked(rows, pairing.first)), len(_picked(rows, pairing.second))
            if not first or first != second:
                raise InputError(f"first picks {first} models and second {second}. Pick equally many.")


def rank_models(
    runner: TaskRunner,
    splits: Mapping[Case, Split],
    candidates: list[GridModel],
    measure: str,
    pairings: Mapping[str, Pairing],
) -> Result:
    import pandas as pd

    rows = _score_all(runner, splits, candidates, measure)
    shown = [row.pop("predicted", None) for row in rows]
    warnings = _warnings(rows)
    errors = pd.DataFrame(rows).drop(columns="warnings", errors="ignore")
    if measure not in errors or errors[measure].isna().all():
        cause = warnings[0] if measure not in errors else 'An output is 0: use measure = "rmse".'
        raise InputError(f"No model could be scored. {cause}")
    labels = list(dict.fromkeys(key for each in candidates for key in _labels(Case("", 1, 1), each)))
    errors = _with_ranks(errors[[*labels, *errors.columns.difference(labels, sort=False)]], measure)
    ranking = _ranking(errors, measure)
    tables = {"ranking": ranking, "errors": errors, "predictions": _predictions(ranking, rows, shown, splits)}
    if pairings:
        tables["comparisons"] = pd.DataFrame(_paired_tests(pairings, rows, measure))
    best = ranking.drop_duplicates("problem")
    held_out = all(split.test for split in splits.values())
    winners = "; ".join(
        f"{row.problem}: {row.model}, {getattr(row, measure):.4g}" for row in best.itertuples()
    )
    summary = {
        "headline": f"Best of {len(candidates):,} models by the {_MEANINGS[measure]} "
        f"{'at test points' if held_out else 'at points left out'}, for {winners}.",
        "stop_reason": "finished",
        "measure": measure,
        "best_models": dict(zip(best["problem"], best["model"], strict=True)),
    }
    return Result(summary | {"warnings": warnings}, tables)


def _labels(case: Case, candidate: GridModel) -> dict[str, Any]:
    return {**case._asdict(), "model": candidate.name, "family": candidate.family, **candidate.options}


def _score_all(
    runner: TaskRunner, splits: Mapping[Case, Split], candidates: list[GridModel], measure: str
) -> list[dict[str, Any]]:
    size = math.ceil(len(candidates) / _TASKS_PER_SPLIT)
    groups = [[each.keys for each in candidates[i : i + size]] for i in range(0, len(candidates), size)]
    described = [[keys.fingerprint() for keys in group] for group in groups]
    tasks = []
    for case, split in splits.items():
        common = (measure, case.macro == 1)
        key = [split.fingerprint(), *common]
        tasks += [
            Task([key, text], _score, (split, group, *common))
            for group, text in zip(groups, described, strict=True)
        ]
    scores = (score for result in runner.compute(tasks) for score in result)
    return [_labels(case, candidate) | next(scores) for case in splits for candidate in candidates]


def _score(split: Split, group: Sequence[ModelKeys], measure: str, keep: bool) -> list[dict[str, Any]]:
    scores: list[dict[str, Any]] = []
    for keys in group:
        try:
            raw, warnings = split.predict(keys)
        except InputError as error:
            scores.append({"refused": str(error)})
            continue
        predicted, actual = split.clipped(keys, raw), split.scored.means
        errors = error_measures(predicted, actual)
        score: dict[str, Any] = {name: values.mean() for name, values in errors.items()}
        if keys.clip != "none":
            score[f"unclipped_{measure}"] = error_measures(raw, actual)[measure].mean()
        if actual.shape[1] > 1:
            quantiles = np.quantile(errors[measure], [0, 0.1, 0.9, 1])
            spread = dict(
                zip(["min", "q10", "q90", "max"], quantiles, strict=True), std=errors[measure].std(ddof=1)
            )
            score |= {f"{measure}_{name}": value for name, value in spread.items()}
            score["r2_of_means"] = error_measures(predicted.mean(axis=1), actual.mean(axis=1))["r2"]
        scores.append(score | {"warnings": warnings, "predicted": predicted.mean(axis=1) if keep else None})
    return scores


def _warnings(rows: list[dict[str, Any]]) -> list[str]:
    refused: dict[tuple[str, str], set[str]] = {}
    for row in rows:
        if "refused" in row:
            refused.setdefault((row["problem"], row["refused"]), set()).add(row["model"])
    notes = [
        f"{len(models)} model(s) refused on {problem}: {why}" for (problem, why), models in refused.items()
    ]
    return [*notes[:10], *dict.fromkeys(warning for row in rows for warning in row.get("warnings", ()))]


def _with_ranks(errors: pd.DataFrame, measure: str) -> pd.DataFrame:
    case = list(Case._fields)
    ranked = errors.assign(rank=errors.groupby(case)[measure].rank(method="first"))
    for column, rivals in {"excess": case, "excess_in_trend": [*case, "trend"]}.items():
        if set(rivals) <= set(errors):
            least = errors.groupby(rivals, sort=False, dropna=False)[measure].transform("min")
            ranked[column] = errors[measure] - least
    return ranked


def _ranking(errors: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Means over the macro-replications: for each problem, the most replications and the best model first."""
    groups = errors.groupby(_MODEL, sort=False)
    table = (
        groups[list(MEASURES)]
        .mean()
        .assign(standard_error=groups[measure].sem(), runs=groups[measure].count())
    )
    table = table.reset_index().sort_values(["replications", measure], ascending=[False, True], kind="stable")
    order = {problem: position for position, problem in enumerate(errors["problem"].unique())}
    return table.sort_values(
        "problem", key=lambda column: column.map(order), kind="stable", ignore_index=True
    )


def _predictions(
    ranking: pd.DataFrame, rows: list[dict[str, Any]], shown: list[Any], splits: Mapping[Case, Split]
) -> pd.DataFrame:
    """Of each problem's leading models, in the first macro-replication."""
    import pandas as pd

    most = ranking[ranking["replications"] == ranking.groupby("problem")["replications"].transform("max")]
    found = {tuple(map(row.get, _MODEL)): values for row, values in zip(rows, shown, strict=True) if values}
    parts = []
    for problem, replications, model in most.groupby("problem").head(_MODELS_SHOWN)[_MODEL].to_numpy():
        if predicted := found.get((problem, replications, model)):
            actual = splits[Case(problem, replications, 1)].scored.means.mean(axis=1)
            part = {"point": np.arange(len(actual)) + 1, "actual": actual, "predicted": predicted}
            parts.append(pd.DataFrame({"problem": problem, "model": model, **part}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["problem", "model"])


def _paired_tests(
    pairings: Mapping[str, Pairing], rows: list[dict[str, Any]], measure: str
) -> list[dict[str, Any]]:
    by_macro: dict[int, list[dict[str, Any]]] = {}
    for row in rows:
        by_macro.setdefault(row["macro"], []).append(row)
    tests = []
    for label, pairing in pairings.items():
        for macro, scored in by_macro.items():
            first, second = (
                np.array([row.get(measure, np.nan) for row in _picked(scored, wanted)])
                for wanted in (pairing.first, pairing.second)
            )
            test = {"first": first.mean(), "second": second.mean(), "difference": (first - second).mean()}
            if len(first) > 1 and np.isfinite(test["difference"]):
                test |= paired_t_test(first, second, one_sided=True)._asdict()
            tests.append({"comparison": label, "macro": macro, **test})
    return tests


def _picked(rows: list[dict[str, Any]], wanted: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]

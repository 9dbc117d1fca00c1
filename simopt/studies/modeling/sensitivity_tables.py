"""The tables of a sensitivity study: each model's errors, slopes and coefficients, and the tests on them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simopt.analysis import diagnostics
from simopt.analysis.regression import Regression, baselines
from simopt.analysis.sensitivity import sobol_indices, summarize_slopes
from simopt.errors import located
from simopt.problem.space import Space
from simopt.runs.result import Result
from simopt.studies.modeling.candidates import FittedModel, GridModel, KrigingKeys, ModelKeys, RegressionKeys
from simopt.studies.modeling.dataset import Dataset
from simopt.studies.modeling.validation import Split, error_measures, poor_fit_warnings, relative_errors
from simopt.studies.tasks import Task, TaskRunner


def _default_candidates(dataset: Dataset) -> list[GridModel]:
    keys: dict[str, ModelKeys] = {"kriging": KrigingKeys(kernel="auto", trend="auto", transform="auto")}
    for name, model in baselines(dataset.X, dataset.means[:, 0]).items():
        if np.isfinite(model.leave_one_out()).all():
            keys[name] = RegressionKeys(
                type="regression",
                degree=model.degree,
                transform=model.transform or "none",
                log_inputs=tuple(dataset.names[j] for j in model.log_inputs),
            )
    return [GridModel(name, name, each) for name, each in keys.items()]


def analyze_sensitivity(
    runner: TaskRunner,
    split: Split,
    candidates: list[GridModel],
    space: Space | None,
    output: str,
    anova: Mapping[str, Sequence[str]],
    test_regressions: bool,
) -> Result:
    """Sobol indices are taken over `space`, or without one over the range of the data."""
    candidates = candidates or _default_candidates(split.dataset)
    common = [split.fingerprint(), space and space.describe()]
    tasks = [
        Task([common, c.name, c.keys.fingerprint()], _model_tables, (split, c, space)) for c in candidates
    ]
    results = dict(zip((each.name for each in candidates), runner.compute(tasks), strict=True))
    warnings = list(dict.fromkeys(text for result in results.values() for text in result.pop("warnings")))
    tables = {
        table: _stacked("model", {name: pd.DataFrame(r[table]) for name, r in results.items() if table in r})
        for table in dict.fromkeys(table for result in results.values() for table in result)
    }
    dataset = split.dataset
    tables["points"] = dataset.table(output)
    tables["normalized"] = normalized(tables["points"], [*dataset.names, output])
    tables["correlations"] = diagnostics.correlations(dataset.X, dataset.names)
    tables |= _analyses_of_variance(tables["predictions"], anova)
    if test_regressions:
        tables["diagnostics"], skipped = diagnostics.regression_diagnostics(_regressions(candidates, dataset))
        warnings += skipped
    if space and space.constraints:
        warnings.append("The Sobol indices ignore the constraints: they are taken over the whole box.")
    leader = candidates[0].name
    error = tables["errors"].iloc[0]
    summary = {
        "headline": f"{leading_inputs(pd.DataFrame(results[leader]['sobol']), output)} That is by the model "
        f"{leader}, whose error at unseen points is {error['rmse']:.5g} (root mean square).",
        "stop_reason": "finished",
        "output": output,
        "inputs": dataset.names,
        "leading_model": leader,
    }
    return Result(summary | {"warnings": [*poor_fit_warnings(error["r2"]), *warnings]}, tables)


def leading_inputs(sobol: pd.DataFrame, output: str) -> str:
    ranked = sobol.sort_values("total", ascending=False, kind="stable").head(3)
    if not ranked["total"].any():
        return f"No input changes {output}."
    shares = ", ".join(f"{row.input} {row.total:.0%}" for row in ranked.itertuples())
    return f"Shares in the variance of {output}, interactions included: {shares}."


def normalized(points: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """(v - min) / (max - min) in the named columns."""
    values = points[list(names)]
    return points.assign(**(values - values.min()) / (values.max() - values.min()).replace(0, 1))


def _model_tables(split: Split, candidate: GridModel, space: Space | None) -> dict[str, Any]:
    keys = candidate.keys
    with located(f"models.{candidate.family}"):
        raw, warnings = split.predict(keys)
        predicted, actual = split.clipped(keys, raw)[:, 0], split.scored.means[:, 0]
        errors = error_measures(predicted, actual)
        errors["unclipped_aare"] = relative_errors(raw[:, 0], actual).mean()
        relative = relative_errors(predicted, actual)
        if split.test is None and (interior := split.dataset.interior()).any():
            errors["interior_aare"] = relative[interior].mean()
        predictions = {"actual": actual, "predicted": predicted, "unclipped": raw[:, 0], "are": relative}
        tables = {"errors": [errors], "predictions": {"point": np.arange(len(actual)) + 1, **predictions}}
        if isinstance(keys, KrigingKeys | RegressionKeys):
            tables |= _sensitivities(split, keys, space)
    return {"warnings": warnings, **tables}


def _sensitivities(split: Split, keys: KrigingKeys | RegressionKeys, space: Space | None) -> dict[str, Any]:
    dataset, names = split.dataset, split.dataset.names
    fits = list(split.fits(keys))
    slopes = np.vstack([fitted.predict_gradient(X) for fitted, X in fits])
    if isinstance(keys, RegressionKeys) and keys.transform == "log" and keys.slopes_at == "observation":
        slopes *= split.scored.means / np.concatenate([fitted.predict(X) for fitted, X in fits])[:, None]
    widths = np.ptp(dataset.X, axis=0)
    normal = slopes * widths / (np.ptp(dataset.means) or 1.0)
    whole = FittedModel(keys, dataset, dataset) if split.refit else fits[0][0]
    if space is None:
        sobol = sobol_indices(whole, np.column_stack([dataset.X.min(axis=0), dataset.X.max(axis=0)]), names)
    else:
        cube = [(0, 1)] * space.dimension
        sobol = sobol_indices(lambda unit: whole.predict(space.features(unit)), cube, space.names)
    summary = summarize_slopes(slopes, widths, names).assign(normalized_slope=normal.mean(axis=0))
    tables: dict[str, Any] = {
        "sensitivities": summary.to_dict("list"),
        "sobol": sobol.to_dict("list"),
        "slopes": {
            "point": np.repeat(np.arange(len(slopes)) + 1, len(names)),
            "input": names * len(slopes),
            "slope": slopes.ravel(),
            "normalized_slope": normal.ravel(),
        },
    }
    if isinstance(whole.model, Regression):
        folds = [fitted.model for fitted, _ in fits] if split.refit else []
        tables["coefficients"] = _coefficients([whole.model, *folds], names).to_dict("list")
    return tables


def _coefficients(models: list[Any], names: list[str]) -> pd.DataFrame:
    """`models[0]` saw all points and `models[i]` all but point i. The rows "mean" average the latter."""
    terms = [pd.Series(model.coefficients_, model.term_names(names)) for model in models]
    values = {"none": terms[0], **{str(point): each for point, each in enumerate(terms[1:], 1)}}
    if terms[1:]:
        values["mean"] = pd.Series(
            {t: np.mean([each.get(t, 0) for each in terms[1:]]) for t in terms[0].index}
        )
    return pd.concat(values, names=["left_out", "term"]).reset_index(name="coefficient")


def _analyses_of_variance(predictions: pd.DataFrame, anova: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    models = {name: rows for name, rows in predictions.groupby("model", sort=False) if len(rows) > 1}
    bias = {
        name: diagnostics.anova({"actual": rows["actual"], "predicted": rows["predicted"]}, blocked=True)
        for name, rows in models.items()
        if np.isfinite(rows["predicted"]).all()
    }
    errors = {name: rows["are"] for name, rows in models.items() if np.isfinite(rows["are"]).all()}
    wanted = anova or {"all": list(errors)}
    groups = {label: [name for name in names if name in errors] for label, names in wanted.items()}
    between = {
        label: diagnostics.anova({name: errors[name] for name in names})
        for label, names in groups.items()
        if len(names) > 1
    }
    tables = {"bias": ("model", bias), "anova": ("comparison", between)}
    return {name: _stacked(column, parts) for name, (column, parts) in tables.items() if parts}


def _regressions(candidates: list[GridModel], dataset: Dataset) -> dict[str, Regression]:
    """The regressions, fitted to all points. Those that differ only in their clipping are tested once."""
    distinct: dict[tuple[Any, ...], tuple[str, Regression]] = {}
    for candidate in candidates:
        if isinstance(keys := candidate.keys, RegressionKeys):
            model = keys.build(dataset.names).fit(dataset.X, dataset.means[:, 0])
            distinct.setdefault((keys.degree, keys.transform, *model.log_inputs), (candidate.name, model))
    return dict(distinct.values())


def _stacked(column: str, parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, names=[column]).reset_index(level=0).reset_index(drop=True)

"""A fit as plain text for a terminal."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simopt.runs.result import Result
from simopt.studies.modeling.validation import SHOWN

_TITLES = {
    "errors": "Errors at points left out (aare: average absolute relative error, %)",
    "sensitivities": "Sensitivities (slopes per unit of input; share of the variance, alone and in total)",
    "categories": "Categories (the mean prediction at all the points, had they been in that category)",
    "correlations": "Correlations between inputs",
    "diagnostics": "Tests of the regressions (a small p_value speaks against the model)",
}


def fit_text(result: Result) -> str:
    summary, tables = result.summary, dict(result.tables)
    unused = f"\n  Not used: {', '.join(summary['unused_columns'])}" if summary["unused_columns"] else ""
    by_reason: dict[str, list[str]] = {}
    for name, reason in summary["why_unused"].items():
        by_reason.setdefault(reason, []).append(name)
    unused += "".join(f"\n    {reason}: {', '.join(names)}" for reason, names in by_reason.items())
    parts = [summary["headline"], f"Data\n{_table(tables['columns'])}{unused}", _model(summary)]
    shares = tables["sobol"][["first_order", "total"]].round(3)
    tables["sensitivities"] = tables["sensitivities"].drop(columns="effect").join(shares)
    if "errors" in tables:
        tables["errors"] = tables["errors"][["model", *SHOWN]]
    parts += [
        f"{title}\n{_table(tables[name])}" for name, title in _TITLES.items() if len(tables.get(name, ()))
    ]
    if test := summary.get("test"):
        parts.append(
            f"At the {test['rows']:,} new rows with a known {summary['output']}: rmse {test['rmse']:.4g}."
        )
    return "\n\n".join(parts) + "\n"


def _model(summary: Mapping[str, Any]) -> str:
    given = summary["parameters"]
    degree = given["trend"]
    trend = {None: "a known mean", 0: "a constant trend"}.get(degree, f"a trend of degree {degree}")
    subject = f"the logarithm of {summary['output']}" if given["transform"] else summary["output"]
    lines = [
        "Model",
        f"Kriging of {subject} with the {given['kernel']} kernel and {trend}",
        ", ".join(
            f"{key} {given[key]:.4g}" for key in ("variance", "nugget", "exponent", "jitter") if given[key]
        ),
        "length scales: " + ", ".join(f"{name} {scale:.4g}" for name, scale in given["length_scale"].items()),
    ]
    if quality := summary["cross_validation"]:
        lines.append(f"{quality['coverage']:.0%} of the points left out lie within their 95% intervals")
    return "\n  ".join(filter(None, lines))


def _table(table: pd.DataFrame) -> str:
    text = table.to_string(index=False, float_format="{:.6g}".format, na_rep="-")
    return "\n".join(f"  {line}" for line in text.splitlines())

"""Says in a sentence which method did best, and whether the lead is more than noise."""

from collections import Counter
from collections.abc import Mapping

import pandas as pd

MEASURES = {"optimize": "gap", "emulate": "aise", "pareto": "missed_hypervolume"}
"""What the methods of each goal are ranked by."""

_NAMES = {"gap": "gap", "aise": "AISE", "missed_hypervolume": "missed share of the hypervolume"}


def headline(tables: Mapping[str, pd.DataFrame], measure: str) -> str:
    runs = tables["runs"]
    methods, problems = runs["method"].nunique(), runs["problem"].nunique()
    scope = f"{_count(methods, 'method')} on {_count(problems, 'problem')}, {_count(len(runs), 'run')} in all"
    if measure not in runs or runs[measure].isna().all():
        outcome = "No run gave an answer that could be scored."
    elif problems == 1:
        outcome = _one_problem(tables, measure)
    elif methods == 1:
        outcome = _success(runs) if "success" in runs else f"{runs['method'][0]} was scored on each problem."
    else:
        (leader, most), *others = Counter(leaders(runs, measure)["method"]).most_common()
        rest = "".join(f", {method} on {count}" for method, count in others)
        outcome = f"{leader} did best on {most} of {problems} problems{rest}."
    return f"{outcome} That is from {scope}."


def leaders(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """For each problem, the method that did best and the criterion by which it did."""
    rows = []
    for problem, own in runs.groupby("problem", sort=False):
        criterion = "success, then effort" if _has_tolerance(own) else f"mean {_NAMES[measure]}"
        rows.append((problem, _ranking(own, measure)[0], criterion))
    return pd.DataFrame(rows, columns=["problem", "method", "by"])


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _has_tolerance(runs: pd.DataFrame) -> bool:
    return "success" in runs and bool(runs["success"].sum())


def _ranking(runs: pd.DataFrame, measure: str) -> list[str]:
    """Best first. A method that often gives no feasible answer cannot win on the few that it gives."""
    order = {"feasible": False, measure: True} if "feasible" in runs else {measure: True}
    if _has_tolerance(runs):
        order = {"success": False, "replications_to_tolerance": True, measure: True}
    means = runs.groupby("method", sort=False)[list(order)].mean()
    return list(means.sort_values(list(order), ascending=list(order.values()), kind="stable").index)


def _success(runs: pd.DataFrame) -> str:
    effort = runs["replications_to_tolerance"].mean()
    after = "" if pd.isna(effort) else f", reaching it after {effort:,.0f} replications on average"
    return f"{runs['success'].mean():.0%} of the runs ended within the tolerance{after}."


def _one_problem(tables: Mapping[str, pd.DataFrame], measure: str) -> str:
    runs = tables["runs"]
    first, *rest = _ranking(runs, measure)
    own = runs[runs["method"] == first]
    if _has_tolerance(runs):
        return f"{first} did best: {_success(own)}" if rest else _success(own)
    result = f"mean {_NAMES[measure]} of {own[measure].mean():.3g}"
    if not rest:
        return f"{first} had a {result}."
    paired = tables["paired"]
    both = paired["method"].isin([first, rest[0]]) & paired["versus"].isin([first, rest[0]])
    pair = paired[both & (paired["measure"] == measure)]
    lead = "clear" if ((pair["low"] > 0) | (pair["high"] < 0)).any() else "within the noise"
    return f"{first} did best, with a {result}; its lead over {rest[0]} is {lead}."

"""Says in a sentence which method did best, and whether the lead is more than noise."""

from collections import Counter
from collections.abc import Mapping

import pandas as pd

_NAMES = {"gap": "gap", "aise": "AISE"}


def headline(tables: Mapping[str, pd.DataFrame], measure: str) -> str:
    runs = tables["runs"]
    methods, problems = runs["method"].unique(), runs["problem"].unique()
    scope = f"{_count(len(methods), 'method')} on {_count(len(problems), 'problem')}"
    scope += f", {_count(len(runs), 'run')} in all"
    if measure not in runs or runs[measure].isna().all():
        return f"Ran {scope}. No run gave an answer that could be scored."
    if len(problems) == 1:
        return f"Ran {scope}. {_one_problem(tables, measure)}"
    if len(methods) == 1:
        return f"Ran {scope}. {_success(runs) if 'success' in runs else 'The table gives the means.'}"
    wins = Counter(_ranking(rows, measure)[0] for _, rows in runs.groupby("problem", sort=False))
    tally = ", ".join(f"{method} on {count}" for method, count in wins.most_common())
    return f"Ran {scope}. First by {_criterion(runs, measure)}: {tally}."


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _has_tolerance(runs: pd.DataFrame) -> bool:
    return "success" in runs and bool(runs["success"].sum())


def _criterion(runs: pd.DataFrame, measure: str) -> str:
    return "success rate, then fewest replications" if _has_tolerance(runs) else f"mean {_NAMES[measure]}"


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

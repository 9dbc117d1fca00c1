"""What the exports of other tools say about their own columns and rows."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from simopt.errors import SimoptWarning
from simopt.tables.columns import source

if TYPE_CHECKING:
    import pandas as pd

# The columns that number the runs and their time steps, in NetLogo's BehaviorSpace and Mesa's batch_run.
_RUN_AND_STEP = (("[run number]", "[step]"), ("RunId", "Step"))
# A tool's own column, and the prefix that the tool gives to inputs: Optuna, scikit-learn, Ray Tune, simopt.
_PREFIXES = (("number", "params_"), ("params", "param_"), ("trial_id", "config/"), ("scenario", "x."))
_DAKOTA_RESPONSE = re.compile(r"(response_fn|obj_fn|least_sq_term|nln_(in)?eq_con)(_\d+)?")


def declared_inputs(table: pd.DataFrame) -> tuple[list[str], str] | None:
    """The inputs of a table whose format marks them, and why its other columns are none."""
    names = list(table.columns)
    if "[step]" in names and (before := [n for n in names[: names.index("[step]")] if n != "[run number]"]):
        return before, "measured by BehaviorSpace"
    for own, prefix in _PREFIXES:
        if own in names and (marked := [name for name in names if name.startswith(prefix)]):
            return marked, f"not named {prefix}..."
    return None


def evident_results(table: pd.DataFrame, output: str) -> dict[str, str]:
    """The columns that the layout of Dakota or JaamSim shows to be results. Both list the inputs first."""
    names = list(table.columns)
    first = names.index(output)
    if re.fullmatch(r"%\w+_id", names[0], re.IGNORECASE):
        first = next((j for j in range(first) if _DAKOTA_RESPONSE.fullmatch(names[j])), first)
        return dict.fromkeys(names[first:], "a response of Dakota")
    if names[0] == "Scenario" and any("[" in name and "]." in name for name in names):
        scenarios = table.groupby("Scenario")
        for j, name in enumerate(names[:first]):
            if name == "Replication" or j == 0:
                continue
            # The half-width of a result's interval follows it under no name.
            if names[j + 1] == f"column {j + 2}" or scenarios[name].nunique().max() > 1:
                first = j
                break
        return dict.fromkeys(names[first:], "an output of JaamSim")
    return {}


def final_results(table: pd.DataFrame, inputs: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each finished run. Earlier time steps stay only if the step is among the `inputs`."""
    names = list(table.columns)
    runs = {step: [run] for run, step in _RUN_AND_STEP if run in table}
    if "[step]" in table:  # BehaviorSpace's statistics have no runs, but a series for each setting.
        runs.setdefault("[step]", names[: names.index("[step]")])
    for step, run in runs.items():
        if run and step in table and step not in inputs and table[step].dtype.kind in "if":
            last = table[step] == table.groupby(run, dropna=False)[step].transform("max")
            remedy = f"To model the course of a run, name {step!r} in --inputs with the others."
            table = _keep(table, last, f"come before the last {step} of their run", remedy)
    if "number" in table and "state" in table and (table["state"] == "COMPLETE").any():
        remedy = "A pruned trial holds only an intermediate value."
        table = _keep(table, table["state"] == "COMPLETE", "are trials that did not complete", remedy)
    return table


def one_row_per_run(table: pd.DataFrame, used: Sequence[str]) -> pd.DataFrame:
    """Mesa repeats a run's results for each of its agents. Those repeats are no replications."""
    if not {"RunId", "AgentID"} <= set(table.columns):
        return table
    first = ~table.duplicated(list(dict.fromkeys(["RunId", *used])))
    if first.sum() > len(table.drop_duplicates(["RunId", *table.columns.intersection(["Step"])])):
        return table  # The output is the agents' own.
    return _keep(table, first, "repeat their run's result for another agent", "Each run counts once.")


def _keep(table: pd.DataFrame, kept: pd.Series, reason: str, remedy: str) -> pd.DataFrame:
    if kept.all():
        return table
    message = f"{source(table)}: {(~kept).sum():,} of {len(table):,} rows {reason}"
    warnings.warn(f"{message}, and were left out. {remedy}", SimoptWarning, stacklevel=4)
    return table[kept]

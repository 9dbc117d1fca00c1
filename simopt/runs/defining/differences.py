"""How the problem that a warm start's rows come from differs from the one that they are pooled with."""

import inspect
import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from simopt.findings.settings_text import joined, shortened
from simopt.plugins.fingerprint import describe, digest
from simopt.plugins.python_file import other_descriptions
from simopt.problem.entries import grouped
from simopt.problem.outputs import GRADIENT_PREFIX
from simopt.problem.simulator import Simulator
from simopt.problem.space import Space
from simopt.runs.keeping.resuming import simulator_keys
from simopt.runs.plan import simulator_identity
from simopt.runs.replications import BOOKKEEPING
from simopt.tables.responses import is_designed, likely_responses
from simopt.tables.roles import bookkeeping, why_no_category

_POOLED = "Its rows were used as if they were this problem's, which can mislead the search and the model."
_LONGEST_VALUE = 60
_NOT_SET = "not set"


def simulator_changes(earlier: Mapping[str, Any], simulator: Simulator | None) -> list[str]:
    """A warning if the run with the summary `earlier` had another simulator or other parameters."""
    if simulator is None or not earlier.get("simulator"):
        return []
    now, changes = simulator_keys(simulator_identity(simulator)), []
    sources = [now["simulator_source"], *map(digest, other_descriptions(simulator.function))]
    same_source = earlier.get("simulator_source") in sources
    if not same_source and earlier["simulator"] != simulator.name:
        changes.append(f"another simulator (was {earlier['simulator']}, now {simulator.name})")
    elif not same_source and "simulator_source" in earlier:
        changes.append(f"another version of the simulator {simulator.name} (its code or data have changed)")
    defaults = _defaults(simulator)
    before = defaults | earlier.get("parameters", now["parameters"])
    after = defaults | now["parameters"]
    changed = [
        f"{key} differs"
        if key in simulator.files or max(len(_shown(before, key)), len(_shown(after, key))) > _LONGEST_VALUE
        else f"{key} was {_shown(before, key)}, now {_shown(after, key)}"
        for key in before | after
        if key not in earlier["variables"] and before.get(key, _NOT_SET) != after.get(key, _NOT_SET)
    ]
    if changed:
        changes.append(f"other parameters ({'; '.join(changed)})")
    if not changes:
        return []
    return [
        f"The warm start comes from a run with {' and '.join(changes)}. {_POOLED} "
        "Unless the change leaves the outputs as they were, run without warm_start."
    ]


def dropped_variables(
    earlier: Mapping[str, Any], table: pd.DataFrame, inputs: list[str], simulator: Simulator | None
) -> list[str]:
    """A warning of the earlier run's variables that are none now, unless a parameter has their one value."""
    parameters = _defaults(simulator) | dict(simulator.parameters) if simulator else {}
    dropped = []
    for name in Space(earlier["variables"]).names:
        if name in inputs or name not in table:
            continue
        values = table[name].unique().tolist()
        if len(values) > 1:
            dropped.append(f"{name!r}, which took {len(values):,} values")
        elif name not in parameters or describe(values[0]) != describe(parameters[name]):
            dropped.append(f"{name!r}, which was {values[0]!r}")
    if not (listed := "; ".join(shortened(dropped))):
        return []
    return [
        f"The warm start comes from a run with variables that this one lacks: {listed}. "
        f"{_POOLED} Keep those variables, or give only the rows at the values that hold now."
    ]


def other_settings(table: pd.DataFrame, inputs: list[str], outputs: list[str]) -> list[str]:
    """A warning of the columns of a bare table that look like settings, but are no variables."""
    if not outputs:
        return []
    names, output = list(table.columns), outputs[0]
    ours = [name for name in names if name.lstrip("_") in BOOKKEEPING or name.startswith(GRADIENT_PREFIX)]
    ours += [name for entries in grouped(names).values() for name in entries]
    extra = [
        name
        for name in names
        if name not in (*inputs, *outputs, *ours) and _may_be_a_setting(table, name, inputs, output)
    ]
    responses = likely_responses(table, [*inputs, *extra], output, inputs) if extra else {}
    if not (settings := [name for name in extra if name not in responses]):
        return []
    return [
        f"The warm start has columns that vary but are no variables: {joined(list(map(repr, settings)))}. "
        "If they are settings of the simulator, its rows mix different problems: make them variables, or "
        "give only the rows at the values that hold now. If not, remove the columns."
    ]


def _may_be_a_setting(table: pd.DataFrame, name: str, inputs: list[str], output: str) -> bool:
    column = table[name]
    if column.head(100).map(lambda cell: str(cell)[:1] in "[{").any():  # A list or a table is a result.
        return False
    if column.nunique() < 2 or bookkeeping(table, name):
        return False
    if column.dtype.kind not in "if":
        return why_no_category(table, name, []) is None
    # Where a point is replicated, a second result differs as often as the output does.
    counts = table.groupby(inputs)[[name, output]].nunique()
    noisy = counts[counts[output] > 1]
    if noisy.empty or (noisy[name] < noisy[output]).mean() > 0.5:
        return True
    # Unless they are numbered as replications, such rows may be the levels of a design.
    return is_designed(column) and not {"replication", "seed"} & set(table.columns)


def _defaults(simulator: Simulator) -> dict[str, Any]:
    """A parameter that a run left out had the function's default."""
    try:
        accepted = list(inspect.signature(simulator.function).parameters.values())[2:]
    except ValueError:  # A compiled function may have no signature.
        return {}
    return {each.name: describe(each.default) for each in accepted if each.default is not each.empty}


def _shown(parameters: Mapping[str, Any], key: str) -> str:
    return json.dumps(parameters[key], ensure_ascii=False) if key in parameters else _NOT_SET

"""Earlier results, from a result, a run folder, a table file or a DataFrame, as data for a new run."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simopt.errors import InputError, located
from simopt.findings.settings_text import joined
from simopt.problem.compound import Compound
from simopt.problem.definition import Problem
from simopt.problem.outputs import GRADIENT_PREFIX, Outputs
from simopt.problem.question import Question
from simopt.problem.simulator import Simulator
from simopt.problem.space import Point, Space
from simopt.problem.variables import Categorical
from simopt.runs.defining.differences import dropped_variables, other_settings, simulator_changes
from simopt.runs.keeping.folder import load, open_store, summary_beside
from simopt.runs.keeping.resuming import simulator_keys
from simopt.runs.replications import BOOKKEEPING, without_repeats
from simopt.runs.result import Result
from simopt.tables import find_column, numeric_columns
from simopt.tables.columns import folded, input_columns, locate
from simopt.tables.exports import final_results
from simopt.tables.reading import TableFile


def read_warm_start(
    given: Any, problem: Problem, simulator: Simulator | None = None
) -> tuple[Problem, list[str]]:
    """`problem` with the rows as its warm start, and warnings of rows that do not belong to it."""
    if isinstance(given, str | Path) and Path(given).is_dir():
        given = load(given)
    space, earlier = problem.space, _earlier_run(given)
    table = _with_lists_spread(without_repeats(_table(given, space, earlier)), space)
    inputs = _variable_columns(table, space, earlier)
    output = problem.output or earlier.get("output") or _only_output(table, list(inputs.values()))
    problem = replace(problem, output=output)
    needed = _needed(problem, table)
    slopes = [GRADIENT_PREFIX + name for name in space.names]
    names = needed + [name for name in slopes if name in table.columns]
    # A run's table puts an underscore before an output that is named like a variable.
    headings = [find_column(table, f"_{n}" if n in space.names and f"_{n}" in table else n) for n in names]
    results = numeric_columns(table, headings, allow_missing=True)
    optional = {space.names[j] for name in space.conditional for j in space.spans[name]}
    columns = [
        table[column].tolist()
        if isinstance(space.variables[name], Categorical)
        else numeric_columns(table, [column], allow_missing=name in optional)[:, 0]
        for name, column in inputs.items()
    ]
    rows: list[tuple[Point, Outputs | None]] = []
    outside, question = [], Question.of(problem)
    for row, (values, numbers) in enumerate(zip(zip(*columns, strict=True), results.tolist(), strict=True)):
        try:
            with located(locate(table, row)):
                x = dict(zip(space.names, values, strict=True))
                point = space.point(x | {name: None for name in optional if pd.isna(x[name])})
                if space.constraints and not space.allows([point]).all():
                    raise InputError("It breaks a constraint.")
        except InputError as error:
            outside.append(str(error))
            continue
        outputs = dict(zip(names, numbers, strict=True))
        rows.append((point, None if question.fault(outputs, point) else outputs))
    if not any(outputs for _, outputs in rows):
        raise InputError(f"No row has a result within the space. {outside[0] if outside else 'Give some.'}")
    if earlier:
        warnings = [
            *simulator_changes(earlier, simulator),
            *dropped_variables(earlier, table, inputs, simulator),
        ]
    else:
        warnings = other_settings(table, list(inputs.values()), headings)
    warnings += [
        f"{len(outside)} rows of the warm start lie outside the space and were not used. {e}"
        for e in outside[:1]
    ]
    return replace(problem, warm_start=tuple(rows)), warnings


def _needed(problem: Problem, table: pd.DataFrame) -> list[str]:
    """The outputs that the objectives and limits use. A text that heads a column of results is an output."""
    variables = {folded(name) for name in problem.space.names if f"_{name}" not in table}
    headings = {folded(str(name)) for name in table.columns} - variables
    question = Question.of(problem)
    return question.needed([each.text for each in question.measures if folded(each.text) in headings])


def _earlier_run(given: Any) -> dict[str, Any]:
    """The summary of the run that the results come from; empty if they are just a table."""
    summary: dict[str, Any] = {}
    folder = None
    if isinstance(given, Result):
        summary, folder = given.summary, given.folder
    elif isinstance(given, str | Path):
        summary, folder = summary_beside(Path(given)), Path(given).parent
    if "variables" not in summary:
        return {}
    if "simulator_source" not in summary and folder:  # Release 0.1.0 kept it in the store alone.
        with suppress(InputError), open_store(folder) as store:
            return summary | simulator_keys(store.meta("identity"))
    return summary


def _variable_columns(table: pd.DataFrame, space: Space, earlier: dict[str, Any]) -> dict[str, str]:
    # In a run's table, a column of the same name might be an output, or ours, such as step.
    before = Space(earlier["variables"]).names if earlier else space.names
    known = {folded(name) for name in before}
    if new := [name for name in space.names if folded(name) not in known]:
        raise InputError(
            f"The earlier run had no variable {new[0]!r}, only {joined(before)}. "
            "If you know the value that it had then, give that run's history with a column for it added."
        )
    return {name: find_column(table, name) for name in space.names}


def _table(given: Any, space: Space, earlier: dict[str, Any]) -> pd.DataFrame:
    if isinstance(given, Result):
        return given.history
    if isinstance(given, str | Path):
        choices = {name: v.choices for name, v in space.variables.items() if isinstance(v, Categorical)}
        # A choice that has since been dropped must not pass for a misspelling of one that remains.
        for name, variable in (Space(earlier["variables"]).describe(flat=True) if earlier else {}).items():
            if name in choices:
                choices[name] = tuple(dict.fromkeys([*choices[name], *variable.get("choices", ())]))
        file = TableFile(Path(given), keep_text=bool(choices))
        outline = file.outline()
        whole = {space.names[j] for name in _list_columns(outline, space) for j in space.spans[name]}
        by_column = {find_column(outline, name): own for name, own in choices.items() if name not in whole}
        return final_results(file.values(choices=by_column), space.names)
    try:
        return given if isinstance(given, pd.DataFrame) else pd.DataFrame(given)
    except (ValueError, TypeError):
        raise InputError(
            f"Give a result, a run folder, a table file or a DataFrame, not {given!r:.80}."
        ) from None


def _list_columns(table: pd.DataFrame, space: Space) -> list[str]:
    """The vectors and permutations that have one column, and not one for each number."""
    headings = {folded(name) for name in table.columns}
    spans = (space.vectors | space.permutations).items()
    return [n for n, span in spans if folded(n) in headings and folded(space.names[span[0]]) not in headings]


def _with_lists_spread(table: pd.DataFrame, space: Space) -> pd.DataFrame:
    for name in _list_columns(table, space):
        variable, column, rows = space.declared[name], find_column(table, name), []
        assert isinstance(variable, Compound)
        for row, cell in enumerate(table[column]):
            with located(f"{locate(table, row)}, column {column!r}"):
                is_empty = variable.when and pd.api.types.is_scalar(cell) and pd.isna(cell)
                rows.append([None] * variable.size if is_empty else variable.flattened(cell))
        spread = pd.DataFrame(rows, table.index, variable.names(name))
        spread.attrs = table.attrs
        table = pd.concat([table.drop(columns=column), spread], axis=1)
    return table


def _only_output(table: pd.DataFrame, inputs: list[str]) -> str:
    slopes = [name for name in table.columns if str(name).startswith(GRADIENT_PREFIX)]
    others = input_columns(table, [*inputs, *BOOKKEEPING, *slopes])
    if len(others) != 1:
        raise InputError(f"The columns beside the variables are {others}. Name the output to use.")
    return others[0]

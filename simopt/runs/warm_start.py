"""Earlier results, from a result, a run folder, a table file or a DataFrame, as data for a new run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simopt.errors import InputError, located
from simopt.problem.definition import Problem
from simopt.problem.outputs import GRADIENT_PREFIX, Outputs
from simopt.problem.question import Question
from simopt.problem.space import Point
from simopt.problem.variables import Categorical
from simopt.runs.folder import load
from simopt.runs.replications import BOOKKEEPING
from simopt.runs.result import Result
from simopt.tables import find_column, numeric_columns, read_table
from simopt.tables.columns import folded, input_columns, locate


def read_warm_start(given: Any, problem: Problem) -> tuple[Problem, list[str]]:
    """`problem` with the rows as its warm start, and a warning for any that lie outside its space."""
    if isinstance(given, str | Path) and Path(given).is_dir():
        given = load(given)
    known_output = given.summary.get("output") if isinstance(given, Result) else None
    table, space = _table(given), problem.space
    inputs = {name: find_column(table, name) for name in space.names}
    output = problem.output or known_output or _only_output(table, list(inputs.values()))
    problem = replace(problem, output=output)
    needed = _needed(problem, table)
    slopes = [GRADIENT_PREFIX + name for name in space.names]
    names = needed + [name for name in slopes if name in table.columns]
    results = numeric_columns(table, [find_column(table, name) for name in names], allow_missing=True)
    columns = [
        table[column].tolist()
        if isinstance(space.variables[name], Categorical)
        else numeric_columns(table, [column])[:, 0]
        for name, column in inputs.items()
    ]
    rows: list[tuple[Point, Outputs | None]] = []
    outside, question = [], Question.of(problem)
    for row, (values, numbers) in enumerate(zip(zip(*columns, strict=True), results.tolist(), strict=True)):
        try:
            with located(locate(table, row)):
                point = space.point(dict(zip(space.names, values, strict=True)))
                if space.constraints and not space.allows([point]).all():
                    raise InputError("It breaks a constraint.")
        except InputError as error:
            outside.append(str(error))
            continue
        outputs = dict(zip(names, numbers, strict=True))
        rows.append((point, None if question.fault(outputs, point) else outputs))
    if not any(outputs for _, outputs in rows):
        raise InputError(f"No row has a result within the space. {outside[0] if outside else 'Give some.'}")
    warnings = [
        f"{len(outside)} rows of the warm start lie outside the space and were not used. {e}"
        for e in outside[:1]
    ]
    return replace(problem, warm_start=tuple(rows)), warnings


def _needed(problem: Problem, table: pd.DataFrame) -> list[str]:
    """The outputs that the objectives and limits use. A text that heads a column of results is an output."""
    headings = {folded(str(name)) for name in table.columns} - {folded(name) for name in problem.space.names}
    question = Question.of(problem)
    return question.needed([each.text for each in question.measures if folded(each.text) in headings])


def _table(given: Any) -> pd.DataFrame:
    if isinstance(given, Result):
        return given.history
    if isinstance(given, str | Path):
        return read_table(Path(given))
    try:
        return given if isinstance(given, pd.DataFrame) else pd.DataFrame(given)
    except (ValueError, TypeError):
        raise InputError(
            f"Give a result, a run folder, a table file or a DataFrame, not {given!r:.80}."
        ) from None


def _only_output(table: pd.DataFrame, inputs: list[str]) -> str:
    slopes = [name for name in table.columns if str(name).startswith(GRADIENT_PREFIX)]
    others = input_columns(table, [*inputs, *BOOKKEEPING, *slopes])
    if len(others) != 1:
        raise InputError(f"The columns beside the variables are {others}. Name the output to use.")
    return others[0]

"""A user's table of results as inputs and one output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.errors import InputError, warn
from simopt.problem.compound import Compound, as_declared
from simopt.problem.variables import Array
from simopt.runs.keeping.folder import summary_beside
from simopt.runs.replications import counted_once, failed_rows, finished_rows, output_column
from simopt.studies.modeling.dataset import Dataset
from simopt.studies.modeling.table_inputs import TableInputs, words_among_numbers
from simopt.tables import find_column, numeric_columns
from simopt.tables.columns import folded, holds_numbers, input_columns, locate, source
from simopt.tables.conditions import condition_for
from simopt.tables.doubts import leave_out
from simopt.tables.reading import TableFile
from simopt.tables.roles import MOST_LEVELS, Roles, assign_roles

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class TableData:
    table: pd.DataFrame
    """The rows in use, with all their columns."""
    inputs: TableInputs
    output: str
    X: Array
    """The features of the inputs."""
    y: Array
    wanted: pd.DataFrame | None
    """The points to predict, where the file itself lists them."""
    left_out: dict[str, str]
    """Why a column is no input, unless the user chose them."""

    def dataset(self) -> Dataset:
        return Dataset.of_rows(self.inputs.features, self.X, self.y)


def read_data(
    file: Path,
    output: str | None = None,
    inputs: Sequence[str] = (),
    drop_missing: bool = False,
    exclude: Sequence[str] = (),
    text: bool = True,
    **reading: Any,
) -> TableData:
    """`reading` goes to `TableFile`. Columns in `exclude` are no inputs, nor text unasked without `text`."""
    run = summary_beside(file)
    variables = _flat_variables(run)
    choices = {
        name: variable["choices"]
        for name, variable in variables.items()
        if any(isinstance(choice, str | bool) for choice in variable.get("choices", ()))
    }
    expected = dict.fromkeys(filter(None, [output, *",".join(inputs).split(",")]), ()) | choices
    cells = TableFile(file, keep_text=bool(choices), expected=expected, **reading)
    table = cells.values(choices=choices)
    output = _output_column(table, output, run)
    others = [output, *(find_column(table, name) for name in exclude)]
    wanted = None
    if table.attrs["layout"] == "counted" and (unknown := table[table.columns[-1]].isna()).any():
        table, wanted = table[~unknown], table[unknown]
    # A variable that was never active has nothing to tell.
    named = _named_inputs(
        table, inputs or [n for n in variables if n not in table or table[n].count()], others
    )
    table = finished_rows(table, named)
    table = leave_out(
        table, failed_rows(table, named), "are runs that failed", "The model says nothing of them."
    )
    roles = _roles(table, named, others, text)
    names = roles.inputs
    mixed = _mixed_columns(
        table, cells, [n for n in names if n not in choices and (text or named)], drop_missing
    )
    table = table.assign(**mixed)
    when = _conditions(table, names, variables, drop_missing)
    table = _complete_rows(table, [name for name in [*names, *others] if name not in when], drop_missing)
    table = counted_once(table, [*names, output])
    found = TableInputs.of(table, names, [*choices, *mixed], when)
    y = numeric_columns(table, [output])[:, 0]
    wanted = None if wanted is None else wanted[names]
    return TableData(table, found, output, found.encode(table), y, wanted, roles.left_out)


def _flat_variables(run: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The variable behind each column of a run's table, in which a vector or an order has several."""
    flat: dict[str, dict[str, Any]] = {}
    for name, table in run.get("variables", {}).items():
        variable = as_declared(table) if {"size", "order"} & set(table) else None
        flat |= dict.fromkeys(variable.names(name) if isinstance(variable, Compound) else [name], table)
    return flat


def _roles(table: pd.DataFrame, named: list[str], others: list[str], text: bool) -> Roles:
    roles = Roles(named) if named else assign_roles(table, others[0], others, text)
    if not roles.inputs:
        reasons = "".join(f"{name!r} is left out ({reason}). " for name, reason in roles.left_out.items())
        raise InputError(
            f"{source(table)} has no column of numbers or categories to model {others[0]!r} by. {reasons}"
            "Add the inputs or name them with --inputs, or check --delimiter."
        )
    for doubt in roles.doubts:
        warn(doubt)
    return roles


def _mixed_columns(
    table: pd.DataFrame, cells: TableFile, names: list[str], drop_missing: bool
) -> dict[str, pd.Series]:
    """As categories, the inputs that hold both numbers and words."""
    found = {}
    for name in names:
        column = table[name]
        if not holds_numbers(column) or (column.dtype.kind in "if" and not column.hasnans):
            continue
        mixed = words_among_numbers(column, cells.texts([name]).loc[table.index, name], drop_missing)
        if mixed is not None:
            found[name] = mixed
            warn(
                f"{source(table)}: column {name!r} holds words among its numbers, so its values are taken "
                f"as categories: {', '.join(map(str, mixed.dropna().unique()))}. If not, mend those cells."
            )
        elif any(isinstance(cell, str) for cell in column) and column.nunique() <= MOST_LEVELS:
            warn(f"{source(table)}: for {name!r} to be read as categories, put a letter before each number.")
    return found


def _conditions(
    table: pd.DataFrame, names: list[str], variables: dict[str, dict[str, Any]], drop_missing: bool
) -> dict[str, str]:
    """The `when` of each input that is empty on purpose: as the run had it, or as the gaps show it."""
    # Gaps beyond some value of a number may also be lost data, which the user has asked to leave out.
    switches = [name for name in names if not (drop_missing and table[name].dtype.kind in "if")]
    found = {}
    for name in (name for name in names if table[name].hasnans and table[name].count()):
        if when := variables.get(name, {}).get("when"):
            found[name] = when
        elif when := condition_for(table, name, switches):
            found[name] = when
            message = f"{source(table)}: the empty cells of {name!r} show that it applies only when {when}."
            warn(f"{message} If they are missing values, fill them in.")
    return found


def points_to_predict(
    data: TableData, file: Path | None, sheet: str | None, **reading: Any
) -> tuple[Any, Array | None]:
    """The table in `file` with the features of its rows, or else the points that `data` lists, if any."""
    if file is not None:
        try:
            return read_points(data, file, sheet=sheet, **reading)
        except InputError as error:
            raise InputError(str(error).replace("--sheet", "--predict-sheet")) from None
    return data.wanted, None if data.wanted is None else data.inputs.encode(data.wanted)


def read_points(data: TableData, file: Path, **reading: Any) -> tuple[pd.DataFrame, Array]:
    """Another table, and the features of its rows. All but the inputs and the output stays as typed."""
    expected = {name: data.inputs.choices.get(name, ()) for name in data.inputs.names}
    other = TableFile(file, expected=expected, **reading)
    columns = _matching_columns(other, data)
    choices = {columns[name]: listed for name, listed in data.inputs.choices.items()}
    table, values = other.texts(), other.values(columns.values(), choices)
    for column in values:
        table[column] = values[column]
    if table.attrs["layout"] != "named" or any(folded(k) != folded(v) for k, v in columns.items()):
        table = table.rename(columns={column: name for name, column in columns.items()})
    return table, data.inputs.encode(table)


def _matching_columns(other: TableFile, data: TableData) -> dict[str, str]:
    """The column for each input, and for the output if it is there. Without a header, positions decide."""
    outline, names = other.outline(), data.inputs.names
    named = [each.attrs["layout"] == "named" for each in (outline, data.table)]
    if all(named) or (named[0] and set(names) <= set(outline.columns)):
        found = {name: find_column(outline, name) for name in names}
        outputs = [c for c in outline if folded(c) == folded(data.output) and c not in found.values()]
        return found | dict(zip([data.output], outputs, strict=False))
    columns = list(outline) if data.inputs.choices else input_columns(other.values(), ())
    if len(columns) not in (len(names), len(names) + 1):
        raise InputError(
            f"{source(outline)} has {len(columns)} usable columns, but the inputs are {', '.join(names)}. "
            "Give a column for each, under its name or in this order."
        )
    return dict(zip([*names, data.output], columns, strict=False))


def _output_column(table: pd.DataFrame, output: str | None, run: dict[str, Any]) -> str:
    if output is None and run.get("output") in table:  # A formula has no column.
        output = run["output"]
    if output is not None:
        return output_column(table, output, run.get("variables", ()))
    if table.attrs["layout"] == "named":
        raise InputError(
            f"{source(table)}: name the column to model with --output: {', '.join(table.columns)}."
        )
    return table.columns[-1]


def _named_inputs(table: pd.DataFrame, given: Sequence[str], others: list[str]) -> list[str]:
    listed = [part for name in given for part in ([name] if name in table.columns else name.split(","))]
    names = list(dict.fromkeys(find_column(table, name) for name in listed if name.strip()))
    if both := [name for name in names if name in others]:
        raise InputError(f"{source(table)}: {both[0]!r} cannot also be an input. Take it out of --inputs.")
    return names


def _complete_rows(table: pd.DataFrame, names: list[str], drop_missing: bool) -> pd.DataFrame:
    gaps = table[names].isna()
    incomplete = gaps.any(axis=1).to_numpy()
    if not incomplete.any():
        return table
    row = int(np.argmax(incomplete))
    cause = f"{locate(table, row)}, column {gaps.iloc[row].idxmax()!r}: the value is missing"
    if incomplete.all():
        raise InputError(f"{cause}, and no row is complete. Fill it in, or name other columns with --inputs.")
    if not drop_missing:
        raise InputError(f"{cause}. Fill it in, or leave out incomplete rows with --drop-missing.")
    warn(f"{cause}. Incomplete rows left out: {incomplete.sum()}.")
    return table[~incomplete]

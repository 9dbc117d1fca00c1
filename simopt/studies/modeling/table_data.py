"""A user's table of results as inputs and one output."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.errors import InputError, SimoptWarning
from simopt.problem.variables import Array
from simopt.runs.keeping.folder import summary_beside
from simopt.runs.replications import without_repeats
from simopt.studies.modeling.table_inputs import TableInputs
from simopt.tables import find_column, numeric_columns
from simopt.tables.columns import folded, input_columns, locate, source
from simopt.tables.exports import final_results, one_row_per_run
from simopt.tables.reading import TableFile
from simopt.tables.roles import Roles, assign_roles
from simopt.tables.summaries import without_summaries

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
    variables = run.get("variables", {})
    choices = {
        name: variable["choices"]
        for name, variable in variables.items()
        if any(isinstance(choice, str | bool) for choice in variable.get("choices", ()))
    }
    table = without_repeats(TableFile(file, keep_text=bool(choices), **reading).values(choices=choices))
    output = _output_column(table, output or run.get("output"))
    others = [output, *(find_column(table, name) for name in exclude)]
    wanted = None
    if table.attrs["layout"] == "counted" and (unknown := table[table.columns[-1]].isna()).any():
        table, wanted = table[~unknown], table[unknown]
    named = _named_inputs(table, inputs or list(variables), others)
    table = final_results(table, named)
    roles = Roles(named) if named else assign_roles(table, output, others, text)
    if not (names := roles.inputs):
        reasons = "".join(f"{name!r} is left out ({reason}). " for name, reason in roles.left_out.items())
        raise InputError(
            f"{source(table)} has no column of numbers or categories to model {output!r} by. {reasons}"
            "Add the inputs or name them with --inputs, or check --delimiter."
        )
    for doubt in roles.doubts:
        warnings.warn(doubt, SimoptWarning, stacklevel=2)
    table = one_row_per_run(_complete_rows(table, [*names, *others], drop_missing), [*names, output])
    table = without_summaries(table, [*names, output])
    found = TableInputs.of(table, names, choices)
    y = numeric_columns(table, [output])[:, 0]
    wanted = None if wanted is None else wanted[names]
    return TableData(table, found, output, found.encode(table), y, wanted, roles.left_out)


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
    other = TableFile(file, **reading)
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


def _output_column(table: pd.DataFrame, output: str | None) -> str:
    if output is not None:
        return find_column(table, output)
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
    warnings.warn(f"{cause}. Incomplete rows left out: {incomplete.sum()}.", SimoptWarning, stacklevel=3)
    return table[~incomplete]

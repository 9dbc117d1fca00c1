"""A user's table of results as inputs and one output."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.errors import InputError, SimoptWarning
from simopt.problem.variables import Array
from simopt.runs.folder import REPLICATIONS, SUMMARY
from simopt.tables import find_column, numeric_columns, read_table
from simopt.tables.columns import input_columns, locate, source

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class TableData:
    table: pd.DataFrame
    """The rows in use, with all their columns."""
    inputs: list[str]
    output: str
    X: Array
    y: Array
    wanted: pd.DataFrame | None
    """The points to predict, where the file itself lists them."""


def read_data(
    file: Path,
    output: str | None = None,
    inputs: Sequence[str] = (),
    drop_missing: bool = False,
    exclude: Sequence[str] = (),
    **reading: Any,
) -> TableData:
    """`reading` goes to `read_table`. Columns in `exclude` are no inputs."""
    table = read_table(file, **reading)
    run = _run_beside(file)
    output = _output_column(table, output or run.get("output"))
    others = [output, *(find_column(table, name) for name in exclude)]
    names = _input_columns(table, inputs or list(run.get("variables", ())), others)
    wanted = None
    if table.attrs["layout"] == "counted" and (unknown := table[table.columns[-1]].isna()).any():
        table, wanted = table[~unknown], table.loc[unknown, names]
    table = _complete_rows(table, [*names, *others], drop_missing)
    _point_out_factors(table, names, others)
    return TableData(
        table, names, output, numeric_columns(table, names), numeric_columns(table, [output])[:, 0], wanted
    )


def points_to_predict(
    data: TableData, file: Path | None, sheet: str | None, **reading: Any
) -> tuple[Any, Array | None]:
    """The table in `file` with its values of the inputs, or else the points that `data` lists, if any."""
    if file is not None:
        try:
            return input_values(read_table(file, sheet=sheet, **reading), data)
        except InputError as error:
            raise InputError(str(error).replace("--sheet", "--predict-sheet")) from None
    return data.wanted, None if data.wanted is None else numeric_columns(data.wanted, data.inputs)


def input_values(table: pd.DataFrame, data: TableData) -> tuple[pd.DataFrame, Array]:
    """Another table's values of the inputs of `data`: by name, or by position if either has no header."""
    named = [each.attrs["layout"] == "named" for each in (table, data.table)]
    if not all(named) and not (named[0] and set(data.inputs) <= set(table.columns)):
        numeric = input_columns(table, ())
        if len(numeric) not in (len(data.inputs), len(data.inputs) + 1):
            raise InputError(
                f"{source(table)} has {len(numeric)} columns of numbers, but the inputs are "
                f"{', '.join(data.inputs)}. Give a column for each, under its name or in this order."
            )
        table = table.rename(columns=dict(zip(numeric, [*data.inputs, data.output], strict=False)))
    return table, numeric_columns(table, data.inputs)


def _run_beside(file: Path) -> dict[str, Any]:
    """A run's summary tells its variables from its outputs, which its replications.csv does not."""
    try:
        summary = json.loads(file.with_name(SUMMARY).read_bytes()) if file.name == REPLICATIONS else {}
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) and "replications_used" in summary else {}


def _output_column(table: pd.DataFrame, output: str | None) -> str:
    if output is not None:
        return find_column(table, output)
    if table.attrs["layout"] == "named":
        raise InputError(
            f"{source(table)}: name the column to model with --output: {', '.join(table.columns)}."
        )
    return table.columns[-1]


def _input_columns(table: pd.DataFrame, given: Sequence[str], others: list[str]) -> list[str]:
    listed = [part for name in given for part in ([name] if name in table.columns else name.split(","))]
    names = list(dict.fromkeys(find_column(table, name) for name in listed if name.strip()))
    if both := [name for name in names if name in others]:
        raise InputError(f"{source(table)}: {both[0]!r} cannot also be an input. Take it out of --inputs.")
    if not (names := names or input_columns(table, others)):
        raise InputError(
            f"{source(table)} has no column of numbers beside {others[0]!r}. "
            "Add the inputs, or check --delimiter."
        )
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


def _point_out_factors(table: pd.DataFrame, inputs: list[str], others: list[str]) -> None:
    for name in table.columns.difference([*inputs, *others, "purpose"], sort=False):
        is_text = table[name].dtype.kind not in "fi"
        few_levels = is_text and 2 <= table[name].nunique() <= len(table) / 2
        if few_levels and table.groupby(inputs)[name].nunique().max() > 1:
            warnings.warn(
                f"{source(table)}: rows that differ only in the text column {name!r} count as replications. "
                "If it is an input, code it as numbers.",
                SimoptWarning,
                stacklevel=3,
            )

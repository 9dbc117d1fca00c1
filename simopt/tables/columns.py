"""Picking columns of a table by name, and telling inputs from labels."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.errors import InputError, shell_word, suggest

if TYPE_CHECKING:
    import pandas as pd

_ROW_NAME = re.compile(
    r"(sample|run|row|index|obs|observation|case|trial|point|experiment|scenario|item|design|date"
    r"|column 1|unnamed: 0)? ?(id|no|nr|num|number|#)?\.?|.* id"
)
_SYMBOL = re.compile(r"[a-hm-z]_?\d*", re.IGNORECASE)
_REPLICATION_NAME = re.compile(r"(macro ?)?(rep|replicate|replication|seed)( (id|no|nr|number|index))?\.?")


def columns_called(columns: Collection[str], name: str) -> list[str]:
    """The column of exactly this name, or else those that differ from it in letter case and spacing."""
    return [name] if name in columns else [column for column in columns if folded(column) == folded(name)]


def find_column(table: pd.DataFrame, name: str) -> str:
    """The column called `name`, whatever its letter case and spacing."""
    matches = columns_called(table.columns, name)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(
            f"{source(table)}: {name!r} may be {' or '.join(map(repr, matches))}. Spell it exactly."
        )
    hint = suggest(name, map(str, table.columns))
    if table.attrs.get("layout", "named") != "named":
        hint = (
            f"No header was found, so the columns are {', '.join(table.columns)}; --header-row points to one."
        )
    raise InputError(f"{source(table)} has no column {name!r}. {hint}")


def numeric_columns(table: pd.DataFrame, names: Sequence[str], *, allow_missing: bool = False) -> np.ndarray:
    """The named columns as floats, of shape (rows, names). A cell that is no finite number is reported."""
    values = np.empty((len(table), len(names)))
    for j, name in enumerate(names):
        column = table[find_column(table, name)]
        missing = column.isna().to_numpy()
        if column.dtype.kind in "fiub":
            values[:, j] = column.to_numpy(float, na_value=np.nan)
        else:
            values[:, j] = list(map(as_number, column))
        wrong = np.flatnonzero(~np.isfinite(values[:, j]) & ~(missing & allow_missing))
        if wrong.size:
            row = wrong[0]
            cell = str(column.iloc[row])
            cause = "the value is missing" if missing[row] else f"{cell!r} is not a usable number"
            others = f" ({wrong.size} such rows in all)" if wrong.size > 1 else ""
            raise InputError(
                f"{locate(table, row)}, column {column.name!r}: {cause}{others}. "
                "Mend the cell or remove the row."
            )
    return values


def as_number(cell: object) -> Any:
    """A number itself, 1 for true and 0 for false; NaN for anything else."""
    return cell if isinstance(cell, Real) else {"true": 1, "false": 0}.get(str(cell).casefold(), np.nan)


def input_columns(table: pd.DataFrame, exclude: Sequence[str]) -> list[str]:
    """All columns but `exclude`, those of text, and those that only number the rows or replications."""
    names = [name for name in table.columns if name not in exclude and holds_numbers(table[name])]
    inputs = [name for name in names if not labels_rows(table[name])] or names
    refuse_row_counter(table, inputs, inputs)
    return inputs


def refuse_row_counter(table: pd.DataFrame, numbers: Sequence[str], inputs: Sequence[str]) -> None:
    """Ask for the inputs if the first column counts the rows and is not the only one of `numbers`."""
    first = table.columns[0]
    is_one_of_several = len(numbers) > 1 and first in numbers
    if is_one_of_several and counts_rows(table[first]) and not _SYMBOL.fullmatch(str(first)):
        raise InputError(
            f"{source(table)}: column {first!r} counts the rows, so it may be a label or an input. Name the "
            f"inputs, as in --inputs {shell_word(','.join(inputs[1:]))}."
        )


def unused_names(wanted: Sequence[str], taken: Iterable[str]) -> list[str]:
    """Names for columns of ours beside the user's: one that is taken gets leading underscores."""
    used, names = set(taken), []
    for name in wanted:
        while name in used:
            name = f"_{name}"
        used.add(name)
        names.append(name)
    return names


def source(table: pd.DataFrame) -> str:
    """The file that `table` came from, for a message."""
    return table.attrs.get("source", "The table")


def locate(table: pd.DataFrame, row: int) -> str:
    """Where the user finds the row at position `row`."""
    return f"{source(table)}, {row_unit(table)} {table.index[row]}"


def row_unit(table: pd.DataFrame) -> str:
    return "line" if table.index.name == "line" else "row"


def holds_numbers(column: pd.Series) -> bool:
    """Whether any cell is a number."""
    return any(isinstance(cell, Real) for cell in column.dropna().unique())


def counts_rows(column: pd.Series) -> bool:
    """Whether the column runs 0, 1, 2, ... or 1, 2, 3, ..., for too long to be chance."""
    return len(column) > 4 and any(np.array_equal(column, np.arange(len(column)) + start) for start in (0, 1))


def labels_rows(column: pd.Series) -> bool:
    """Whether the column holds whole numbers or text under a name such as id, run or seed."""
    name = folded(column.name)
    if not (_REPLICATION_NAME.fullmatch(name) or _ROW_NAME.fullmatch(name)):
        return False
    return all(isinstance(cell, str) or cell % 1 == 0 for cell in column.dropna().unique().tolist())


def folded(name: object) -> str:
    """`name` in the form in which names are compared: letter case, underscores and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).replace("_", " ").casefold().split())


def words(name: object) -> str:
    """The words and numbers in a name, in lower case: RunOrder, run-order and [run order] are alike."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def rows_of(table: pd.DataFrame, **values: object) -> pd.DataFrame:
    """Those with these values in these columns."""
    return table[table[list(values)].eq(list(values.values())).all(axis=1)]

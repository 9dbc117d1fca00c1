"""The stored replications as a table, a row for each."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from simopt.engine.records import Outcome
from simopt.engine.store import Store
from simopt.tables.columns import unused_names

if TYPE_CHECKING:
    import pandas as pd

BOOKKEEPING = ("id", "step", "purpose", "replication", "seed", "error")

_CHUNK = 50_000


def column_names(variables: Sequence[str], outputs: Sequence[str]) -> list[str]:
    """Variables keep their names. Any other column whose name is taken gets a leading underscore."""
    results = unused_names(outputs, variables)
    *ours, error = unused_names(BOOKKEEPING, [*variables, *results])
    return [*ours, *variables, *results, error]


def without_repeats(table: "pd.DataFrame") -> "pd.DataFrame":
    """If this is a run's table, less the rows that repeat another to check its seed."""
    if not {"replication", "seed"} & {str(name).lstrip("_") for name in table.columns}:
        return table
    # Ours comes first, and may have given its name up to a variable or an output.
    for position, name in enumerate(table.columns):
        if str(name).lstrip("_") == "purpose":
            repeats = table.iloc[:, position].isin(["check"])
            return table[~repeats] if repeats.any() else table
    return table


def replication_chunks(store: Store, variables: Sequence[str]) -> Iterator["pd.DataFrame"]:
    """At least one chunk. Timings are left out, so that equal runs give equal tables."""
    import pandas as pd

    outputs = store.output_types()
    columns = column_names(variables, list(outputs))
    types = dict(zip(columns[-len(outputs) - 1 :], [*outputs.values(), object], strict=True))
    rows = (
        (r.id, r.step, r.purpose, r.stream, r.seed, *r.point, *map(_cells(o).get, outputs), o.error)
        for r, o in store.records()
    )
    chunk = list(islice(rows, _CHUNK))
    while True:
        yield pd.DataFrame(chunk, columns=columns).astype(types)
        if not (chunk := list(islice(rows, _CHUNK))):
            return


def _cells(outcome: Outcome) -> Mapping[str, float | str | None]:
    outputs = outcome.outputs or {}
    return outputs | outcome.labels if outcome.labels else outputs


def replication_table(store: Store, variables: Sequence[str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(replication_chunks(store, variables), ignore_index=True)

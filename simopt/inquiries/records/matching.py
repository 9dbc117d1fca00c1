"""Which of the recorded columns are outputs of the simulator. Only its first results can tell."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.errors import InputError, suggest
from simopt.findings.settings_text import listed, shortened
from simopt.problem.entries import grouped, split
from simopt.problem.history import History
from simopt.problem.sample import Sample
from simopt.problem.simulator import UNNAMED_OUTPUT
from simopt.problem.variables import Array
from simopt.tables.columns import words

Indices = NDArray[np.intp]
Stored = Mapping[str, Any]
"""Records as a summary keeps them.

`columns` has a number or None for each day, `cases` the cell that was in force on each day, `faults`
the reason why a column holds no numbers, and `labels` the columns that seem only to number the days.
Where only totals are known, there is `totals` alone.
"""

_UNIT = re.compile(r"\s*(\([^()]*\)|\s\[[^][\d]*\])\s*$")
_DAY_NAME = re.compile(r"(day|date|period|week|month|year|weekday|shift|time|day of week)( no| number)?")


@dataclass(frozen=True)
class Records:
    outputs: list[str]
    values: Array
    """A row for each day and a column for each output, with NaN for a missing cell. Totals are one row."""
    cases: Indices
    errors: Array | None = None
    """The standard errors of totals."""
    unmatched: list[str] = field(default_factory=list)
    """The columns of numbers that are no output."""

    def simulated(self, samples: Sequence[Sample]) -> Array:
        """A row for each replication, laid out like `values`."""
        rows = [np.column_stack([sample.output(name) for name in self.outputs]) for sample in samples]
        values = np.vstack(rows or [np.empty((0, len(self.outputs)))])
        return np.where(np.isfinite(values), values, np.nan)


def output_names(history: History) -> list[str]:
    return list(dict.fromkeys(name for sample in history.samples for name in sample.output_names))


def matched(stored: Stored, names: Sequence[str]) -> Records:
    """The records of the outputs with these names. Raises InputError if there are none."""
    totals = dict(_flat_totals(stored["totals"], grouped(names))) if "totals" in stored else None
    columns = stored["columns"] if totals is None else {name: [each[0]] for name, each in totals.items()}
    faults = stored.get("faults", {})
    found = _outputs_of([*columns, *faults], names)
    labels = stored.get("labels", ())
    numbers = [each for each in columns if each not in labels and not _DAY_NAME.fullmatch(words(each))]
    if list(names) == [UNNAMED_OUTPUT] and not found and len(numbers) == 1:
        found = {numbers[0]: UNNAMED_OUTPUT}  # A simulator that returns a bare number gives it no name.
    if faulty := [column for column in found if column in faults]:
        raise InputError(faults[faulty[0]])
    unmatched = [column for column in columns if column not in found]
    _refuse_misread_profiles(unmatched, found, names)
    if not found or (totals and unmatched):
        raise _no_output(unmatched, names, is_table=totals is None)
    return Records(
        list(found.values()),
        np.array([columns[column] for column in found], float).T,
        np.array(stored.get("cases", [0])),
        None if totals is None else np.array([totals[column][1] for column in found]),
        [column for column in unmatched if column in numbers],
    )


def matched_so_far(history: History, stored: Stored) -> Records | None:
    """None until there is something to compare. The method reports columns that are at fault."""
    try:
        return matched(stored, output_names(history)) if history.samples else None
    except InputError:
        return None


def _outputs_of(columns: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """By column. Letter case, spacing and a unit in brackets do not count, so "Queue 3" is queue[3]."""
    spelled = {words(name): name for name in names}
    found: dict[str, str] = {}
    for column in columns:
        name = spelled.get(words(column)) or spelled.get(words(_UNIT.sub("", column)))
        name = column if column in names else name
        if name is None or (name != column and name in columns):
            continue
        if twins := [other for other, own in found.items() if own == name]:
            raise InputError(
                f"The columns {twins[0]!r} and {column!r} are both the output {name!r}. Remove one."
            )
        found[column] = name
    return found


def _refuse_misread_profiles(unmatched: list[str], found: Mapping[str, str], names: Sequence[str]) -> None:
    for whole, entries in grouped(names).items():
        span = f"{entries[0]} to {entries[-1]}"
        if any(words(column) == words(whole) for column in unmatched):
            raise InputError(
                f"The output {whole!r} has {len(entries):,} entries, but the records have one column for it. "
                f"Give a row for each day and a column for each entry, from {span}."
            )
        beyond = [each for each in unmatched if re.fullmatch(rf"{re.escape(words(whole))} \d+", words(each))]
        if beyond and any(split(name)[0] == whole for name in found.values()):
            raise InputError(
                f"The column {beyond[0]!r} is no entry of {whole!r}, which has {span}. The columns may be "
                "numbered from 1, and would then be compared with the wrong entries. Rename them."
            )


def _no_output(unmatched: list[str], names: Sequence[str], is_table: bool) -> InputError:
    wholes = list(dict.fromkeys(split(name)[0] for name in names))
    guesses = [(column, suggest(column, wholes)) for column in unmatched]
    hint = next((f" For {name!r}: {text}" for name, text in guesses if text.startswith("Did")), "")
    given = listed(shortened([repr(column) for column in unmatched])) or "no numbers"
    cause = (
        f"No column of the records is an output of the simulator. They have {given}"
        if is_table
        else f"observed has {given}, which is no output of the simulator"
    )
    return InputError(
        f"{cause}, and the outputs are {listed(shortened([repr(name) for name in wholes], 12))}.{hint} "
        "Name what was observed as the simulator names it."
    )


def _flat_totals(
    totals: Mapping[str, Any], entries: Mapping[str, list[str]]
) -> Iterator[tuple[str, tuple[float, float]]]:
    """A list is a profile if the output has as many entries, and else a number with its standard error."""
    for name, given in totals.items():
        is_profile = isinstance(given, list) and len(entries.get(name, ())) == len(given)
        for own, value in zip(entries[name], given, strict=True) if is_profile else [(name, given)]:
            pair = value if isinstance(value, list) else [value, 0.0]
            if len(pair) != 2 or any(isinstance(each, list) for each in pair) or not 0 <= pair[1] < math.inf:
                profile = f", or a list of {len(entries[name]):,}" if name in entries else ""
                raise InputError(
                    f"observed: {name} must be a number, or a number and its standard error{profile}, not "
                    f"{value!r:.60}. For a row of records for each day, give a DataFrame."
                )
            yield own, (pair[0], pair[1])

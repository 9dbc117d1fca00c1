"""Which of a variable's choices a cell of a table stands for."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.tables.columns import as_number, folded

Expected = Mapping[str, Sequence[Any]]
"""The columns that a caller will look for, each with its choices if it has any."""


def as_choices(
    choices: Sequence[Any], texts: NDArray[Any], read_values: Callable[[], NDArray[Any]]
) -> NDArray[Any]:
    """For each cell the choice that it names, or else its text, for the caller to report.

    `texts` are the cells as typed, and decide first, as they tell "1.10" from "1.1". But a spreadsheet may
    have saved true as TRUE, and 2.5 as 2,50: only then are the cells read as numbers.
    """
    exact = _spellings(choices, lambda choice: str(choice).strip()) | _spellings(choices, str)
    loose = _spellings(choices, loosely)
    numbers = {choice: choice for choice in choices if not isinstance(choice, str)}
    values = cache(read_values)

    def choice_in(row: int, text: str | None) -> Any:
        if (text or "") in exact:
            return exact[text or ""]
        if numbers and (value := as_number(values()[row])) in numbers:
            return numbers[value]
        return text and loose.get(loosely(text), text)

    return np.array([choice_in(row, text) for row, text in enumerate(texts)], dtype=object)


def loosely(choice: Any) -> str:
    """Without what a slip or an export may change: letter case, spacing, quotation marks and a full stop."""
    return folded(choice).strip('" ').rstrip(".")


def _spellings(choices: Sequence[Any], spell: Callable[[Any], str]) -> dict[str, Any]:
    """The choices by their spelling. One that two of them share stands for neither."""
    found: dict[str, list[Any]] = {}
    for choice in choices:
        found.setdefault(spell(choice), []).append(choice)
    return {spelling: same[0] for spelling, same in found.items() if len(same) == 1}

"""Which of a variable's choices a cell of a table stands for."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any


def as_choices(choices: Sequence[Any], texts: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """For each cell the choice that it names, or else its text, for the caller to report.

    `texts` are the cells as typed and `values` the same as read. The text decides first, as it tells "1.10"
    from "1.1". A spreadsheet may have saved true as TRUE, and 2 as 2.00.
    """
    exact, loose = _spellings(choices, lambda choice: str(choice).strip()), _spellings(choices, _loosely)
    numbers = {choice: choice for choice in choices if not isinstance(choice, str)}

    def choice_in(text: Any, value: Any) -> Any:
        text = text if isinstance(text, str) else ""
        if text in exact:
            return exact[text]
        if isinstance(value, Real) and value in numbers:
            return numbers[value]
        return loose.get(_loosely(text), text)

    return [choice_in(text, value) for text, value in zip(texts, values, strict=True)]


def _loosely(choice: Any) -> str:
    return str(choice).strip().strip('"').casefold()


def _spellings(choices: Sequence[Any], spell: Callable[[Any], str]) -> dict[str, Any]:
    """The choices by their spelling. One that two of them share stands for neither."""
    found: dict[str, list[Any]] = {}
    for choice in choices:
        found.setdefault(spell(choice), []).append(choice)
    return {spelling: same[0] for spelling, same in found.items() if len(same) == 1}

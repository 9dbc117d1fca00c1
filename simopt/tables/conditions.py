"""Columns that are empty on purpose: a setting that applies only while another has certain values."""

from __future__ import annotations

import keyword
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_CHANCE = 0.01
"""Gaps that a number explains must be less likely than this to fall so by accident."""


def condition_for(table: pd.DataFrame, name: str, others: Iterable[str]) -> str | None:
    """The `when`, on one or two of the `others`, that holds in just the rows in which `name` has a value."""
    filled = table[name].notna()
    if filled.sum() == 0 or (~filled).sum() < 2:
        return None
    # A column with the very same gaps is switched along with this one, and does not switch it.
    switches = [table[other] for other in others if table[other].isna().sum() < (~filled).sum()]
    found = [each for switch in switches if switch[filled].notna().all() for each in _holding(switch, filled)]
    for text, holds in found:
        if holds.equals(filled):
            return text
    for i, (first, holds) in enumerate(found):
        for second, also in found[:i]:
            if (holds & also).equals(filled):
                return f"({second}) and ({first})"
    return None


def _holding(switch: pd.Series, filled: pd.Series) -> list[tuple[str, pd.Series]]:
    """The narrowest conditions on `switch` that hold in all `filled` rows, with the rows in which they do."""
    name = str(switch.name)
    name = name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
    if switch.dtype.kind not in "if":
        levels = switch[filled].unique().tolist()
        holds = switch.isin(levels)
        # Labels that stand in one row each would explain any gaps.
        repeats = switch[~holds].value_counts().max() > 1
        return [(" or ".join(f"{name} == {level!r}" for level in levels), holds)] if repeats else []
    if _CHANCE * math.comb(len(filled), min(int(filled.sum()), int((~filled).sum()), 10)) < 2:
        return []
    low, high = switch[filled].min().item(), switch[filled].max().item()
    found = [(f"{name} >= {low!r}", switch >= low), (f"{name} <= {high!r}", switch <= high)]
    return [(text, holds) for text, holds in found if not holds.all()]

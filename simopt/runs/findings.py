"""What a run or a study has found, ready to be written to its folder."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Findings:
    summary: dict[str, Any]
    """JSON, with at least `headline` (the answer in a sentence), `replications_used` and `stop_reason`."""
    tables: dict[str, "pd.DataFrame"] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    model: Any = None
    """A `Metamodel` or a `Kriging`."""

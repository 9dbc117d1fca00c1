"""What every kind of study is and gives."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pydantic import Field

from simopt.problem.options import Options

if TYPE_CHECKING:
    import pandas as pd

    from simopt.studies.session import Session


@dataclass
class Findings:
    summary: dict[str, Any]
    """JSON, with at least `headline` (the answer in a sentence), `replications_used` and `stop_reason`."""
    tables: dict[str, "pd.DataFrame"] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    model: Any = None
    """A `Metamodel` or a `Kriging`."""


class Study(Options):
    """The fields of a subclass are the keys of its experiment files."""

    description: str = ""
    """One line, shown by `simopt list`."""
    seed: int = Field(0, ge=0)
    """Decides every random number of the study."""

    def check(self) -> None:
        """Raise InputError for every mistake that can be found without simulating."""
        raise NotImplementedError

    def run(self, session: "Session") -> Findings:
        raise NotImplementedError

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, "study", "quick"]

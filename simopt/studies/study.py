"""The base class of every kind of study."""

from pydantic import Field

from simopt.problem.options import Options
from simopt.runs.findings import Findings
from simopt.runs.session import Session


class Study(Options):
    """The fields of a subclass are the keys of its experiment files."""

    description: str = ""
    """One line, shown by `simopt list`."""
    seed: int = Field(0, ge=0)
    """Decides every random number of the study."""

    def check(self) -> None:
        """Raise InputError for every mistake that can be found without simulating."""
        raise NotImplementedError

    def run(self, session: Session) -> Findings:
        raise NotImplementedError

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, "study", "quick"]

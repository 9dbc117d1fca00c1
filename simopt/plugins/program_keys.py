"""The keys of an experiment file that describe a program."""

from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from simopt.errors import InputError
from simopt.plugins.placeholders import to_json
from simopt.plugins.program_output.patterns import checked_pattern
from simopt.plugins.program_output.table import Rows
from simopt.problem.options import ExistingPath, Options


def _inside_working_folder(name: str) -> str:
    path = PurePath(name)
    if path.anchor or ".." in path.parts or not path.parts:
        raise InputError(
            f"{name!r} must name a file inside the replication's own folder, like 'results.txt'."
        )
    return name


LocalName = Annotated[str, AfterValidator(_inside_working_folder)]


class ProgramKeys(Options):
    """The keys of [simulator] that describe a program."""

    command: Annotated[list[str], Field(min_length=1)] | None = None
    """A program and its arguments, in which {seed} and each {variable} and {parameter} are filled in."""
    templates: dict[LocalName, ExistingPath] = Field(default_factory=dict)
    """Input files to write for the program: the name that it reads = a file with placeholders."""
    files: list[ExistingPath] = Field(default_factory=list)
    """Other files or folders that the program needs, copied into its working folder."""
    output_file: LocalName | None = None
    """The file in which the program leaves its result; by default the result is on standard output."""
    patterns: dict[str, Annotated[str, AfterValidator(checked_pattern)]] = Field(default_factory=dict)
    """Outputs to pick from any text: a name = a regular expression with one group, around the number."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Outputs to take from a table: a name = the heading of its column. By default headings are the names."""
    rows: Rows | dict[str, Rows] | None = None
    """How a column of several rows gives one value, for all outputs or by name. "all" keeps every row."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark in the program's output. Without it, a number like 1,234 is refused."""

    @field_validator("command", mode="before")
    @classmethod
    def _as_words(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise InputError(f"No shell is used, so give a list of words: {to_json(given.split())}.")
        if isinstance(given, list):
            return [to_json(word) if isinstance(word, int | float) else word for word in given]
        return given

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        given = [key for key in ProgramKeys.model_fields if getattr(self, key)]
        if self.command is None and given:
            raise InputError(f"These keys belong to a command: {', '.join(given)}. Remove them.")
        if self.patterns and (self.columns or self.rows):
            raise InputError(
                "patterns read text, while columns and rows read a table. Give one or the other."
            )
        return self

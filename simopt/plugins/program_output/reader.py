"""The one way from the file that holds a program's output to its result."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simopt.errors import InputError
from simopt.plugins.program_output.lists import read_lists
from simopt.plugins.program_output.named import read_named
from simopt.plugins.program_output.patterns import read_patterns
from simopt.plugins.program_output.reading import Reading, UnreadableError, Wanted
from simopt.plugins.program_output.table import NoColumnError, Rows, read_columns
from simopt.plugins.program_output.transcript import Transcript
from simopt.plugins.program_output.unnamed import read_unnamed
from simopt.problem.simulator import UNNAMED_OUTPUT
from simopt.tables.text import decode, read_bytes

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_WORKBOOK_START = b"PK\x03\x04"
# A terminal's codes for colours and cursor moves, for the window's title, and for the character set.
_TERMINAL_CODE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|\([A-Z0-9])")


@dataclass(frozen=True)
class OutputReader:
    """How an experiment reads its program's output. The fields are its keys of the same names."""

    wanted: Wanted = field(default_factory=Wanted)
    patterns: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    rows: Rows | Mapping[str, Rows] | None = None
    decimal: str | None = None

    def read(self, path: Path, inputs: Mapping[str, Any]) -> Reading:
        """The result in the file at `path`, of a program that was given `inputs`."""
        data = read_bytes(path)
        text = "" if data.startswith(_WORKBOOK_START) else lenient_text(data)
        if self.wanted.question is None:
            return self._read(path, text, inputs)
        wanted = self.wanted.within(text, [*self.patterns, *self.columns])
        reading = replace(self, wanted=wanted)._read(path, text, inputs)
        # An input that the program only repeats is no output, and a formula may mean nothing else by it.
        formulas = [m.formula for m in self.wanted.question.measures if m.text not in wanted.names]
        formulas += filter(None, (limit.bound_formula for limit in self.wanted.question.limits))
        for name in {name for formula in formulas for name in (*formula.variables, *formula.parameters)}:
            if _repeats(reading.values.get(name), inputs.get(name)):
                del reading.values[name]
        return reading

    def _read(self, path: Path, text: str, inputs: Mapping[str, Any]) -> Reading:
        if self.columns or self.rows:
            return self._table(path, text, inputs)
        if self.patterns or path.suffix.lower() not in _TABLE_SUFFIXES:
            return self.read_text(text, inputs)
        # Whatever its name, the file may hold pairs, an object, or a column that ends in the result.
        transcript = self._transcript(text, inputs)
        if not any(s.standard for s in transcript.statements) and self._is_cut_short(transcript):
            return self._table(path, text, inputs)
        if (transcript.lone and transcript.lone.standard) or any(s.standard for s in transcript.statements):
            reading = self._choose(transcript)
            if None in reading.values and len(transcript.lines) > 2:
                reading.doubts.append(
                    'The last of several rows was taken. Say rows = "last" if that is meant.'
                )
            return reading
        try:
            return self._table(path, text, inputs)
        except NoColumnError as error:
            try:
                return self._choose(transcript)  # Rows of a name and a value, perhaps.
            except UnreadableError:
                raise error from None

    def read_text(self, text: str, inputs: Mapping[str, Any]) -> Reading:
        """The result in `text`, by the patterns and the forms that need none."""
        if not self.patterns:
            return self._choose(self._transcript(text, inputs))
        others = [name for name in self.wanted.names if name not in self.patterns]
        # With patterns in use, a lone number is as likely a stray one, so every output needs its name.
        reading = Reading()
        if others:
            lists = read_lists(transcript := self._transcript(text, inputs), others)
            reading = read_named(transcript, [name for name in others if name not in lists.values], None)
            reading.update(lists)
        reading.update(read_patterns(text, self.patterns, self.wanted, self.decimal))
        return reading

    def _is_cut_short(self, transcript: Transcript) -> bool:
        """Whether a lone last number is the start of a row, in a table that has the objective's column."""
        headings = (
            re.split(r'["\s]*[,;\t]["\s]*', transcript.lines[0].text.strip('"')) if transcript.lone else []
        )
        return len(headings) > 1 and self.wanted.objective in headings

    def _transcript(self, text: str, inputs: Mapping[str, Any]) -> Transcript:
        return Transcript(text, self.wanted.names, inputs, self.decimal)

    def _choose(self, transcript: Transcript) -> Reading:
        lists = read_lists(transcript, self.wanted.names)
        singles = [name for name in self.wanted.names if name not in lists.values]
        if self.wanted.objective is None:
            reading = read_unnamed(transcript)
        elif singles:
            reading = read_named(transcript, singles, self.wanted.objective)
        else:
            reading = Reading()
            for last in [each for each in transcript.statements if each.standard][-1:]:
                reading = transcript.companions(last)
        if None in reading.values:  # A lone number needs a name only to stand beside lists that are used.
            if singles == self.wanted.names:
                return reading
            name = self.wanted.objective or UNNAMED_OUTPUT
            reading.add(name, reading.values.pop(None), reading.origins.pop(None))
        reading.update(lists)
        return reading

    def _table(self, path: Path, text: str, inputs: Mapping[str, Any]) -> Reading:
        reading = read_columns(path, text, self.columns, self.rows, self.wanted, self.decimal)
        if self.wanted.objective is None and not self.columns:
            # A table often repeats the inputs in its first columns.
            reading.values = {name: value for name, value in reading.values.items() if name not in inputs}
            if not reading.values:
                raise UnreadableError("The table only repeats the inputs. Add a column for the result.")
        return reading


def _repeats(printed: Any, given: Any) -> bool:
    if isinstance(printed, int | float) and isinstance(given, int | float):
        return math.isclose(printed, given, rel_tol=1e-3)  # It may have been rounded for printing.
    return printed is not None and printed == given


def lenient_text(data: bytes) -> str:
    """The text as a terminal would show it. A log line in some other encoding must not cost the result."""
    try:
        text = decode(data, "output")
    except InputError:
        text = re.sub(r"\r\n?", "\n", data.decode("utf-8-sig", errors="replace").replace("\0", ""))
    return _TERMINAL_CODE.sub("", text)

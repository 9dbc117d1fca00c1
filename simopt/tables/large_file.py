"""A large text file as its first rows, its last rows and the blocks of lines between them."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TextIO

import numpy as np

from simopt.tables.grid import SAMPLE_ROWS, XLS, XLSX, Grid, split_rows, text_grid, visible, warn_of_code_page
from simopt.tables.text import MAX_BYTES, evident_encoding

LARGE_BYTES = 500_000
"""A smaller file is read cell by cell, which takes it a fraction of a second."""
BLOCK_CHARACTERS = 2_000_000
"""The text that is held in memory at a time."""

_HEAD_LINES = SAMPLE_ROWS + 50
_TAIL_LINES = 50
_LONGEST_CELL_LINES = 1000


class LargeFile:
    """`grid` holds the first and last rows, from which the layout is found. `blocks` gives the rest."""

    def __init__(self, path: Path, encoding: str, errors: str, delimiter: str | None) -> None:
        self._path, self._encoding, self._errors = path, encoding, errors
        last_blocks: deque[str] = deque(maxlen=2)
        with self._open() as stream:
            head = _to_closing_quote("".join(islice(stream, _HEAD_LINES)), stream)
            self.first_line = end = head.count("\n") + 1
            self._foreign = "" if head.isascii() else head
            while block := stream.read(BLOCK_CHARACTERS):
                if "\0" in block:
                    raise UnicodeError("Not a text file.")
                self._foreign = self._foreign or ("" if block.isascii() else block)
                end += _count(block, "\n")
                last_blocks.append(block)
        lines = "".join(last_blocks).rstrip("\x1a").rsplit("\n", _LONGEST_CELL_LINES)[1:]
        # The tail must not begin inside a quoted cell of several lines.
        count = next(
            (n for n in range(_TAIL_LINES, len(lines)) if "".join(lines[-n:]).count('"') % 2 == 0),
            _TAIL_LINES,
        )
        tail = lines[-count:]
        self._tail_line = end + 1 - len(tail)
        if "\0" in head or self._tail_line <= self.first_line or not tail:
            raise UnicodeError("Not a text file of many lines.")
        top = text_grid(head, str(path), delimiter)
        assert top.delimiter is not None
        bottom = split_rows(visible("\n".join(tail)), top.delimiter, str(path), self._tail_line)
        self.grid = Grid([*top.rows, *bottom], top.delimiter)

    @classmethod
    def open(
        cls, path: str | PathLike[str], encoding: str | None, delimiter: str | None
    ) -> "LargeFile | None":
        """None for any other file, also a faulty one: reading it whole finds the fault and names it."""
        file = Path(path)
        try:
            if not LARGE_BYTES <= file.stat().st_size <= MAX_BYTES:
                return None
            with file.open("rb") as stream:
                start = stream.read(4096)
            if start.startswith((XLSX, XLS)):
                return None
            known = evident_encoding(start) or encoding
            try:
                return cls(file, known or "utf-8", "strict", delimiter)
            except UnicodeDecodeError:
                if known:
                    return None
            large = cls(file, "cp1252", "replace", delimiter)
        except (OSError, LookupError, UnicodeError):
            return None
        warn_of_code_page(str(path), large._foreign)
        return large

    def blocks(self) -> Iterator[tuple[int, int, str]]:
        """The lines between the first and the last rows: a first line's number, a count and their text."""
        with self._open() as stream:
            deque(islice(stream, self.first_line - 1), maxlen=0)
            line = self.first_line
            while line < self._tail_line and (text := stream.read(BLOCK_CHARACTERS) + stream.readline()):
                text = _to_closing_quote(text, stream)
                count = _count(text, "\n")
                if line + count >= self._tail_line:
                    text = text.rsplit("\n", line + count - self._tail_line + 1)[0] + "\n"
                    count = self._tail_line - line
                yield line, count, visible(text)
                line += count

    def _open(self) -> TextIO:
        return self._path.open(encoding=self._encoding, errors=self._errors)


def _count(text: str, character: str) -> int:
    """Several times as fast as `str.count` on a block."""
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord(character)))


def _to_closing_quote(text: str, stream: TextIO) -> str:
    """`text` and as many more lines as end a quoted cell that it leaves open."""
    if '"' not in text or _count(text, '"') % 2 == 0:
        return text
    parts = [text]
    for line in islice(stream, _LONGEST_CELL_LINES):
        parts.append(line)
        if line.count('"') % 2:
            break
    return "".join(parts)

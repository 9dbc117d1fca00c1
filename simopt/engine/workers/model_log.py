"""The file in a run folder that takes what the model prints."""

import ctypes
import functools
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from simopt.errors import SimoptWarning

LOG_NAME = "model.log"

_LARGEST = 50_000_000
"""Bytes at which the log is cut down, so that a talkative model cannot fill the disk under the store."""
_KEPT = 5_000_000
_SECONDS_BETWEEN_TRIMS = 1.0


class ModelLog:
    """With no `path`, the model prints where its caller does."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._size_at_start, self._trimmed_at = self._size(), time.monotonic()
        self._told = False

    def _size(self) -> int:
        with suppress(OSError):
            return self.path.stat().st_size if self.path else 0
        return 0

    def add(self, text: bytes) -> None:
        """What was printed on another machine."""
        if self.path and text:
            with suppress(OSError), self.path.open("ab") as file:
                file.write(text)
            self.trim()

    def take(self) -> bytes:
        """Empty the log and return what it held."""
        if not self.path or not self._size():
            return b""
        with self.path.open("r+b") as file:
            file.seek(max(0, self._size() - _KEPT))
            text = file.read()
            file.truncate(0)
        return text

    def trim(self) -> None:
        """Keep only the end of a log that has grown too large."""
        if self.path and time.monotonic() - self._trimmed_at > _SECONDS_BETWEEN_TRIMS:
            self._trimmed_at = time.monotonic()
            if self._size() > _LARGEST:
                with suppress(OSError):
                    self.add(b"[simopt] Earlier output was dropped.\n" + self.take())

    def note_replacement(self, failure: str) -> None:
        """Say that a bad worker was replaced: in the log each time, and to the user once."""
        message = (
            f"A worker was replaced because it seemed to have gone bad ({failure.rstrip('.')}). "
            "What it failed runs again. The model may keep or leak something between calls."
        )
        self.add(f"[simopt] {message}\n".encode(errors="replace"))
        if not self._told:
            self._told = True
            warnings.warn(message, SimoptWarning, stacklevel=1)

    def close(self) -> None:
        """Point to a run's log if it has grown, and leave no empty file."""
        if self.path and not self._size():
            with suppress(OSError):
                self.path.unlink()
        elif self.path and self.path.name == LOG_NAME and self._size() != self._size_at_start:
            logging.getLogger("simopt").warning(f"What the model printed is in {self.path}.")


def _text_stream(file: int | Path) -> TextIO:
    """By lines, so that a kill loses nothing and the lines of two workers do not mix."""
    return open(file, "a", 1, "utf-8", "backslashreplace", closefd=isinstance(file, Path))


class WorkerOutput:
    """A worker's standard output and error, down to the descriptors that compiled code and programs use."""

    def __init__(self, path: Path | None) -> None:
        if path is not None:
            with suppress(OSError), path.open("ab") as file:  # a run can do without its log
                os.dup2(file.fileno(), 1)
                os.dup2(file.fileno(), 2)
        self._open()

    def _open(self) -> None:
        with suppress(OSError):
            sys.stdout, sys.stderr = _text_stream(1), _text_stream(2)

    def mend(self) -> None:
        """After a replication, in case the model closed a stream."""
        if getattr(sys.stdout, "closed", False) or getattr(sys.stderr, "closed", False):
            self._open()


class _ByThread:
    """Stands for `sys.stdout`: one thread writes to the log, and the caller's other threads as before."""

    def __init__(self, log: TextIO, before: TextIO) -> None:
        self._log, self._before, self._thread = log, before, threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        # A logging handler that the model made keeps this stream after the run has closed the log.
        to_log = threading.get_ident() == self._thread and not (self._log.closed and self is not sys.stdout)
        return getattr(self._log if to_log else self._before, name)


class CallerOutput:
    """The standard output of a model that runs in the caller's process."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, _text_stream(path)

    @contextmanager
    def diverted(self) -> Iterator[None]:
        """For one replication. Standard error stays, since warnings and progress bars use it meanwhile."""
        if self._file.closed:
            self._file = _text_stream(self._path)
        before, descriptor = sys.stdout, None
        # The descriptor serves every thread, so a study in the background must leave it alone.
        if threading.current_thread() is threading.main_thread():
            with suppress(OSError):
                _flush()
                descriptor = os.dup(1)
                os.dup2(self._file.fileno(), 1)
        sys.stdout = _ByThread(self._file, before)
        try:
            yield
        finally:
            sys.stdout = before
            if descriptor is not None:
                _flush()
                os.dup2(descriptor, 1)
                os.close(descriptor)

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()


def _flush() -> None:
    """What is buffered must reach the descriptor that it was written for."""
    with suppress(AttributeError, ValueError, OSError):
        sys.__stdout__.flush()  # type: ignore[union-attr]
    _c_library().fflush(None)


@functools.cache
def _c_library() -> Any:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)

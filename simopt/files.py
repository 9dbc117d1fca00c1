"""The one way in which a file is saved."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from simopt.errors import RunError

_WAITS = (0.05, 0.15, 0.3)
"""Seconds between tries at replacing a file. A virus scanner on Windows holds a new file for a moment."""

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_ACCESS = (errno.EROFS, errno.EACCES, errno.EPERM)


def cannot_write(path: Path | None, cause: object) -> RunError:
    """The number of an OSError decides the remedy. Any other `cause` is taken for a lack of room."""
    number, text = (cause.errno, cause.strerror) if isinstance(cause, OSError) else (errno.ENOSPC, cause)
    if number in _NO_ROOM:
        reason, remedy = "the disk may be full or over quota", "Free some space"
    elif number in _NO_ACCESS:
        reason, remedy = "the folder is read-only, or not yours to write in", "Allow writing there"
    else:
        reason, remedy = "the folder or its disk cannot be used", "Check both"
    return RunError(
        f"Cannot write {path} ({text}): {reason}. What was stored is safe. "
        f"{remedy} and run the same command again to resume."
    )


@contextmanager
def atomic_write(
    path: Path, error: Callable[[Path, object], Exception] | None = cannot_write
) -> Iterator[TextIO]:
    """A text file that replaces `path` only once it is complete, so a failure leaves the old file whole.

    If the system refuses, `error(path, cause)` is raised; with None, an OSError that names `path`.
    """
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        with partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
            yield stream
        if not _replace(partial, path):
            if error is cannot_write:
                raise RunError(
                    f"Cannot replace {path}: another program, such as Excel, has it open, or it is "
                    "protected. What was stored is safe. Close the file and run the same command again."
                )
            raise PermissionError(errno.EACCES, "another program has it open, or it is protected")
    except OSError as cause:
        if error is None:
            raise OSError(cause.errno, cause.strerror, str(path)) from None
        raise error(path, cause if error is cannot_write else cause.strerror) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _replace(new: Path, old: Path) -> bool:
    """False if the system keeps refusing, as Windows does while a program has the old file open."""
    for seconds in (0, *_WAITS):
        time.sleep(seconds)
        with suppress(PermissionError):
            os.replace(new, old)
            return True
    return False

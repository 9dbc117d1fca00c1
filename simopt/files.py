"""The one way in which a file is saved."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from simopt.errors import RunError


def cannot_write(path: Path | None, cause: object) -> RunError:
    return RunError(
        f"Cannot write {path} ({cause}): the disk may be full or over quota. What was stored is safe. "
        "Free some space and run the same command again to resume."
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
        with partial.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        os.replace(partial, path)
    except OSError as cause:
        raise (
            error(path, cause.strerror) if error else OSError(cause.errno, cause.strerror, str(path))
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()

"""Keeps simopt's descriptors out of the processes that a model or its caller forks.

A copy in such a child would keep a run folder locked, or a worker alive, after the run had ended.
"""

import os
import weakref
from contextlib import suppress
from typing import Any

_private: weakref.WeakSet[Any] = weakref.WeakSet()


def close_in_forks(file: Any) -> None:
    """Have a socket or an unbuffered file closed in every forked child."""
    _private.add(file)


def _close_all() -> None:
    for file in list(_private):
        with suppress(OSError):
            file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_all)

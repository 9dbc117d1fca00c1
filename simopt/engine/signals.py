"""Makes SIGTERM, which queueing systems send before they kill, stop a run as Ctrl-C does."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Terminated(KeyboardInterrupt):
    """Raised on SIGTERM."""

    signal_number = signal.SIGTERM


def _terminate(*_: object) -> None:
    raise Terminated


def _restore_in_fork() -> None:
    """A pool that the model forks ends its processes with SIGTERM, and they must die of it."""
    if signal.getsignal(signal.SIGTERM) is _terminate:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restore_in_fork)


@contextmanager
def terminable() -> Iterator[None]:
    """A handler that the caller's program has set stays in place."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if ours:
        signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)

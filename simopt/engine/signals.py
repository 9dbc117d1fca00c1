"""Makes SIGTERM, which queueing systems send before they kill, stop a run as Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Terminated(KeyboardInterrupt):
    signal_number = signal.SIGTERM


def _terminate(*_: object) -> None:
    raise Terminated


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

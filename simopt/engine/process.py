"""One worker process, from joblib's loky, that cannot outlive its parent.

It reports each result as it finishes. So the parent knows which item hung or crashed, and never has to run
the others again: joblib's own `Parallel` fails every pending task instead.
"""

import contextlib
import math
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from typing import Any

_HEADER = 8
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "NUMEXPR_NUM", "VECLIB_MAXIMUM")
}
_POSIX = os.name == "posix"

# Waits for its standard input to close, which happens however the parent ends, then kills the worker's group.
# It is a process and not a thread of the worker, because compiled code can hold the interpreter for ever.
_GUARDIAN = """
import os, signal, sys
sys.stdin.read()
try:
    os.killpg(int(sys.argv[1]), signal.SIGKILL)
except ProcessLookupError:
    pass
"""


class Channel:
    """Pickled messages on a socket. One read takes all that have arrived, which keeps cheap items cheap."""

    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self._buffer = bytearray()

    def send(self, message: Any, most_bytes: float = math.inf) -> bool:
        """False, and nothing sent, if the message is longer than `most_bytes`."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        if len(data) > most_bytes:
            return False
        self.socket.sendall(len(data).to_bytes(_HEADER) + data)
        return True

    def receive(self) -> list[Any]:
        """The messages completed by one read. Raises EOFError once the other side has gone."""
        try:
            data = self.socket.recv(1 << 18)
        except ConnectionError:
            data = b""
        if not data:
            raise EOFError
        self._buffer += data
        messages, start = [], 0
        while (end := start + _HEADER + int.from_bytes(self._buffer[start : start + _HEADER])) <= len(
            self._buffer
        ):
            messages.append(pickle.loads(self._buffer[start + _HEADER : end]))
            start = end
        del self._buffer[:start]
        return messages


def _serve(end: socket.socket, packed_job: bytes) -> None:
    """The worker's life. Its first message is None when ready, or the traceback of why it is not."""
    if _POSIX:
        # A group of its own: Ctrl-C reaches only the parent, and one kill takes the programs it starts too.
        os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    end.set_inheritable(False)
    channel = Channel(end)
    with contextlib.suppress(EOFError, ConnectionError):
        try:
            job = pickle.loads(packed_job)
        except Exception as error:
            channel.send(f"{type(error).__name__}: {error}")
            return
        channel.send(None)
        while True:
            for batch in channel.receive():
                for item in batch:
                    channel.send(job(item))


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C cannot hit it before it has left the terminal's group."""
    if not _POSIX:
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    # Starting a tracker resets the mask, so they go first.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class WorkerProcess:
    def __init__(self, packed_job: bytes) -> None:
        from joblib.externals.loky.backend import get_context

        self.ready = False
        self.assigned: deque[int] = deque()
        """Positions of the items sent and not yet answered; the first is the one running."""
        self.heard_at = 0.0
        self.stint = (0, 0.0)
        """How many items it has finished since it was last idle, and when that was."""
        ours, theirs = socket.socketpair()
        self.channel = Channel(ours)
        self._process = get_context("loky").Process(target=_serve, args=(theirs, packed_job), env=_ONE_THREAD)
        self._guardian = None
        with theirs, _interrupts_held():
            self._process.start()
            if _POSIX:
                command = [sys.executable, "-I", "-S", "-c", _GUARDIAN, str(self._process.pid)]
                self._guardian = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def stop(self, grace: float = 0.0) -> str:
        """End the worker and all that it started. Returns how it ended."""
        self.channel.socket.close()
        self._process.join(grace)
        if _POSIX:
            self._kill_group()
        else:
            self._process.terminate()
        self._process.join()
        code = self._process.exitcode
        return f"exit status {code}" if code >= 0 else f"signal {-code} ({signal.strsignal(-code)})"

    def _kill_group(self) -> None:
        if self._process.is_alive():  # it may not have a group of its own yet
            os.kill(self._process.pid, signal.SIGKILL)
        if self._guardian:
            self._guardian.communicate()
            self._guardian = None

"""A process that imports the libraries once and forks the workers, which so start quickly and share memory.

It never imports the user's modules: each worker does, so the files, connections and generators that they make
are its own. It also ends every worker's process group when its parent has gone, however that happened.
"""

import contextlib
import pickle
import signal
import socket
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from simopt.engine.forks import close_in_forks
from simopt.engine.workers.forking import LONGEST_MESSAGE, main
from simopt.engine.workers.process_tree import kill_group
from simopt.engine.workers.spawning import start_python
from simopt.errors import RunError

_SHARED_LIBRARIES = {
    *sys.stdlib_module_names,
    *("simopt", "simopt_simulators"),
    *("simpy", "numpy", "scipy", "pandas", "sklearn", "networkx", "matplotlib"),
}
"""Known to survive a fork. Another library's import may start threads, or seed a generator of its own."""
_NEWS_KEEP = 0.002
"""Seconds within which asking after many workers costs one read."""


class ForkedProcess(NamedTuple):
    """One worker of a template, with the methods of a `SpawnedProcess`."""

    is_alive: Callable[[], bool]
    kill: Callable[[], int]


class Template:
    """The parent's side. Workers go by numbers, so that it need not wait for their process ids."""

    def __init__(self, packed_job: bytes, log: Path | None) -> None:
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        close_in_forks(self._socket)
        with theirs:
            self._process = start_python(main, theirs, packed_job, log)
        self._forks, self._read_at = 0, 0.0
        self._running: dict[int, int | None] = {}
        """The process id of each worker, once it is known."""
        self._exit_codes: dict[int, int] = {}
        self._warm = self._gone = False

    def is_alive(self) -> bool:
        """Whether it can still fork."""
        self._read()
        return not self._gone

    def fork(self, end: socket.socket, libraries: Sequence[str]) -> ForkedProcess:
        """A worker that serves on `end`. Those of `libraries` that can be shared are imported first."""
        if libraries and not self._warm:
            self._warm = True
            self._send("import", [name for name in libraries if _can_be_shared(name)])
        self._forks += 1
        self._running[self._forks] = None
        self._send("fork", self._forks, [end.fileno()])
        return ForkedProcess(partial(self._runs, self._forks), partial(self._kill, self._forks))

    def _runs(self, number: int) -> bool:
        if time.monotonic() - self._read_at > _NEWS_KEEP:
            self._read()
        return number in self._running

    def _kill(self, number: int) -> int:
        """End a worker and its group. Returns its exit code."""
        if number in self._running:
            self._send("kill", number)
        while number in self._running:
            self._read(wait=True)
        return self._exit_codes.get(number, -signal.SIGKILL)

    def _send(self, order: str, argument: Any, descriptors: Sequence[int] = ()) -> None:
        self._read()  # or both sides might wait for room to write
        with contextlib.suppress(ConnectionError):
            socket.send_fds(self._socket, [pickle.dumps((order, argument))], descriptors)

    def _read(self, wait: bool = False) -> None:
        self._read_at = time.monotonic()
        with contextlib.suppress(BlockingIOError):
            while not self._gone:
                data = b""
                with contextlib.suppress(ConnectionError):
                    data = self._socket.recv(LONGEST_MESSAGE, 0 if wait else socket.MSG_DONTWAIT)
                wait = False
                match pickle.loads(data) if data else None:
                    case "started", number, process_id:
                        self._running[number] = process_id
                    case "ended", number, code:
                        self._exit_codes[number] = code
                        del self._running[number]
                    case "failed", number, reason:
                        del self._running[number]
                        raise RunError(
                            f"Cannot start another worker ({reason}). Run again with fewer jobs to resume."
                        )
                    case _:
                        self._gone = True
        if self._gone:  # Nothing ties its workers to this process any more.
            for process_id in filter(None, self._running.values()):
                kill_group(process_id)
            self._running.clear()

    def close(self) -> None:
        """End the template and any worker that is left."""
        self._socket.close()
        if not self._running:
            self._process.kill()
        self._running, self._gone = {}, True
        self._process.wait()


def _can_be_shared(module: str) -> bool:
    return module.partition(".")[0] in _SHARED_LIBRARIES and not module.startswith("matplotlib.backends")

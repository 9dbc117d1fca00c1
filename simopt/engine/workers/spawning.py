"""Starts a new Python: the template on Linux, and each worker on systems where forking is unsafe.

Not by `multiprocessing`, which would run the caller's script again, and refuses a daemon any children.
"""

import contextlib
import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from simopt.engine.packing.surroundings import ONE_THREAD
from simopt.engine.workers.process_tree import JobObject, ProcessGroup
from simopt.engine.workers.serving import serve

# It reads everything before the slow imports, so that its parent can go on to start the next.
_START = """
import pickle, socket, sys
sys.path[:], end, call = pickle.load(sys.stdin.buffer)
main, arguments = pickle.loads(call)
main(socket.socket(fileno=end) if isinstance(end, int) else socket.fromshare(end), *arguments)
"""


def start_python(main: Callable[..., None], end: socket.socket, *arguments: object) -> subprocess.Popen:
    """A process that calls `main(end, *arguments)`. It leads a group of its own, so Ctrl-C spares it."""
    options = ["-P", "-c", _START]
    environment = os.environ | ONE_THREAD
    if sys.platform == "win32":
        # A virtual environment's python.exe only starts the real one, which is to receive the socket.
        process = subprocess.Popen(
            [getattr(sys, "_base_executable", sys.executable), *options],
            stdin=subprocess.PIPE,
            env=environment | {"__PYVENV_LAUNCHER__": sys.executable},
            creationflags=subprocess.CREATE_NEW_PROCESS_GROUP,
        )
        handle = end.share(process.pid)
    else:
        handle = end.fileno()
        process = subprocess.Popen(
            [sys.executable, *options],
            stdin=subprocess.PIPE,
            env=environment,
            pass_fds=[handle],
            start_new_session=True,
        )
    assert process.stdin
    with contextlib.suppress(BrokenPipeError), process.stdin as stream:
        pickle.dump((list(sys.path), handle, pickle.dumps((main, arguments))), stream)
    return process


class SpawnedProcess:
    """A worker that serves on the socket `end`, and cannot outlive this process."""

    def __init__(self, end: socket.socket, packed_job: bytes, log: Path | None) -> None:
        self._process = start_python(serve, end, packed_job, log)
        tree = ProcessGroup if os.name == "posix" else JobObject
        self._tree: ProcessGroup | JobObject | None = tree(self._process.pid)

    def is_alive(self) -> bool:
        """Whether the process still runs."""
        return self._process.poll() is None

    def kill(self) -> int:
        """End the worker and all that it started. Returns its exit code, which is negative for a signal."""
        self._process.kill()
        if self._tree:
            self._tree.kill()
            self._tree = None
        return self._process.wait()

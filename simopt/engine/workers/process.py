"""A pool's side of its worker processes."""

import os
import signal
import socket
import sys
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from simopt.engine.workers.channel import Channel
from simopt.engine.workers.spawning import SpawnedProcess
from simopt.engine.workers.template import ForkedProcess, Template
from simopt.engine.workers.triage import Health

_CAN_FORK = sys.platform == "linux"
"""On macOS a fork may crash in the system's libraries, which numpy uses."""
_MOST_LOADING = 64


class WorkerProcess:
    """One worker, and what it has been given."""

    def __init__(self, channel: Channel, process: SpawnedProcess | ForkedProcess) -> None:
        self.channel, self.process = channel, process
        self.ready = self.can_go_bad = False
        self.health = Health()
        self.assigned: deque[int] = deque()
        """Keys of the items sent and not yet answered; the first is the one running."""
        self.recalling = False
        """Whether it has yet to answer a recall."""
        self.heard_at = self.sent_at = 0.0
        self.stint = (0, 0.0)
        """How many items it has finished since it was last idle, and when that was."""

    @property
    def idle(self) -> bool:
        return self.ready and not self.assigned

    def stop(self, grace: float = 0.0) -> str:
        """End the worker and all that it started. Returns how it ended."""
        dismiss([self], grace)
        return ending(self.process.kill())


def ending(code: int) -> str:
    """An exit code in words."""
    return f"exit status {code}" if code >= 0 else f"signal {-code} ({signal.strsignal(-code)})"


def dismiss(workers: Sequence[WorkerProcess], grace: float) -> None:
    """Let workers end by themselves, and wait until none has done so for `grace` seconds."""
    for worker in workers:
        worker.channel.socket.close()
    deadline = time.monotonic() + grace
    # Not by join, which waits for a pipe that the model's own children may hold open.
    while (alive := [each for each in workers if each.process.is_alive()]) and time.monotonic() < deadline:
        if len(alive) < len(workers):
            workers, deadline = alive, time.monotonic() + grace
        time.sleep(0.005)


class Launcher:
    """Starts the workers of one job."""

    def __init__(self, packed_job: bytes, log: Path | None) -> None:
        self._packed_job, self._log = packed_job, log
        self._template: Template | None = None
        self.libraries: list[str] | None = None
        """What the first worker imported to load the job."""

    @property
    def most_loading(self) -> int:
        """How many workers should be starting at once. Few, until the template knows what they import."""
        return len(os.sched_getaffinity(0)) if _CAN_FORK and self.libraries is None else _MOST_LOADING

    def start(self) -> WorkerProcess:
        """A new worker, which says on its channel when it is ready."""
        ours, theirs = socket.socketpair()
        channel = Channel(ours)
        with theirs:
            if not _CAN_FORK:
                return WorkerProcess(channel, SpawnedProcess(theirs, self._packed_job, self._log))
            if self._template is None or not self._template.is_alive():
                self.close()
                self._template = Template(self._packed_job, self._log)
            return WorkerProcess(channel, self._template.fork(theirs, self.libraries or []))

    def close(self) -> None:
        """End the template, if there is one."""
        if self._template:
            self._template.close()

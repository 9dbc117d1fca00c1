"""The template process: it forks workers, reports how they end, and ends them with its parent."""

import atexit
import contextlib
import ctypes
import gc
import io
import os
import pickle
import selectors
import signal
import socket
import sys
import threading
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from simopt.engine.workers.process_tree import kill_group
from simopt.engine.workers.serving import serve

LONGEST_MESSAGE = 1 << 17


def main(parent: socket.socket, packed_job: bytes, log: Path | None) -> None:
    """The template's life, and after a fork a worker's."""
    if end := _Forker(parent).run():
        os.setsid()  # a group of its own, so that one kill takes the programs that it starts too
        np.random.seed()
        inherited = set(sys.modules) - {"__main__"}
        serve(end, packed_job, log)
        _exit(inherited)


def _exit(inherited: set[str]) -> None:
    """Exit as Python does, but leave the inherited modules alone: freeing them would copy all their pages."""
    vars(threading)["_shutdown"]()
    atexit._run_exitfuncs()
    for each in gc.get_objects():  # only those made since the fork
        if issubclass(type(each), io.IOBase):
            with contextlib.suppress(Exception):
                each.flush()
    for name in sys.modules.keys() - inherited:
        del sys.modules[name]
    gc.collect()
    ctypes.PyDLL(None).exit(0)  # unlike os._exit, it flushes the files of C and Fortran


class _Forker:
    def __init__(self, parent: socket.socket) -> None:
        self._parent = parent
        self._children: dict[int, int] = {}
        """Their numbers, by process id."""

    def run(self) -> socket.socket | None:
        """Returns in each new worker, with its socket, and in the template once its parent has gone."""
        bell, rung = socket.socketpair()
        bell.setblocking(False)
        # SIGTERM is the parent's to act on. Were the template to die of it, workers would seem to crash.
        handlers = {each: signal.signal(each, lambda *_: None) for each in (signal.SIGCHLD, signal.SIGTERM)}
        signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)
        try:
            # Poll, because an epoll object would be shared with the forks.
            with self._parent, bell, rung, selectors.PollSelector() as selector:
                selector.register(self._parent, selectors.EVENT_READ)
                selector.register(rung, selectors.EVENT_READ)
                while True:
                    for key, _ in selector.select():
                        if key.fileobj is rung:
                            rung.recv(4096)
                            self._reap()
                        elif end := self._obey():
                            return end
        except (EOFError, ConnectionError):
            return None
        finally:
            signal.set_wakeup_fd(-1)
            for number, handler in handlers.items():
                signal.signal(number, handler)
            for process_id in self._children:
                kill_group(process_id)

    def _obey(self) -> socket.socket | None:
        data, descriptors, _, _ = socket.recv_fds(self._parent, LONGEST_MESSAGE, 1)
        if not data:
            raise EOFError
        match pickle.loads(data):
            case "import", names:
                for name in names:
                    with contextlib.suppress(Exception):  # a worker that needs it will say what is wrong
                        import_module(name)
            case "kill", number:
                for process_id in (each for each, its in self._children.items() if its == number):
                    kill_group(process_id)
            case "fork", number:
                return self._fork(number, socket.socket(fileno=descriptors[0]))
        return None

    def _fork(self, number: int, end: socket.socket) -> socket.socket | None:
        gc.freeze()  # or a worker's first collection would copy every page
        with end:
            try:
                process_id = os.fork()
            except OSError as error:
                self._tell("failed", number, error.strerror)
                return None
            if not process_id:
                self._children.clear()
                return socket.socket(fileno=end.detach())
        self._children[process_id] = number
        self._tell("started", number, process_id)
        return None

    def _reap(self) -> None:
        # Until it is reaped, a worker's id cannot pass to another process.
        while self._children and (ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)):
            kill_group(ended.si_pid)
            code = os.waitstatus_to_exitcode(os.waitpid(ended.si_pid, 0)[1])
            if number := self._children.pop(ended.si_pid, None):
                self._tell("ended", number, code)

    def _tell(self, *news: Any) -> None:
        self._parent.send(pickle.dumps(news))

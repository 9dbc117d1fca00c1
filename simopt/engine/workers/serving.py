"""What a worker process does.

It reports each result as it finishes. So the parent knows which item hung or crashed, and never has to run
the others again: joblib's own `Parallel` fails every pending task instead.
"""

import contextlib
import multiprocessing
import os
import selectors
import signal
import socket
import sys
from collections import deque
from pathlib import Path
from types import ModuleType
from typing import Any

from simopt.engine.packing.live import CannotTravel
from simopt.engine.packing.package import unpack
from simopt.engine.packing.surroundings import return_to, working_folder
from simopt.engine.packing.user_modules import is_users_module
from simopt.engine.workers import CannotLoad, Refusal, failure_test
from simopt.engine.workers.channel import Channel, Ready, Recall
from simopt.engine.workers.model_log import WorkerOutput
from simopt.errors import InputError


def serve(end: socket.socket, packed_job: bytes, log: Path | None) -> None:
    """The worker's life. Its first message is `Ready` or a refusal."""
    multiprocessing.current_process().name = f"SimoptWorker-{os.getpid()}"
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    end.set_inheritable(False)
    channel, output = Channel(end), WorkerOutput(log)
    with contextlib.suppress(EOFError, ConnectionError):
        try:
            _work(channel, output, packed_job)
        except CannotTravel as error:
            channel.send(Refusal(InputError(str(error))))
    # Python would wait for these, and joblib keeps its own idle for minutes. It ends the daemons itself.
    for child in multiprocessing.active_children():
        if not child.daemon:
            child.terminate()


def _work(channel: Channel, output: WorkerOutput, packed_job: bytes) -> None:
    before = set(sys.modules)
    try:
        job = unpack(packed_job)
    except (Exception, SystemExit) as error:
        message = (
            f"A worker cannot load the simulator ({type(error).__name__}: {error}). "
            "Install what it imports wherever the workers run."
        )
        channel.send(Refusal(CannotLoad(message)))
        return
    failure_in, folder = failure_test(job), working_folder()
    new = [(name, module) for name, module in sys.modules.copy().items() if name not in before]
    libraries = [name for name, module in new if type(module) is ModuleType and not is_users_module(module)]
    channel.send(Ready(failure_in is not None, libraries))
    queue: deque[Any] = deque()
    with selectors.DefaultSelector() as incoming:
        incoming.register(channel.socket, selectors.EVENT_READ)
        while True:
            # It looks before every item, so after a recall the parent knows which item is the last to start.
            while not queue or incoming.select(0):
                for message in channel.receive():
                    if type(message) is Recall:
                        queue.clear()
                        channel.send(message)
                    else:
                        queue += message
            result = job(queue.popleft())
            return_to(folder)
            output.mend()
            channel.send((failure_in and failure_in(result)) or result)

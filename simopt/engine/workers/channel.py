"""How a pool and one of its worker processes talk."""

import math
import pickle
import socket
from typing import Any, NamedTuple

from simopt.engine.forks import close_in_forks

_HEADER = 8
"""Bytes that give a message's length."""


class Ready(NamedTuple):
    """A worker's first message, once it has loaded the job."""

    can_go_bad: bool
    imported: list[str]
    """The library modules that the job made it import."""


class Recall:
    """Tells a worker to drop the items that it has not started. The worker sends it back once it has."""


class Channel:
    """Pickled messages on a socket. One read takes all that have arrived, which keeps cheap items cheap."""

    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self._buffer = bytearray()
        close_in_forks(end)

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
        buffer, messages, start = self._buffer, [], 0
        while (end := start + _HEADER + int.from_bytes(buffer[start : start + _HEADER])) <= len(buffer):
            messages.append(pickle.loads(buffer[start + _HEADER : end]))
            start = end
        del buffer[:start]
        return messages

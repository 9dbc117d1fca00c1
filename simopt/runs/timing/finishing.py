"""The user's word that a run is to finish now, from its callback or from another process."""

import json
import time
from contextlib import suppress
from pathlib import Path

from simopt.engine.store import Store
from simopt.files import atomic_write

FILE_NAME = "finish.json"
_LOOK_EVERY = 0.25


def ask_to_finish(folder: Path, budget: int, time_limit: float | None) -> None:
    """Leave word in the folder. Only the process that runs the study may write to its store."""
    with atomic_write(folder / FILE_NAME) as stream:
        json.dump([budget, time_limit], stream)


class FinishRequest:
    """It holds for one budget and time limit, so that the run goes on if either is changed."""

    def __init__(self, store: Store, budget: int, time_limit: float | None) -> None:
        self._store, self._terms = store, [budget, time_limit]
        self._path = store.path and store.path.absolute().with_name(FILE_NAME)
        self._next_look = time.monotonic()
        stored = store.meta("finish")
        self.made = stored == self._terms
        if stored and not self.made:
            store.set_meta(finish=None)

    def make(self) -> None:
        if not self.made:
            self._store.set_meta(finish=self._terms)
            self.made = True

    def look(self) -> None:
        """Take up any word that was left in the folder."""
        if self._path is None or time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK_EVERY
        with suppress(OSError):
            if self._path.read_bytes() == json.dumps(self._terms).encode():
                self.make()
            self._path.unlink()

"""Progress on standard error: a bar on a terminal, and now and then a plain line elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from simopt.engine.drive import Progress

_LINES_PER_RUN = 10
_LONGEST_SILENCE = 60.0


@contextmanager
def show_progress(label: str) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _Lines(label)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


class _Lines:
    def __init__(self, label: str) -> None:
        self._label = label
        self._started = self._spoke = time.monotonic()
        self._share = 0

    def __call__(self, done: int, total: int) -> None:
        share, now = _LINES_PER_RUN * done // max(total, 1), time.monotonic()
        if share != self._share or now - self._spoke > _LONGEST_SILENCE:
            self._share, self._spoke = share, now
            print(
                f"{self._label}: {done}/{total} after {now - self._started:.0f} s",
                file=sys.stderr,
                flush=True,
            )

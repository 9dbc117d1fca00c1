"""Shows progress: a bar on a terminal or in a notebook, and now and then a plain line elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from html import escape
from typing import Any

from simopt.problem.durations import duration
from simopt.runs.watching.status import Pace, Status, one_line

_LINES_PER_RUN = 10
_LONGEST_SILENCE = 60.0
_LONGEST_LINE, _LONGEST_IN_NOTEBOOK = 240, 600
_REDRAW_SECONDS = 0.25
_NARROWEST_BAR, _WIDEST_BAR = 8, 40


class Display:
    """Call it with the units of work that are done, and their total. That only notes them, so it is cheap."""

    def __init__(self, label: str) -> None:
        self.label = one_line(label, 40)
        self.source: Callable[[], Status] | None = None
        """Knows more than the counts. It is called from another thread."""
        self.time_share: Callable[[], float | None] = lambda: None
        """That of the status, which is too slow to make at every result."""
        self._started, self._total = time.monotonic(), 0
        self._pace: Pace | None = None

    def __call__(self, done: int, total: int) -> None:
        self._pace, self._total = self._pace or Pace(done), total
        self._pace.advance(done)

    def status(self) -> Status:
        if source := self.source:
            with suppress(ValueError):  # An interrupt can leave it with half a replication.
                return source()
        pace, elapsed = self._pace or Pace(0), time.monotonic() - self._started
        return Status(pace.done, self._total, elapsed, pace.time_left(self._total))


class _Lines(Display):
    def __init__(self, label: str) -> None:
        super().__init__(label)
        self._spoke, self._share = self._started, 0

    def __call__(self, done: int, total: int) -> None:
        super().__call__(done, total)
        used, now = self.time_share(), time.monotonic()
        share = _LINES_PER_RUN * done // max(total, 1) if used is None else int(_LINES_PER_RUN * used)
        if share != self._share or now - self._spoke > _LONGEST_SILENCE:
            self._share, self._spoke = share, now
            print(_line(self.label, self.status()), file=sys.stderr, flush=True)


def _line(label: str, status: Status) -> str:
    counts = ", ".join([f"{label}: {status.work} after {status.elapsed:.0f} s", *status.outlook])
    return one_line(f"{counts}. {status.leader}" if status.leader else counts, _LONGEST_LINE)


def _counts(status: Status) -> str:
    return ", ".join([f"{status.work} in {duration(status.elapsed)}", *status.outlook])


@contextmanager
def show_progress(label: str) -> Iterator[Display]:
    if "IPython" not in sys.modules and not sys.stderr.isatty():
        yield _Lines(label)
        return
    from rich.console import Console

    # What the user prints passes through this console, and must stay as it is.
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    if not console.is_jupyter and (console.is_dumb_terminal or not sys.stderr.isatty()):
        yield _Lines(label)
        return
    display = Display(label)
    with _in_notebook(display) if console.is_jupyter else _on_terminal(display, console):
        yield display


@contextmanager
def _on_terminal(display: Display, console: Any) -> Iterator[None]:
    from rich.cells import cell_len
    from rich.console import Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    def draw() -> Group:
        status, width = display.status(), console.width - 1
        counts = _counts(status)
        first = Text(f"{display.label} " * (cell_len(display.label) + len(counts) < width))
        if (room := min(width - first.cell_len - len(counts) - 1, _WIDEST_BAR)) >= _NARROWEST_BAR:
            bar = ProgressBar(1 if status.total else None, status.share, room)
            first.append_tokens((part.text, part.style) for part in console.render(bar))
            first.append(" ")
        lines = [first.append(counts), *([Text(one_line(status.leader, width))] if status.leader else [])]
        for line in lines:
            line.truncate(width, overflow="crop")
        return Group(*lines)

    # Redrawing erases two lines, so what is printed to the same terminal must go above them.
    with Live(
        console=console,
        get_renderable=draw,
        refresh_per_second=1 / _REDRAW_SECONDS,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ):
        yield


@contextmanager
def _in_notebook(display: Display) -> Iterator[None]:
    from IPython.display import display as show

    def contents(ended: bool = False) -> dict[str, str]:
        status = display.status()._replace(time_left=None) if ended else display.status()
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        html = (
            f'<div class="tex2jax_ignore mathjax_ignore">{escape(display.label)} '
            f'<progress value="{status.share:.3f}"></progress> {_counts(status)}'
            f"<br>{escape(one_line(status.leader, _LONGEST_IN_NOTEBOOK))}</div>"
        )
        return {"text/html": html, "text/plain": _line(display.label, status)}

    def update(ended: bool = False) -> float:
        handle.update(contents(ended), raw=True)
        return 4 * _REDRAW_SECONDS

    handle = show(contents(), raw=True, display_id=True)
    try:
        with repeating(update, _REDRAW_SECONDS):
            yield
    finally:
        update(ended=True)


@contextmanager
def repeating(action: Callable[[], float], first_wait: float) -> Iterator[None]:
    """Call `action` from another thread, since a replication in this one may take hours.

    It returns the seconds to wait before its next call.
    """
    ended = threading.Event()

    def repeat() -> None:
        wait = first_wait
        while not ended.wait(wait):
            wait = action()

    thread = threading.Thread(target=repeat, name="simopt progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()

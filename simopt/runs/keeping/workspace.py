"""The folder, the store and the progress display that a run or a study holds while it works."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from simopt.engine.drive import Resources
from simopt.engine.lock import claim
from simopt.engine.signals import Terminated, undisturbed
from simopt.engine.store import FILE_NAME, Store
from simopt.engine.workers.model_log import LOG_NAME
from simopt.errors import InputError
from simopt.methods.base import SINGLE_RUNS
from simopt.runs.keeping.folder import make_folder, versions, write_result
from simopt.runs.result import Result
from simopt.runs.watching.progress import show_progress
from simopt.runs.watching.watch import Callback, CallbackFailed, Watch

PageWriter = Callable[[Path, Watch, Callable[[], Result], bool], AbstractContextManager[Callable[[], None]]]
"""Keeps a page in a run's folder up to date, from its watch and its result so far; and may say where."""


@dataclass(frozen=True, kw_only=True)
class Execution(Resources):
    """How work is carried out. What decides its results belongs in `RunArguments`."""

    progress: bool = False
    accept_changed_source: bool = False
    callback: Callback | None = None
    page: PageWriter | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.callback is None or callable(self.callback)):
            raise InputError(f"callback must be a function of one argument, not {self.callback!r:.80}.")


class Workspace:
    """Claims the folder `out` until it is closed. Without a folder, the store is kept in memory.

    `about` goes into the summary, `label` names the progress bar, and `file` says where the experiment came
    from, for `simopt replay`.
    """

    def __init__(
        self,
        out: str | Path | None,
        about: Mapping[str, Any],
        execution: Execution,
        label: str = "",
        file: Mapping[str, Any] | None = None,
    ) -> None:
        self._given = folder = None if out is None else Path(out)
        self._absolute = folder and folder.absolute()
        self.execution = replace(execution, log=self._absolute and self._absolute / LOG_NAME)
        self.about, self._file = about, file
        self._recorded = False
        with ExitStack() as stack:
            self.progress = stack.enter_context(show_progress(label)) if execution.progress else None
            if folder is not None:
                make_folder(folder)
                stack.callback(claim(folder).close)
            self.store = stack.enter_context(Store(folder and folder / FILE_NAME))
            if (kind := (self.store.meta("about") or about)["study"]) != about["study"]:
                raise InputError(
                    f"{folder} holds a study of the kind {kind}, not {about['study']}. "
                    "Use another folder (--out)."
                )
            began = self.store.meta("first_version") or (self.store.meta("versions") or versions())["simopt"]
            self.first_version: str = began
            self.close = stack.pop_all().close

    @property
    def folder(self) -> Path | None:
        """As it was given, unless the working folder has changed since."""
        with suppress(OSError):
            if self._given and self._given.absolute() == self._absolute:
                return self._given
        return self._absolute

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def record(self) -> None:
        """Note in the store what is being run, once it is certain that the store belongs to it."""
        self.store.set_meta(about=dict(self.about), file=self._file, versions=versions())
        self.store.set_meta(first_version=self.first_version)
        self._recorded = True

    def save(self, result: Result) -> Result:
        """`result` with its summary completed, and written to the folder if there is one."""
        return write_result(self.folder, self.about, result)

    @contextmanager
    def on_interrupt(self, save_unfinished: Callable[[str], Result]) -> Iterator[None]:
        """After Ctrl-C, SIGTERM or a callback's error inside, call `save_unfinished` with the stop reason.

        The exception goes on, with what that returned as its `result`.
        """

        def save(stop: BaseException) -> None:
            if self._recorded and (self.folder or self.about["study"] in SINGLE_RUNS):
                reason = "terminated" if isinstance(stop, Terminated) else "interrupted"
                try:
                    with undisturbed():
                        vars(stop)["result"] = save_unfinished(reason)
                except Exception as error:  # In its place, a script's `except Exception` would go on.
                    print(f"The result so far could not be saved: {error}", file=sys.stderr)

        try:
            yield
        except KeyboardInterrupt as interrupt:
            save(interrupt)
            raise
        except CallbackFailed as failure:
            save(failure.error)
            raise

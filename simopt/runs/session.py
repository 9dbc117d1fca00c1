"""A study's hold on its folder, its store and its workers."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simopt.engine.database import claim
from simopt.engine.drive import Progress, Resources, drive
from simopt.engine.loop import Run
from simopt.engine.signals import Terminated, terminable
from simopt.engine.store import FILE_NAME, Store
from simopt.engine.workers import Lost, one_thread
from simopt.errors import InputError, RunError, SimoptError
from simopt.plugins.fingerprint import digest
from simopt.runs.continuity import adopt, continuity_warnings
from simopt.runs.findings import Findings
from simopt.runs.folder import full_summary, make_folder, versions, write_findings, write_replications
from simopt.runs.plan import Plan
from simopt.runs.replications import replication_table
from simopt.runs.result import Result, unfinished
from simopt.runs.summary import run_findings, unfinished_findings


class Cell(NamedTuple):
    """A part of a study that can be computed alone. `key` is JSON of all that decides its JSON result."""

    key: Any
    function: Callable[..., Any]
    args: tuple[Any, ...] = ()


class Session:
    def __init__(
        self,
        folder: Path | None,
        about: Mapping[str, Any],
        resources: Resources | None = None,
        progress: Progress | None = None,
        accept_changed_source: bool = False,
        file: Mapping[str, Any] | None = None,
    ) -> None:
        """`about` goes into the summary. `file` says where the experiment came from, for `simopt replay`."""
        self.folder, self._about, self._file = folder, about, file
        self._resources, self._progress = resources or Resources(), progress
        self._accept_changed_source = accept_changed_source
        self._run: Run | None = None
        self._warnings: tuple[str, ...] = ()
        self._adopted = False
        with ExitStack() as stack:
            if folder is not None:
                make_folder(folder)
                stack.callback(claim(folder).close)
            self.store = stack.enter_context(Store(folder and folder / FILE_NAME))
            self._check_kind()
            self.close = stack.pop_all().close

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_kind(self) -> None:
        stored = (self.store.meta("about") or self._about)["study"]
        if stored != self._about["study"]:
            raise InputError(
                f"{self.folder} holds a study of the kind {stored}, not {self._about['study']}. "
                "Use another folder (--out)."
            )

    def _record(self) -> None:
        self.store.set_meta(about=dict(self._about), file=self._file, versions=versions())
        self._adopted = True

    def conduct(self, study: Callable[["Session"], Findings]) -> Result:
        """Run `study` and write what it finds; after Ctrl-C or SIGTERM, how far it got."""
        with terminable():
            try:
                return self.conclude(study(self))
            except KeyboardInterrupt as interrupt:
                if self.folder and self._adopted:
                    self.conclude(
                        self.so_far("terminated" if isinstance(interrupt, Terminated) else "interrupted")
                    )
                raise
            except RunError:
                if self.folder and self._run and self._run.faults and not self._run.history.samples:
                    self.conclude(self.so_far("failed"))
                raise

    def so_far(self, stop_reason: str) -> Findings:
        if self._run is None:
            return unfinished(self.store, stop_reason)
        return unfinished_findings(self.store, stop_reason, self._run.history)

    def conclude(self, findings: Findings) -> Result:
        variables = list(self._run.problem.space.names) if self._run else None
        if self.folder is None:
            result = Result(full_summary(self._about, findings), findings.tables, findings.model)
            if variables:
                result.history = replication_table(self.store, variables)
            return result
        if variables:
            write_replications(self.folder, self.store, variables)
        summary = write_findings(self.folder, self._about, findings)
        return Result(summary, findings.tables, findings.model, self.folder)

    def begin(self, plan: Plan) -> Run:
        """Start or resume the folder's one run."""
        adopt(self.store, plan, self._accept_changed_source)
        self._run, self._warnings = plan.begin(self.store), plan.warnings
        self._record()
        return self._run

    def findings(self) -> Findings:
        """Of the run that `begin` started, once it has its answer."""
        assert self._run
        assert self._run.answer
        with one_thread():
            found = run_findings(self.store, self._run.history, self._run.answer, self._run.faults)
        found.warnings += [*self._warnings, *continuity_warnings(self.store)]
        return found

    def solve(self, plan: Plan) -> Findings:
        drive(self.begin(plan), plan.simulator, self._resources, plan.timeout, self._progress)
        return self.findings()

    def compute(self, cells: Sequence[Cell]) -> list[Any]:
        """Each cell's result, from the store where it is there and otherwise from the workers."""
        self._record()
        keys = [digest([versions()["simopt"], cell.key]) for cell in cells]
        first_with_key = dict(zip(reversed(keys), reversed(cells), strict=True))
        missing = [key for key in dict.fromkeys(keys) if not self.store.cell(key)[0]]
        job = _CellJob([first_with_key[key] for key in missing])
        with self._resources.workers(job) as workers:
            for done, (position, result) in enumerate(workers.run(range(len(missing))), 1):
                if isinstance(result, Lost):
                    raise RunError(
                        f"{result.message} Finished parts are stored: run the same command to resume."
                    )
                if isinstance(result, SimoptError):
                    raise result
                self.store.add_cell(missing[position], result)
                if self._progress:
                    self._progress(len(cells) - len(missing) + done, len(cells))
        return [self.store.cell(key)[1] for key in keys]


@dataclass(frozen=True)
class _CellJob:
    cells: list[Cell]

    def __call__(self, position: int) -> str | SimoptError:
        _, function, args = self.cells[position]
        try:
            return json.dumps(function(*args), default=_from_numpy)
        except SimoptError as error:
            return error


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A cell's result must be JSON, which {type(value).__name__} is not.")

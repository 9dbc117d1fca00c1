"""Ask and tell, for a simulation that runs elsewhere."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from simopt.api.functions import finalize
from simopt.api.keywords import planned
from simopt.engine.records import Outcome, Replication
from simopt.engine.replicate import ResultReader, storable
from simopt.engine.streams import generator
from simopt.engine.workers import one_thread
from simopt.errors import InputError, unknown, warn
from simopt.methods.base import GOALS, Goal, Method
from simopt.plugins.registry import registry
from simopt.problem.definition import MAX_BUDGET, whole_number
from simopt.problem.objectives import Formulas, stated_objectives
from simopt.problem.space import InputConstraint, Point
from simopt.runs.defining.arguments import shared_keywords
from simopt.runs.keeping.workspace import Execution, Workspace
from simopt.runs.result import Result
from simopt.runs.stored_run import StoredRun


@dataclass(frozen=True)
class Trial:
    """One replication to run: simulate `x`, drawing from `rng` or seeding your generator with `seed`."""

    id: int
    x: dict[str, Any]
    seed: int
    _entropy: int = field(repr=False)
    _point: Point | None = field(default=None, repr=False)

    @property
    def rng(self) -> np.random.Generator:
        """A new generator at the start of this replication's stream."""
        return generator(self._entropy)


class Optimizer:
    """`optimize` turned inside out: you run the replications. With `study="emulate"`, `emulate` likewise.

    The arguments are those of `optimize`, or with several objectives in `minimize` and `maximize` those of
    `pareto`. With `out`, everything told is stored at once, and the same arguments pick the run up again in
    another process, days later.
    """

    def __init__(
        self,
        space: Mapping[str, Any],
        *,
        budget: int | None = None,
        seed: int = 0,
        method: str | type[Method] = "auto",
        study: Goal = "optimize",
        minimize: Formulas = (),
        maximize: bool | Formulas = False,
        deterministic: bool = False,
        output: str | None = None,
        constraints: Iterable[InputConstraint] = (),
        output_constraints: Iterable[str] = (),
        start: Mapping[str, Any] | None = None,
        warm_start: Any = None,
        baseline: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        common_random_numbers: bool | None = None,
        retries: int = 0,
        concurrency: int | None = None,
        out: str | Path | None = None,
        **method_options: Any,
    ) -> None:
        keywords = {key: value for key, value in locals().items() if key not in ("self", "study", "out")}
        if study not in GOALS:
            raise unknown("study", study, GOALS)
        listed = isinstance(maximize, str | list | tuple | Mapping)
        is_known = not isinstance(method, str) or study in registry().goals_of(method)
        is_option = is_known and not shared_keywords(method, study, {}, minimize=None)
        if (
            study == "optimize"
            and len(stated_objectives(() if is_option else minimize, maximize if listed else ())) > 1
        ):
            study = "pareto"
        if "time_limit" in method_options and shared_keywords(method, study, {}, time_limit=None):
            raise InputError(
                "Optimizer takes no time_limit, since you decide when its trials run. Give a budget, and "
                "call finish() when time gets short."
            )
        plan, _ = planned(study, keywords)
        plan = replace(plan, seeded=common_random_numbers is None or bool(common_random_numbers))
        self._read = ResultReader.of(plan.problem)
        self._workspace = Workspace(out, {"study": study}, Execution())
        self._result: Result | None = None
        self._closed = self._warned = False
        try:
            self._stored = StoredRun(plan, self._workspace)
        except BaseException:
            self.close()
            raise
        self._run, store = self._stored.run, self._workspace.store
        # A store without this record was written by `ask()` alone, which gives all that is waiting.
        given = store.meta("given")
        self._given = set(store.handed_out() if given is None else given)

    def ask(self, n: int | None = None) -> list[Trial]:
        """Trials to run. They may be run at the same time and told in any order.

        Without `n`: all that the method is waiting for, also those given before; none once it has finished.
        With `n`: up to `n` that were never given before, in this process or another. If there are fewer,
        `status` says why.
        """
        if n is not None:
            n = whole_number("The number of trials", n, 0, MAX_BUDGET)
        waiting, as_dict = self._waiting(), self._run.problem.space.as_dict
        out = self._given.intersection(each.id for each in waiting)
        chosen = waiting if n is None else [each for each in waiting if each.id not in out][:n]
        if n and len(chosen) < n and self._run.history.remaining > 0 and waiting:
            self._warn_if_outnumbered(len(out) + n)
        if chosen:
            self._run.hand_out()
        if any(each.id not in out for each in chosen):
            self._given = out.union(each.id for each in chosen)
            self._workspace.store.set_meta(given=sorted(self._given))
        return [Trial(each.id, as_dict(each.point), each.seed, each.entropy, each.point) for each in chosen]

    def _warn_if_outnumbered(self, wanted: int) -> None:
        if wanted > (concurrency := self._run.problem.concurrency) and not self._warned:
            self._warned = True
            warn(
                f"You asked to have {wanted} trials out at once, but this run plans for {concurrency}, so it "
                f"gave fewer. Start a run with concurrency={wanted} to keep so many going."
            )

    @property
    def finished(self) -> bool:
        """Whether the method has its answer, so that no trial is out and none will follow."""
        return not self._waiting()

    @property
    def status(self) -> str:
        """In a sentence, how many trials `ask(n)` can give now, or else what must happen first."""
        waiting = [each.id for each in self._waiting()]
        if not waiting:
            return "The run has finished. Call result()."
        if ready := len(set(waiting) - self._given):
            return f"Trials ready to be given: {ready}. Trials out: {len(waiting) - ready}."
        if self._run.history.remaining <= 0:
            return f"The whole budget has been given out. Tell the trials that are still out: {len(waiting)}."
        return (
            f"No more can be given before trial {min(waiting)} is told: the method takes in results in "
            f"the order given. Trials out: {len(waiting)}, which ask() lists. Tell a lost one with an error."
        )

    def tell(self, trial: Trial | int, result: Any = None, *, error: str | None = None) -> None:
        """Report what a trial (or its id) gave, as a simulator would return it, or the `error` it met."""
        id_ = trial.id if isinstance(trial, Trial) else trial
        if not self._run.awaited(id_):
            self._waiting()
        if self._closed or not (awaited := self._run.awaited(id_)):
            raise InputError(
                f"No trial {id_!r} is waiting: it was told already, or never given. See ask(). "
                "If simopt 0.1.0 gave it, tell it with that version before you ask again."
            )
        if isinstance(trial, Trial) and (
            trial.seed != awaited.seed or trial._point not in (None, awaited.point)
        ):
            raise InputError(f"{trial} is of another run, in which its id meant other settings. See ask().")
        if isinstance(trial, Trial) and error is None:
            self._warn_if_edited(trial, self._run.problem.space.as_dict(awaited.point))
        if error is None:
            outcome = self._read(result, point=awaited.point)
        else:
            outcome = Outcome(None, fault="reported", error=storable(str(error)))
        if outcome.fault == "bad result":
            raise InputError(f"{outcome.error} Nothing was recorded: tell this trial again.")
        try:
            self._run.hand_out()
            self._run.tell(id_, outcome)
        finally:
            self._workspace.store.flush()

    def _warn_if_edited(self, trial: Trial, asked: dict[str, Any]) -> None:
        """It is not refused, since a program may change `x` for its own use, such as into other units."""
        for name, value in asked.items():
            if not np.array_equal(trial.x.get(name, value), value):
                self._stored.warn(
                    "edited_trial",
                    f"A trial's {name} was changed, but its result counts for the settings asked for. "
                    "If it really ran at others, the answer may be wrong. Give such a variable a step, or "
                    "choices that can be set.",
                )

    def finish(self) -> None:
        """End the search. After the trials that are waiting now, `ask` gives only those that confirm."""
        if self._waiting():
            self._run.hand_out()
            self._stored.deadline.finish.make()

    def result(self) -> Result:
        """The answer, or before the end the best so far. At the end it also frees the folder."""
        if self._result:
            return self._result
        if self._waiting():
            return finalize(self._stored.save_unfinished("unfinished"))
        self._result = finalize(self._stored.save())
        self.close()
        return self._result

    def _waiting(self) -> list[Replication]:
        if self._result:
            return []
        if self._closed:
            raise InputError("This optimiser is closed. Make a new one with the same arguments to resume.")
        with one_thread():
            return self._run.ask()

    def close(self) -> None:
        """Free the folder for another process."""
        self._closed = True
        self._workspace.close()

    def __enter__(self) -> "Optimizer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

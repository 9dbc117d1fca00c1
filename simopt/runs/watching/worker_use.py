"""Tells the user when workers will stand idle, and how busy they were."""

from collections.abc import Mapping
from typing import Any

from simopt.engine.usage import Usage
from simopt.engine.workers.placement import MAX_JOBS
from simopt.errors import warn
from simopt.problem.definition import MAX_CONCURRENCY
from simopt.runs.plan import Plan

_SPARE_WORKERS = 1.25
"""A plan keeps this many times the workers busy that it was made for, since its lag is longer than that."""
_NOISY_STEP = 4
"""About the fewest replications that a step gives each point of a noisy simulator."""


class IdleWarning:
    """Warns that there are more workers than `plan` can feed, and again whenever a cluster has doubled.

    It also warns of a plan for several that has only one, unless their number `can_grow`.
    """

    def __init__(self, plan: Plan, can_grow: bool) -> None:
        self._plan, self._can_grow, self._warned_of = plan, can_grow, 0

    def __call__(self, usage: Usage) -> None:
        if usage.workers >= max(1, 2 * self._warned_of) and (message := self._message(usage)):
            self._warned_of = usage.workers
            warn(message)

    def _message(self, usage: Usage) -> str | None:
        problem, method, workers = self._plan.problem, self._plan.method, usage.workers
        if workers == 1:
            if self._can_grow or (planned := problem.concurrency) == 1:
                return None
            jobs = min(planned, MAX_JOBS)
            return (
                f"The method plans for {planned} workers, but there is only one: concurrency starts none. "
                f"To start them, add --jobs {jobs} (in Python, n_jobs={jobs})."
            )
        useful = min(workers, problem.budget, MAX_CONCURRENCY)
        flag = f"--concurrency {useful} (in Python, concurrency={useful})"
        if method.uses_concurrency:
            step = (getattr(method, "batch_size", None) or 1) * (1 if problem.deterministic else _NOISY_STEP)
            if useful <= max(_SPARE_WORKERS * problem.concurrency, step):
                return None
            return (
                f"There are {workers} workers, but the method plans for {problem.concurrency}, so they will "
                f"often be idle. To keep them busy, start a new run with {flag}."
            )
        # What any other method keeps going shows only in its steps.
        if len(usage.under_way) < 3 or 2 * (widest := max(usage.under_way)) > workers:
            return None
        found = (
            f"There are {workers} workers, but the method {method.name} keeps only {widest} of them busy "
            "at a time."
        )
        if method.uses_concurrency is None and problem.concurrency < useful:
            return f"{found} If it can plan for more, start a new run with {flag}."
        return f"{found} Use fewer workers, or the method auto with {flag}."


def worker_summary(earlier: Mapping[str, Any] | None, usage: Usage) -> dict[str, Any] | None:
    """The summary's `workers`: `usage` added to that of the run's earlier starts, if it had several."""
    if usage.most_workers < 2 or not usage.worker_seconds:
        return dict(earlier) if earlier else None
    earlier = earlier or {"count": 0, "busy_seconds": 0.0, "worker_seconds": 0.0}
    busy = earlier["busy_seconds"] + usage.busy_seconds
    there = earlier["worker_seconds"] + usage.worker_seconds
    count = max(earlier["count"], usage.most_workers)
    return {"count": count, "busy": min(busy / there, 1.0), "busy_seconds": busy, "worker_seconds": there}


def busy_text(summary: Mapping[str, Any]) -> str | None:
    """Such as "32, busy 84% of the time"; None for a run on one worker."""
    workers = summary.get("workers")
    return workers and f"{workers['count']:,}, busy {workers['busy']:.0%} of the time"

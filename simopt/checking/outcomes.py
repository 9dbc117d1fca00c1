"""What a few replications of a simulator show, with the remedy for each fault."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from simopt.checking.probe import ProbeResult
from simopt.engine.wide_outputs import SameEntries
from simopt.errors import InputError
from simopt.findings.settings_text import settings_text
from simopt.problem.definition import Problem
from simopt.problem.entries import split
from simopt.problem.question import Question, budget_warnings
from simopt.problem.simulator import seed_from_entropy
from simopt.problem.space import Point
from simopt.runs.keeping.seeding import seeding_remedy

Status = Literal["ok", "warning", "failed"]
Pair = tuple[ProbeResult, ProbeResult]

_MARGIN = 28


class CheckOutcome(NamedTuple):
    """The outcome of one check: its name, its status and a message for the user."""

    name: str
    status: Status
    message: str
    detail: str = ""
    """A traceback or a list of lines, shown as it is."""

    def __str__(self) -> str:
        label = f"{self.status:<9}{self.name}".ljust(_MARGIN)
        text = textwrap.fill(self.message, 100, initial_indent=label, subsequent_indent=" " * _MARGIN)
        return f"{text}\n\n{self.detail.rstrip()}\n" if self.detail else text


def failures(probes: Sequence[ProbeResult], problem: Problem) -> CheckOutcome:
    failed = [probe for probe in probes if probe.outcome.outputs is None]
    if not failed:
        points = len({probe.point for probe in probes})
        return CheckOutcome(
            "replications", "ok", f"All {len(probes)} ran, at {points} point{'s' * (points > 1)}."
        )
    # A run goes on past failures in part of the space, but a malformed result is always a mistake.
    malformed = [probe for probe in failed if probe.outcome.fault == "bad result"]
    first = (malformed or failed)[0]
    return CheckOutcome(
        "replications",
        "failed" if malformed or len(failed) == len(probes) else "warning",
        f"{len(failed)} of {len(probes)} failed. At {_settings(first.point, problem)} with seed "
        f"{seed_from_entropy(first.entropy)}: {'' if first.outcome.traceback else first.outcome.error}",
        first.outcome.traceback or "",
    )


def outputs(probes: Sequence[ProbeResult], problem: Problem) -> CheckOutcome:
    good = [probe for probe in probes if probe.outcome.outputs is not None]
    seen = defaultdict(list)
    for probe in good:
        for name, kind in probe.types.items():
            entries = (probe.outcome.listed or {}).get(name)
            seen[name].append(f"{kind} of {len(entries.names):,} entries" if entries else kind)
    same = SameEntries()
    try:
        for probe in probes:
            same.checked(probe.outcome._replace(outputs=dict(probe.outcome.outputs or {})))
    except InputError as error:
        return CheckOutcome("outputs", "failed", str(error))
    listed = ", ".join(f"{name} ({' or '.join(dict.fromkeys(kinds))})" for name, kinds in seen.items())
    message = f"{listed}. The objective is {problem.output or _needed(good[0], problem)[0]}."
    if len(problem.objectives) > 1:
        message = f"{listed}. The objectives are {'; '.join(o.measure.text for o in problem.objectives)}."
    if problem.cases.cells:  # It seeks no best plan.
        message = f"{listed}."
    if patchy := [name for name, kinds in seen.items() if len(kinds) < len(good)]:
        return CheckOutcome("outputs", "warning", f"{message} Some replications lack {', '.join(patchy)}.")
    return CheckOutcome("outputs", "ok", message)


def same_seed(repeats: Sequence[Pair], across_processes: Pair | None, problem: Problem) -> CheckOutcome:
    """`across_processes` is the same first call made in two processes, which shows the likely cause."""
    needed = _needed(repeats[0][0], problem)
    within = [name for pair in repeats for name in _differing(*pair)]
    across = _differing(*across_processes) if across_processes else []
    if not within and not across:
        where = ", also in a new process" if across_processes else ""
        return CheckOutcome("same seed", "ok", f"The outputs repeat{where}.")
    changed = list(dict.fromkeys([*within, *across]))
    if not set(changed) & set(needed):
        return CheckOutcome("same seed", "warning", f"The objective repeats, but not {_named(changed)}.")
    kept = "keeps something between calls, such as a generator or a list made outside the function"
    unseeded = "draws from an unseeded generator, such as default_rng() or Random(), or reads the clock"
    if not set(within) & set(needed):
        cause = "differs from process to process, as when it loops over a set of texts or draws on import"
    elif not across_processes:
        cause = f"{unseeded}; or it {kept}"
    else:
        cause = unseeded if set(across) & set(needed) else kept
    return CheckOutcome(
        "same seed",
        "failed",
        f"The same seed gave different values of {_named(changed)}, so no run could be repeated. "
        f"It seems that the simulator {cause}. {seeding_remedy()} "
        "A program must use the seed that it is given.",
    )


def different_seeds(probes: Sequence[ProbeResult], problem: Problem) -> CheckOutcome | None:
    values = defaultdict(list)
    for probe in probes:
        if (found := probe.outcome.outputs) is not None:
            values[probe.point].append(tuple(found[name] for name in _needed(probe, problem)))
    if max(map(len, values.values())) < 2:
        return None
    varies = any(len(set(results)) > 1 for results in values.values())
    if varies and problem.deterministic:
        message = "The results differ, though the simulator is declared deterministic. Drop deterministic."
        return CheckOutcome("different seeds", "failed", message)
    if not varies and not problem.deterministic:
        message = (
            "Every seed gave the same result. If the simulator fixes a seed of its own, remove that. "
            f"{seeding_remedy()} If it has no randomness, set deterministic = true, which saves calls."
        )
        return CheckOutcome("different seeds", "failed", message)
    return CheckOutcome(
        "different seeds", "ok", "The results differ." if varies else "Deterministic, as declared."
    )


def global_generators(probes: Sequence[ProbeResult]) -> CheckOutcome:
    used = sorted({name for probe in probes for name in probe.global_generators})
    if not used:
        return CheckOutcome("global generators", "ok", "Neither random nor numpy.random is used.")
    return CheckOutcome(
        "global generators",
        "warning",
        f"The simulator uses the global {' and '.join(used)}. simopt reseeds it for each replication, so "
        "that works. Streams from rng.spawn are safer, and keep different settings in step.",
    )


def vectorized(alone: Sequence[ProbeResult], together: Sequence[ProbeResult]) -> CheckOutcome:
    if failed := [b for a, b in zip(alone, together, strict=True) if a.outcome.outputs and b.outcome.error]:
        message = f"A call with {len(together)} generators failed: {failed[0].outcome.error}"
        return CheckOutcome("vectorised", "failed", message, failed[0].outcome.traceback or "")
    if any(_differing(a, b, tolerance=1e-9) for a, b in zip(alone, together, strict=True)):
        message = (
            "A replication's result depends on the others in its call, which spoils replay and common random "
            "numbers. Draw each replication from its own generator."
        )
        return CheckOutcome("vectorised", "warning", message)
    return CheckOutcome("vectorised", "ok", "A replication gives the same alone as among others.")


def common_random_numbers(
    here: Sequence[ProbeResult], near: Sequence[ProbeResult], problem: Problem
) -> CheckOutcome | None:
    """The gain is (var A + var B) / var(A - B), for A and B on the same seeds."""
    name = _needed(here[0], problem)[0]
    pairs = [(a.outcome.outputs, b.outcome.outputs) for a, b in zip(here, near, strict=False)]
    values = np.array([(a[name], b[name]) for a, b in pairs if a and b and name in a and name in b])
    if len(values) < 3 or not np.ptp(values, axis=0).any():
        return None
    apart, paired = values.var(axis=0).sum(), np.var(values[:, 0] - values[:, 1])
    if paired < apart / 1000:
        effect = "remove nearly all the noise when comparing"
    elif paired < apart / 1.5:
        effect = f"save a factor of about {_rounded(apart / paired)} in replications when comparing"
    else:
        effect = "help little when comparing"
    message = (
        f"Common random numbers {effect} ({_settings(here[0].point, problem)}) with "
        f"({_settings(near[0].point, problem)}), judged on {len(values)} seeds."
    )
    if paired >= apart / 1.5:
        message += " A stream for each source of randomness, from rng.spawn, often helps."
    return CheckOutcome("common numbers", "ok", message)


def time(probes: Sequence[ProbeResult], budget: int, timeout: float | None) -> CheckOutcome:
    seconds = [probe.outcome.seconds for probe in probes]
    mean = float(np.mean(seconds))
    message = f"A replication takes {_duration(mean)}."
    if budget:
        message += (
            f" The budget of {budget:,} will take about {_duration(mean * budget)} on one worker, "
            "plus the method's own time."
        )
    if timeout and max(seconds) > timeout / 2:
        message += (
            f" The slowest took {_duration(max(seconds))}: the timeout of {timeout:g} s may be too short."
        )
        return CheckOutcome("time", "warning", message)
    return CheckOutcome("time", "ok", message)


def limits(problem: Problem) -> CheckOutcome | None:
    warnings = budget_warnings(problem)
    return CheckOutcome("limits", "warning", " ".join(warnings)) if warnings else None


def _needed(probe: ProbeResult, problem: Problem) -> list[str]:
    """The outputs that the objective uses, then those of the limits. If they use none, every output."""
    outputs = probe.outcome.outputs or {}
    return Question.of(problem).given(outputs).needed(outputs) or list(outputs)


def _named(outputs: list[str]) -> str:
    return ", ".join(dict.fromkeys(split(name)[0] for name in outputs))


def _differing(first: ProbeResult, second: ProbeResult, tolerance: float = 0.0) -> list[str]:
    a, b = first.outcome.outputs or {}, second.outcome.outputs or {}
    return [
        name
        for name in a | b
        if not np.isclose(a.get(name, np.nan), b.get(name, np.nan), rtol=tolerance, atol=0, equal_nan=True)
    ]


def _settings(point: Point, problem: Problem) -> str:
    return settings_text(problem.space.as_dict(point))


def _rounded(number: float) -> str:
    return f"{number:.1f}" if number < 10 else f"{number:,.0f}"


def _duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "hours"), (60, "minutes"), (1, "s"), (1e-3, "ms")):
        if seconds >= size:
            return f"{_rounded(seconds / size)} {unit}"
    return f"{seconds * 1e3:.2g} ms"


def printed(output: bytes) -> CheckOutcome | None:
    if not (lines := output.decode(errors="replace").splitlines()):
        return None
    message = "The simulator prints. A run keeps that in model.log in its folder. It ended with:"
    return CheckOutcome("printed", "ok", message, "\n".join(f"    {line[:200]}" for line in lines[-10:]))

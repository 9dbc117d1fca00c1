"""The estimate, interval and warnings for a method's answer, and the sentence that reports it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simopt.analysis.intervals import mean_interval
from simopt.problem.history import History, Sample
from simopt.problem.requests import Answer
from simopt.problem.space import Point, Space
from simopt.problem.variables import Real

NO_FEASIBLE_POINT = "no feasible point"
UNFINISHED = ("interrupted", "terminated", "unfinished")

_NEAR_A_BOUND = 0.002
_REASONS = {
    "budget": "the budget was spent",
    "target": "the target was reached",
    "converged": "the search had converged",
    "space exhausted": "every point had been simulated",
    NO_FEASIBLE_POINT: "no feasible point was found",
    "selected": "one scenario had been selected",
    "all scenarios run": "every scenario had been run",
    "model evaluations spent": "its search on the model had ended",
    "too few results": "too few of them gave a result",
    "max points": "it had reached max_points",
    "interrupted": "it was interrupted",
    "terminated": "it was terminated",
    "failed": "every one of them failed",
}


def summarize_answer(history: History, answer: Answer, goal: str) -> tuple[dict[str, Any], list[str]]:
    """The core of a run's summary, and its warnings."""
    summary: dict[str, Any] = {"replications_used": history.spent, "stop_reason": answer.stop_reason}
    if goal != "optimize":
        return summary, []
    if answer.point is None:
        return summary | {"best": None}, []
    fresh = history.sample("confirm", answer.point)
    best = _estimate(history, answer, answer.point, fresh)
    if not history.problem.output_constraints:
        return summary | {"best": best}, _on_bounds(history.problem.space, answer.point)
    evidence = fresh if fresh.count else history[answer.point]
    best["output_constraints"], doubts, broken = _check_limits(history, evidence)
    if broken:
        return summary | {"best": None, "stop_reason": NO_FEASIBLE_POINT, "rejected": best}, doubts
    return summary | {"best": best}, doubts + _on_bounds(history.problem.space, answer.point)


def _estimate(history: History, answer: Answer, point: Point, fresh: Sample) -> dict[str, Any]:
    searched = history[point]
    mean: float | None
    interval: tuple[float, float] | None
    if fresh.count:
        mean, interval = fresh.mean, mean_interval(fresh.values) if fresh.count > 1 else None
    elif history.problem.deterministic and searched.count:
        mean, interval = searched.mean, (searched.mean, searched.mean)
    else:
        mean = searched.mean if answer.estimate is None and searched.count else answer.estimate
        interval = answer.interval
    x = history.problem.space.as_dict(point)
    return {"x": x, "mean": mean, "interval": interval, "confirmations": fresh.count}


def _check_limits(history: History, sample: Sample) -> tuple[list[dict[str, Any]], list[str], bool]:
    rows, doubts, broken = [], [], False
    for limit in history.problem.output_constraints if sample.count else ():
        values = sample.output(limit.output)
        mean = float(values.mean())
        interval = mean_interval(values) if sample.count > 1 else (mean, mean)
        least, most = sorted(map(limit.excess, interval))
        rows.append({"constraint": str(limit), "mean": mean, "interval": interval, "certain": most <= 0})
        evidence = f"the mean of {limit.output} there is {with_interval(mean, interval)}"
        if least > 0:
            broken = True
            doubts.append(
                f"The most promising point breaks {limit}: {evidence}. Loosen the limit or raise budget."
            )
        elif most > 0:
            doubts.append(f"It is not certain that the answer meets {limit}: {evidence}.")
    return rows, doubts, broken


def _on_bounds(space: Space, point: Point) -> list[str]:
    warnings = []
    for (name, variable), value, unit in zip(
        space.variables.items(), point, space.to_unit([point])[0], strict=True
    ):
        if not isinstance(variable, Real) or variable.size <= 2:
            continue
        first, last = variable.to_unit(variable.from_unit(np.array([0.0, 1.0])))
        if min(unit - first, last - unit) <= (_NEAR_A_BOUND if variable.step is None else 1e-12):
            side = "lower" if unit - first < last - unit else "upper"
            warnings.append(f"{name} = {value:.6g} is on its {side} bound: a better value may lie beyond it.")
    return warnings


def with_interval(mean: float, interval: tuple[float, float] | None) -> str:
    """As many decimals as the interval's width gives meaning to."""
    if interval is None or not 0 < interval[1] - interval[0] < math.inf:
        return f"{mean:.6g}"
    decimals = max(0, 1 - math.floor(math.log10(interval[1] - interval[0])))
    form = f".{decimals}f" if decimals < 8 and abs(mean) < 1e12 else ".6g"
    return f"{mean:{form}} (95% interval {interval[0]:{form}} to {interval[1]:{form}})"


def settings_text(x: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.5g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in x.items()
    )


def headline(summary: Mapping[str, Any]) -> str:
    reason, output, best = summary["stop_reason"], summary["output"] or "output", summary.get("best")
    used = f"{summary['replications_used']:,} of {summary['budget']:,} replications"
    if reason == "unfinished":
        effort = f"The run is unfinished, with {used} stored."
    elif not summary["budget"]:
        effort = "Nothing was simulated: this rests on the given table alone."
    elif reason in _REASONS:
        effort = f"The run used {used} and stopped because {_REASONS[reason]}."
    else:
        effort = f"The run used {used} and stopped ({reason})."
    if summary["study"] != "optimize":
        mse = summary["details"].get("estimated_mse", math.nan)
        quality = f", with an estimated error of {mse**0.5:.2g} (root mean square)" if mse >= 0 else ""
        return f"Modelled the mean {output} from {summary['points']:,} points{quality}. {effort}"
    if best is None:
        return f"There are no settings to recommend. {effort}"
    opening = "Best settings so far" if reason in UNFINISHED else "Best settings"
    if best["mean"] is None:
        return f"{opening}: {settings_text(best['x'])}, not confirmed by simulation. {effort}"
    estimate = with_interval(best["mean"], best["interval"]) + (
        "" if best["interval"] else " (not confirmed)"
    )
    measure = output if summary["deterministic"] else f"mean {output}"
    return f"{opening}: {settings_text(best['x'])}, with {measure} {estimate}. {effort}"

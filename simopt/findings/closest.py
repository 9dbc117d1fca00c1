"""When no settings meet the limits: those that come nearest, and what to loosen."""

import math
from typing import Any

import numpy as np

from simopt.confirmation.evidence import Evidence
from simopt.findings.nearby.neighbors import BLOCKED, Neighbor, Neighborhood
from simopt.findings.nearby.steps import CONTINUOUS_STEP
from simopt.findings.settings_text import joined, listed, setting_text, shortened, wording_of
from simopt.findings.wording import limit_text, number, with_unit
from simopt.magnitudes import deviation
from simopt.problem.definition import Problem
from simopt.problem.space import Point, Space
from simopt.problem.variables import Real

_NEAR_A_BOUND = 0.002
_MOST_REMEDIES, _MOST_LOOSENED = 6, 3


def closest_point(evidence: Evidence) -> Point | None:
    """The simulated point that misses the limits least, each miss counted as a share of its limit."""
    samples = [evidence.history.pooled(sample.point) for sample in evidence.history.samples]
    if not samples or not evidence.limits:
        return None
    total = np.zeros(len(samples))
    for limit in evidence.limits:
        columns = [sample.measure(limit.measure) for sample in samples]
        misses = np.array([limit.miss(limit.measure.estimate(column)) for column in columns])
        # The least of many misses is partly luck, so a point with few replications is held to more.
        spreads = [deviation(column) for column in columns if len(column) > 1] or [0.0]
        if evidence.variation(limit.measure).kind == "share":
            spreads = [deviation(np.concatenate(columns), 0)]
        doubts = np.median(spreads) / np.sqrt([len(column) for column in columns])
        total += np.maximum(misses + doubts, 0) / (abs(limit.bound) or np.abs(misses).mean() or 1.0)
    return samples[min(range(len(samples)), key=lambda i: (total[i], samples[i].loss))].point


def sides_reached(space: Space, point: Point, near: float = _NEAR_A_BOUND) -> dict[str, str]:
    """Each active number on a bound, with "lower" or "upper". `near` is a share of a continuous range."""
    sides = {}
    row, positions = space.flat(point), {j for span in space.permutations.values() for j in span}
    for j, (name, unit) in enumerate(zip(space.names, space.to_unit([point])[0], strict=True)):
        variable = space.variables[name]
        if isinstance(variable, Real) and variable.size > 1 and row[name] is not None and j not in positions:
            first, last = variable.to_unit(variable.from_unit(np.array([0.0, 1.0])))
            if min(unit - first, last - unit) <= (near if variable.step is None else 1e-12):
                sides[name] = "lower" if unit - first < last - unit else "upper"
                # In a rota or a set of shares, 0 is an ordinary value, and nothing lies below it.
                if name not in space.declared and sides[name] == "lower" and variable.low == 0:
                    del sides[name]
    return sides


def remedies(
    evidence: Evidence, point: Point, closest: dict[str, Any], around: Neighborhood | None
) -> list[str]:
    """Sentences on the limits, bounds and constraints that stand in the way."""
    missed = [check for check in closest["output_constraints"] if check["miss"] > 0]
    if not missed or around is None:
        return []
    loosened = list(map(_loosened, _by_limit(missed, evidence.problem)))
    found = [f"To accept it, loosen {listed(shortened(loosened, _MOST_LOOSENED))}."]
    problem, tables = evidence.problem, evidence.problem.space.describe(flat=True)
    summary = {"labels": problem.labels, "variables": problem.space.describe()}
    widen = []
    for name, side in sides_reached(problem.space, point, CONTINUOUS_STEP).items():
        if any(_is_worse(plan, missed) for variable, plan in around.steps if variable == name):
            bound = setting_text(tables[name]["low" if side == "lower" else "high"], tables[name])
            direction = "below" if side == "lower" else "above"
            widen.append(f"{wording_of(name, summary).label} {direction} its {side} bound of {bound}")
    if widen:
        found.append(f"Or allow {', or '.join(shortened(widen, _MOST_REMEDIES))}.")
    blocked = [name for name, plan in around.steps if plan.source == BLOCKED or plan.swapped]
    if blocked:
        names = joined([wording_of(name, summary).label for name in dict.fromkeys(blocked)], _MOST_REMEDIES)
        found.append(f"A constraint on the variables also stops a step in {names}.")
    if all(check["verdict"] != "broken" for check in missed):
        found.append("It is not shown to break a limit, so a larger budget may be enough.")
    return found


def _by_limit(missed: list[dict[str, Any]], problem: Problem) -> list[dict[str, Any]]:
    """For a limit on every entry, only the entry that needs it loosened most, under the name of the whole."""
    limits: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for check in missed:
        if origin := problem.origins.get(check["measure"]):
            check = check | {key: check[key].replace(f"[{origin[1]}]", "") for key in ("constraint", "label")}
            check["measure"] = origin[0]
        limits.setdefault((check["measure"], check["upper"], check["bound"]), []).append(check)
    return [max(own, key=lambda c: abs(c["interval"][c["upper"]] - c["bound"])) for own in limits.values()]


def _loosened(check: dict[str, Any]) -> str:
    """The limit, and the bound at which these replications would show it to be met."""
    end = check["interval"][check["upper"]]
    end = end if math.isfinite(end) else check["mean"]
    step = 10.0 ** (math.floor(math.log10(abs(end - check["bound"]) or 1)) - (2 if check["exact"] else 1))
    rounded = step * (math.ceil if check["upper"] else math.floor)(round(end / step, 9))
    return f"{limit_text(check)} to {with_unit(number(rounded, step), check['unit'])}"


def _is_worse(plan: Neighbor, missed: list[dict[str, Any]]) -> bool:
    """Whether this step from the bound misses a limit by more, as far as anything is known of it."""
    changes = {measure.text: change.mean for measure, change in plan.changes.items()}
    for check in missed:
        further = changes.get(check["measure"], math.nan) * (1 if check["upper"] else -1)
        if not further <= 0.01 * check["miss"]:
            return True
    return False

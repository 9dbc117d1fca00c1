"""The end of a noisy search: its finalists, and their run-off."""

from typing import Any

import numpy as np

from simopt import tuning
from simopt.methods.auto.noisy import NoisySearch
from simopt.methods.run_off import RunOff
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array


def select(search: NoisySearch, budget: int) -> Steps[tuple[Point | None, list[dict[str, Any]]]]:
    """The winner, or None if no point seems feasible, and a table of the finalists."""
    blocks, history, space = search.blocks, search.blocks.history, search.space
    search.update(refit=True)
    points = search.points(_finalists(search, min(tuning.FINALISTS, budget // tuning.FINALIST_REPLICATIONS)))
    blocks.open_block()
    run_off = RunOff(history, blocks.next_stream)
    yield from run_off.simulate(points, max(budget, 0))
    blocks.record(points)
    search.update()
    failed = {*history.failed_points, *search.penalized}
    points = [point for point in points if point not in failed] or search.points(search.known[:1])
    points = [points[i] for i in np.argsort(-search.merit(space.to_unit(points)), kind="stable")]
    winner = None
    if plausible := [point for point in points if _plausible(search, run_off, point)]:
        # A few seeds may all miss a rare loss that the search has seen, so the noise model sets a floor.
        kriged = search.models[0].kriged
        winner = plausible[0]
        if kriged and blocks.problem.objectives[0].measure.level is None:
            winner = run_off.winner(plausible, tuning.OVERRULING_CONFIDENCE, kriged.error_of_difference)
    table = [
        {
            **{f"x.{name}": value for name, value in space.as_dict(point).items()},
            "model_mean": search.estimate(row),
            "sample_mean": history[point].mean if history[point].count else None,
            "replications": history[point].count,
            "selected": point == winner,
        }
        for point, row in zip(points, space.to_unit(points), strict=True)
    ]
    return winner, table


def _finalists(search: NoisySearch, count: int) -> Array:
    """The incumbent, and the most promising simulated points that are not beside one already chosen."""
    known, rows = search.known, [search.incumbent]
    optimistic = search.merit(known) + tuning.FINALIST_OPTIMISM * search.models[0].predict(known)[1]
    spacing = tuning.FINALIST_SPACING if search.space.continuous.any() else 0
    for row in known[np.argsort(-optimistic, kind="stable")]:
        if len(rows) < count and search.encoding.distances(row, np.array(rows)).min() > spacing:
            rows.append(row)
    return np.array(rows)


def _plausible(search: NoisySearch, run_off: RunOff, point: Point) -> bool:
    """Whether the model, or else the fresh replications, put the point within every output constraint."""
    if (fresh := list(run_off.results(point).values())) and (np.mean(fresh, axis=0)[1:] <= 0).all():
        return True
    return all(model.margin(search.space.to_unit([point]))[0] > 0 for model in search.models[1:])

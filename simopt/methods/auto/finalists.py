"""The end of a noisy search: the model's ranking of the best few points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt import tuning
from simopt.confirmation.proposals import propose
from simopt.methods.auto.noisy import NoisySearch
from simopt.methods.base import finalist_row
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array


def select(
    search: NoisySearch, budget: int, confirmations: int | None
) -> Steps[tuple[Point | None, list[dict[str, Any]]]]:
    """The winner, or None if no point seems feasible, and a table of the finalists.

    With several workers, the calls beyond `budget` may already have gone to confirm the winner.
    """
    blocks, history, space = search.blocks, search.blocks.history, search.space
    yield from blocks.wait()
    search.update(refit=True)
    if blocks.pace.concurrent:
        # A whole lag of results has just come in, and no call is left to test where they sent the incumbent.
        reconsider_if_in_doubt(search)
    # The incumbent may never have been simulated, and the simulator may fail there.
    blocks.open_block()
    leader = search.points(search.incumbent[None])
    # If it has failed nowhere so far, a round in which one worker makes sure would be a waste of the others.
    reliable = not search.penalized and not any(history[point].failures for point in blocks.tried)
    if committed := blocks.pace.concurrent and reliable and _feasible(search, search.incumbent[None])[0]:
        yield from blocks.simulate(leader, max(budget, 0), max(budget, 0))
        yield from propose(history, leader[0], history.remaining, confirmations)
        yield from blocks.wait()
    else:
        yield from blocks.simulate(leader, max(budget, 0))
    search.update()
    points = [point for point in leader if point not in {*history.failed_points, *search.penalized}]
    if search.models[1:] and not history.remaining:  # No call is left to try it against the limits.
        points = [point for point in points if history.pooled(point).count]
    points = list(dict.fromkeys(points + search.points(search.known[: tuning.FINALISTS - 1])))
    points = [points[i] for i in np.argsort(-search.merit(space.to_unit(points)), kind="stable")]
    feasible = _feasible(search, space.to_unit(points))
    winner = points[feasible.argmax()] if feasible.any() else None
    if committed and leader[0] not in search.penalized and history.pooled(leader[0]).count:
        winner, points = leader[0], list(dict.fromkeys(leader + points))
    return winner, finalists_table(search, points, winner)


def reconsider_if_in_doubt(search: NoisySearch) -> None:
    """Choose by upper bound, if far less is known of the incumbent than of the simulated point best by it."""
    mean, std = search.models[0].predict(np.vstack([search.incumbent, search.known]))
    surest = np.argmin(mean + tuning.DOUBTFUL_CAUTION * std)
    if std[0] > tuning.DOUBTFUL_RATIO * std[surest]:
        search.caution = tuning.DOUBTFUL_CAUTION
        search.update()


def _feasible(search: NoisySearch, rows: Array) -> NDArray[np.bool_]:
    return np.all([np.ones(len(rows)), *(model.margin(rows) > 0 for model in search.models[1:])], axis=0)


def finalists_table(search: NoisySearch, points: list[Point], winner: Point | None) -> list[dict[str, Any]]:
    history, space = search.blocks.history, search.space
    return [
        finalist_row(history, point, search.estimate(row), point == winner)
        for point, row in zip(points, space.to_unit(points), strict=True)
    ]

"""The choice among the finalists, on fresh seeds that they share."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import stdtrit

from simopt.methods.auto.ledger import Observation
from simopt.methods.auto.noisy import NoisySearch
from simopt.methods.auto.surrogate import Surrogate
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array

_MOST_FINALISTS = 4


def select(search: NoisySearch, budget: int) -> Steps[tuple[Point | None, list[dict[str, Any]]]]:
    """The winner, or None if no point seems feasible, and a table of the finalists."""
    ledger = search.ledger
    search.update(refit=True)
    rows = _finalists(search, min(_MOST_FINALISTS, max(budget // 4, 1)))
    points = search.points(rows)
    before = set(ledger.observations)
    if budget >= len(points):
        ledger.open_block()
        yield from ledger.simulate(points, budget // len(points))
        search.update()
    fresh = {each.point: each for each in ledger.observations if each not in before}
    failed = set(ledger.history.failed_points)
    points = [point for point in points if point not in failed] or search.points(search.known()[:1])
    rows = ledger.problem.space.to_unit(points)
    order = np.argsort(-search.merit(rows), kind="stable")
    ranked = [points[i] for i in order if _plausible(search, rows[i], fresh.get(points[i]))]
    winner = ranked[0] if ranked else None
    for point in ranked[1:]:
        if winner in fresh and point in fresh and _beats(fresh[point], fresh[winner], search.models[0]):
            winner = point
    table = [
        {
            **{f"x.{name}": value for name, value in ledger.problem.space.as_dict(points[i]).items()},
            "model_mean": search.estimate(rows[i]),
            "sample_mean": ledger.history[points[i]].mean if ledger.history[points[i]].count else None,
            "replications": ledger.history[points[i]].count,
            "selected": points[i] == winner,
        }
        for i in order
    ]
    return winner, table


def _finalists(search: NoisySearch, count: int) -> Array:
    """The incumbent, and the most promising simulated points that are not beside one already chosen."""
    known, domain = search.known(), search.domain
    optimism = search.merit(known) + 2 * search.models[0].predict(known)[1]
    rows = [search.incumbent]
    for row in known[np.argsort(-optimism, kind="stable")]:
        gaps = cdist(domain.features(row[None]), domain.features(np.array(rows)))
        if len(rows) < count and gaps.min() > (0.03 if domain.continuous.any() else 0):
            rows.append(row)
    return np.array(rows)


def _plausible(search: NoisySearch, row: Array, fresh: Observation | None) -> bool:
    """Whether the model, or else the fresh replications, put the point within every output constraint."""
    if fresh is not None and fresh.excess == 0:
        return True
    return all(model.margin(row[None])[0] > 0 for model in search.models[1:])


def _beats(rival: Observation, favorite: Observation, model: Surrogate) -> bool:
    """A paired test at 1%, strict enough that only a model that is plainly wrong is overruled."""
    count = min(rival.count, favorite.count)
    if count < 3 or (rival.means[1:] > np.minimum(favorite.means[1:], 0)).any():
        return False
    gains = favorite.outputs[-count:, 0] - rival.outputs[-count:, 0]
    # A few seeds may all miss a rare loss that the search has seen.
    error = max(gains.std(ddof=1) / np.sqrt(count), model.error_of_difference(rival, favorite))
    return bool(gains.mean() > stdtrit(count - 1, 0.99) * error)

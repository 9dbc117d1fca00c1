"""The model that goes with the answer: a plain `Kriging`, which can be saved, plotted and explained."""

from typing import Any

import numpy as np

from simopt.errors import InputError
from simopt.kriging import Kriging
from simopt.methods.auto.surrogate import Surrogate
from simopt.methods.metamodel import Metamodel
from simopt.problem.definition import Problem


def overview(surrogate: Surrogate, problem: Problem) -> Metamodel | None:
    """Kriging of each point's mean, with the noise and the link that the search has learnt.

    None where the points are too few to carry a model.
    """
    observations, space = surrogate.observations, problem.space
    places = {point: i for i, point in enumerate(dict.fromkeys(each.point for each in observations))}
    if len(places) < max(5, space.dimension + 2):
        return None
    owners = np.array([places[each.point] for each in observations])
    counts = np.array([each.count for each in observations])
    shares = counts / np.bincount(owners, counts)[owners]
    means = problem.sign * np.bincount(owners, shares * surrogate.means)
    variances = np.bincount(owners, np.square(shares * surrogate.standard_errors))
    # A logarithm compresses high values, which are the far ones only when minimising.
    link: dict[str, Any] = {} if problem.maximize else {"transform": "log", "offset": surrogate.link.offset}
    kriging = Kriging("matern52", **link)
    try:
        return Metamodel(space, kriging.fit(space.encode(list(places)), means, noise_variance=variances))
    except InputError:
        return None

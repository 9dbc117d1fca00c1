"""The model that goes with the answer: a plain `Kriging`, which can be saved, plotted and explained."""

import numpy as np

from simopt.errors import InputError
from simopt.kriging.cross_validation import log_score
from simopt.kriging.model import Kriging, fit_of, multiplied
from simopt.magnitudes import unit_of
from simopt.problem.definition import Problem
from simopt.surrogates.measures import MeasureModel
from simopt.surrogates.metamodel import Metamodel


def reported_model(model: MeasureModel, problem: Problem) -> Metamodel | None:
    """Kriging of each point's mean, with the noise that the search has learnt, on the best scale.

    None where the points are too few to carry a model, or the objective is a formula of variables.
    """
    if not (surrogate := model.kriged):
        return None
    observations, space = surrogate.observations, problem.space
    places = {point: i for i, point in enumerate(dict.fromkeys(each.point for each in observations))}
    if len(places) < max(5, space.dimension + 2):
        return None
    owners = np.array([places[each.point] for each in observations])
    counts = np.array([each.count for each in observations])
    shares = counts / np.bincount(owners, counts)[owners]
    unit = unit_of(model.means)
    means = problem.sign * np.bincount(owners, shares * model.means) / unit
    variances = np.bincount(owners, np.square(shares * surrogate.standard_errors / unit))
    # log(y + offset) bends at a height above the least mean, which must exceed the noise there.
    lowest = max(3 * np.sqrt(variances[np.argmin(means)]), 0.1 * (np.median(means) - means.min()))
    heights = [height for height in lowest * np.array([1, 4, 16]) if 0 < height < np.ptp(means)]
    kinds = [Kriging("matern52", transform="log", offset=height - means.min()) for height in heights]
    # Without a logarithm, the model would treat a very high peak as noise.
    if not kinds or means.max() - np.median(means) < 10 * (np.median(means) - means.min()):
        kinds.append(Kriging("matern52"))
    x = space.encode(list(places))
    try:
        fitted = [kind.fit(x, means, noise_variance=variances) for kind in kinds]
        return Metamodel(space, multiplied(max(fitted, key=lambda kriging: log_score(fit_of(kriging))), unit))
    except InputError:
        return None

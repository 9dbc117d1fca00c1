"""The model that goes with the answer: a plain `Kriging`, which can be saved, plotted and explained."""

import numpy as np

from simopt.errors import InputError
from simopt.kriging import Kriging
from simopt.methods.auto.surrogate import Surrogate
from simopt.problem.definition import Problem
from simopt.surrogates.metamodel import Metamodel


def overview(surrogate: Surrogate, problem: Problem) -> Metamodel | None:
    """Kriging of each point's mean, with the noise that the search has learnt, on the best scale.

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
    # log(y + offset) bends at a height above the least mean, which must exceed the noise there.
    lowest = max(3 * np.sqrt(variances[np.argmin(means)]), 0.1 * (np.median(means) - means.min()))
    heights = [height for height in lowest * np.array([1, 4, 16]) if 0 < height < np.ptp(means)]
    kinds = [Kriging("matern52", transform="log", offset=height - means.min()) for height in heights]
    # Unbent, the model would write off a towering peak as noise.
    if not kinds or means.max() - np.median(means) < 10 * (np.median(means) - means.min()):
        kinds.append(Kriging("matern52"))
    x = space.encode(list(places))
    try:
        fitted = [kind.fit(x, means, noise_variance=variances) for kind in kinds]
        return Metamodel(space, min(fitted, key=_misfit))
    except InputError:
        return None


def _misfit(kriging: Kriging) -> float:
    """-Σ log density of each mean when it is left out, on the original scale."""
    predicted, std = kriging.leave_one_out(transformed=True)
    variances = np.square(std) + kriging.noise_variance_ + kriging.nugget_
    observed, stretch = kriging.y_, 0.0
    if kriging.transform_ == "log":
        observed = np.log(kriging.y_ + kriging.offset)
        stretch = observed.sum()
    return float(np.sum(np.square(observed - predicted) / variances + np.log(variances)) / 2 + stretch)

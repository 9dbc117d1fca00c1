"""Adding results to a fitted model while its parameters stay as they are."""

from dataclasses import replace

import numpy as np

from simopt.kriging.arrays import Array, Indices
from simopt.kriging.estimator import FittedState
from simopt.kriging.fitting import Fit
from simopt.kriging.sample import Observations, PointMeans, check_size, distinct
from simopt.kriging.transforms import TRANSFORMS


def updated(state: FittedState, sample: PointMeans) -> FittedState:
    """New points extend the factor. More results at an old point change its noise, and need a new factor."""
    fit, n = state.fit, len(state.X)
    new = _observe(fit, sample)
    X = np.vstack([state.X, sample.X])
    first, point = distinct(X)
    check_size(len(first), new.values.shape[1])
    weights = np.append(state.counts, sample.counts)
    counts = np.bincount(point, weights)
    means = np.append(state.y, state.unit * sample.means[:, 0] - state.offset)
    y = np.bincount(point, means * (weights / counts[point])).astype(float)
    if len(first) == len(X):
        process = fit.process.extended(new)
    else:
        data = _merge(fit.process.data, new, point[n:], sample.counts / counts[point[n:]])
        process = fit.parameters.given(data)
    return replace(state, fit=replace(fit, process=process), X=X[first], y=y, counts=counts.astype(np.intp))


def _observe(fit: Fit, sample: PointMeans) -> Observations:
    """The noise of the new results is as given, or else as the model expects it."""
    transform = TRANSFORMS[fit.transform]
    sample = transform.forward(sample.keeping(fit.inputs))
    own = sample.spread_given or not fit.noise.surface.level.any()
    noise = sample.spread if own else fit.noise.surface.at(sample.X)
    return transform.observations(sample, noise, fit.parameters.noise(sample.means.shape[1]))


def _merge(old: Observations, new: Observations, point: Indices, share: Array) -> Observations:
    """Where both observe a point, weigh them by precision; what both hold to be exact, by `share`."""
    again = point < len(old.X)
    merged, at = old.joined(new.take((~again).nonzero()[0])), point[again]
    before, total = old.noise.blocks[at], old.noise.blocks[at] + new.noise.blocks[again]
    inverse = np.linalg.pinv(total, hermitian=True)
    exact = np.eye(total.shape[1]) - total @ inverse
    gain = before @ inverse + share[again, None, None] * exact
    merged.values[at] += np.vecdot(gain, (new.values[again] - old.values[at])[:, None])
    merged.noise.blocks[at] = before @ inverse @ new.noise.blocks[again]
    return merged

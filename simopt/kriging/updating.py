"""Adding results to a fitted model while its parameters stay as they are."""

from dataclasses import replace

import numpy as np

from simopt.kriging.arrays import Array
from simopt.kriging.fitted import State
from simopt.kriging.fitting import Fit
from simopt.kriging.sample import Indices, Observations, Sample, check_size, distinct
from simopt.kriging.surface import Surface
from simopt.kriging.transforms import TRANSFORMS


def updated(state: State, sample: Sample) -> State:
    """New points extend the factor. More results at an old point change its noise, and need a new factor."""
    fit, n = state.fit, len(state.X)
    new = _observe(fit, sample)
    X = np.vstack([state.X, sample.X])
    first, point = distinct(X)
    check_size(len(first), new.values.shape[1])
    weights = np.append(state.counts, sample.counts)
    counts = np.bincount(point, weights)
    means = np.append(state.y, sample.means[:, 0] - state.offset)
    y = np.bincount(point, means * (weights / counts[point])).astype(float)
    if len(first) == len(X):
        surface = fit.surface.extended(new)
    else:
        data = _merge(fit.surface.data, new, point[n:], sample.counts / counts[point[n:]])
        surface = Surface(fit.surface.process, data)
    return replace(state, fit=replace(fit, surface=surface), X=X[first], y=y, counts=counts.astype(np.intp))


def _observe(fit: Fit, sample: Sample) -> Observations:
    """The noise of the new results is as given, or else as the model expects it."""
    transform = TRANSFORMS[fit.transform]
    sample = transform.forward(sample.keeping(fit.inputs))
    own = sample.spread_given or not fit.noise.surface.level.any()
    noise = sample.spread if own else fit.noise.surface.at(sample.X)
    return transform.observations(sample, noise, fit.estimate.noise(sample.means.shape[1]))


def _merge(old: Observations, new: Observations, point: Indices, share: Array) -> Observations:
    """Where both observe a point, weigh them by precision; what both hold to be exact, by `share`."""
    again = point < len(old.X)
    merged, at = old.joined(new.take((~again).nonzero()[0])), point[again]
    before, total = old.noise[at], old.noise[at] + new.noise[again]
    inverse = np.linalg.pinv(total, hermitian=True)
    exact = np.eye(total.shape[1]) - total @ inverse
    gain = before @ inverse + share[again, None, None] * exact
    merged.values[at] += np.vecdot(gain, (new.values[again] - old.values[at])[:, None])
    merged.noise[at] = before @ inverse @ new.noise[again]
    return merged

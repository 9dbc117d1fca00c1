"""The model that a run gets if its method has none, and how well a run's model cross-validates."""

from typing import Any

import numpy as np

from simopt.confirmation.evidence import Evidence
from simopt.errors import InputError
from simopt.kriging import Kriging
from simopt.kriging.cross_validation import residuals
from simopt.kriging.model import fit_of
from simopt.magnitudes import unit_of
from simopt.problem.history import History
from simopt.surrogates.metamodel import Metamodel

_MOST_MODEL_POINTS = 300
MANY_NUMBERS = 30
"""Beyond it the default model's length scales are fixed, at √inputs times each range, and not estimated."""
_POOR_RANKING = 0.7
POOR_R2 = 0.5


def default_model(history: History) -> Metamodel | None:
    """A model for a method that has none of its own; None for too few points, or for what is no mean."""
    measure = history.problem.objectives[0].measure
    space, count = history.problem.space, min(len(history.samples), _MOST_MODEL_POINTS)
    if count < max(5, space.dimension + 2) or measure.level or measure.composite:
        return None
    losses = Evidence(history).losses
    samples = sorted(losses, key=losses.__getitem__)
    if len(samples) > _MOST_MODEL_POINTS:
        samples = [samples[i] for i in np.linspace(0, len(samples) - 1, _MOST_MODEL_POINTS).astype(int)]
    kriging = Kriging(nugget=0.0 if history.problem.deterministic else None)
    if space.dimension > MANY_NUMBERS:
        ranges = np.ptp(space.encode([sample.point for sample in samples]), axis=0)
        kriging.set_params(length_scale=np.where(ranges > 0, ranges, 1.0) * len(ranges) ** 0.5)
    try:
        return Metamodel.fit(space, samples, kriging)
    except InputError:
        return None


def cross_validation(model: Any) -> dict[str, float] | None:
    if model is None:
        return None
    try:
        predicted, _ = model.kriging.leave_one_out()
    except InputError:
        return None
    unit = unit_of(model.kriging.y_)
    observed, predicted = model.kriging.y_ / unit, predicted / unit
    squared_error = float(np.mean((predicted - observed) ** 2))
    if not np.isfinite(squared_error) or np.ptp(observed) == 0:
        return None
    fit = fit_of(model.kriging)
    misses, _ = residuals(fit)
    noise = (fit.process.data.noise.blocks[:, 0, 0] - fit.parameters.nugget).clip(0).sum()
    ranks = np.argsort(np.argsort([predicted, observed]))
    return {
        "rmse": unit * squared_error**0.5,
        "r2": 1 - squared_error / float(observed.var()),
        "rank_correlation": float(np.corrcoef(ranks).flat[1]),
        "noise_share": float(noise / max(misses @ misses, noise)) if noise else 0.0,
    }


def is_poor(fit: dict[str, float], study: str) -> bool:
    # A low R² is harmless to an optimiser if the model still ranks the points well, or if most of its
    # error is the points' own noise.
    serves_a_search = fit["rank_correlation"] >= _POOR_RANKING or fit["noise_share"] >= 0.5
    return fit["r2"] < POOR_R2 and not (study == "optimize" and serves_a_search)

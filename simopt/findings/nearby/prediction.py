"""Predicts the measures of a run near its answer, where they were not simulated."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from simopt.analysis.paired_changes import PairedChanges
from simopt.confirmation.evidence import Evidence
from simopt.errors import InputError
from simopt.findings.nearby.compared import FEWEST_NUMBERS, Compared, rest_on_own_seeds, smooth_columns
from simopt.kriging import Kriging
from simopt.magnitudes import unit_of
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.requests import Predictor
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.surrogates.composites import pooled_values
from simopt.surrogates.observations import SeedBlocks
from simopt.surrogates.penalties import penalized_points

Prediction = tuple[Array, Array]
"""The value at each point, and its standard error. A value is NaN where it is not known."""

MOST_POINTS = 80
MOST_NUMBERS = MOST_POINTS // 2
"""With more, so few points cannot tell what a step in one number does."""
_LATE = 0.4
"""Paired differences count from this share of the search on."""
_CONTRASTS_PER_NUMBER = 5
_NEAR, _NEAR_STEPS = 0.1, 1.5
"""A quadratic serves for a number that stayed within this share of its range, or so many of its steps."""


def predict(
    evidence: Evidence,
    center: Point,
    points: Sequence[Point],
    predictor: Predictor | None,
    steps: bool = False,
) -> dict[Measure, Prediction]:
    """Each measure that can be predicted: exactly, by the method's own model, or by kriging near `center`.

    For `steps` from `center`, paired differences come before kriging.
    """
    given = predictor(points) if predictor else {}
    found: dict[Measure, Prediction] = {}
    missing = [measure for measure in evidence.measures if not measure.known and measure.text not in given]
    paired = _paired(evidence, center, points, missing) if steps else {}
    nearest = cache(partial(_nearest, evidence.history, center))  # Once for all the entries of a limit.
    for measure in evidence.measures:
        if measure.known:
            found[measure] = measure.exact(points), np.zeros(len(points))
        elif measure.text in given:
            found[measure] = given[measure.text]
        elif measure in paired:
            found[measure] = paired[measure]
        elif kriged := _kriged(evidence, center, points, measure, nearest):
            found[measure] = kriged
    return found


def _paired(
    evidence: Evidence, center: Point, points: Sequence[Point], measures: list[Measure]
) -> dict[Measure, Prediction]:
    """The level at `center` plus a change, where the search ended in many comparisons near it.

    The error is that of the change alone, so it is 0 at `center`.
    """
    space = evidence.problem.space
    measures = [measure for measure in measures if not (measure.level or measure.tail_level)]
    if space.dimension <= MOST_NUMBERS:
        measures = [measure for measure in measures if not evidence.is_exact(measure)]
    if space.dimension < FEWEST_NUMBERS or not measures or not (smooth := smooth_columns(space)).any():
        return {}
    compared, origin = Compared(evidence.history, _LATE), space.to_unit([center])
    X, targets = (compared.X - origin)[:, smooth], space.to_unit(points) - origin
    if compared.contrasts < _CONTRASTS_PER_NUMBER * smooth.sum():
        return {}
    spreads = np.where(smooth, np.sqrt(np.mean((compared.X - origin) ** 2, axis=0)), np.inf)
    too_far = ((targets != 0) & (spreads > np.maximum(_NEAR, _NEAR_STEPS * np.abs(targets)))).any(axis=1)
    # Kriging, where it can serve, has an answer for every step.
    can_krige = space.dimension <= MOST_NUMBERS and not rest_on_own_seeds(evidence.history)
    if too_far[targets.any(axis=1)].all() or (can_krige and too_far.mean() > 0.5):
        return {}
    model, found = PairedChanges(X, compared.groups, targets[:, smooth]), {}
    for measure in measures:
        if not np.isfinite(y := compared.values(measure) - compared.exact(measure)).all():
            continue
        change, error = (unit := unit_of(y)) * np.array(model.predict(y / unit))
        change[too_far] = np.nan
        level = evidence.estimate(evidence.sample(center), measure).mean - measure.exact([center])
        found[measure] = level + change + measure.exact(points), error
    return found


def _nearest(history: History, center: Point) -> list[Sample]:
    """The samples to krige; none if they are too few."""
    space, penalized = history.problem.space, penalized_points(SeedBlocks(history))
    usable = [sample.point for sample in history.samples if sample.point not in penalized]
    # The centre may have confirming replications only.
    samples = [sample for sample in map(history.pooled, dict.fromkeys([center, *usable])) if sample.count]
    if len(samples) < max(4, space.dimension // 2):
        return []
    distances = np.linalg.norm(space.to_unit([s.point for s in samples]) - space.to_unit([center]), axis=1)
    return [samples[i] for i in np.argsort(distances, kind="stable")[:MOST_POINTS]]


def _kriged(
    evidence: Evidence,
    center: Point,
    points: Sequence[Point],
    measure: Measure,
    nearest: Callable[[], list[Sample]],
) -> Prediction | None:
    space, history = evidence.problem.space, evidence.history
    if space.dimension > MOST_NUMBERS or (not evidence.is_exact(measure) and rest_on_own_seeds(history)):
        return None
    if not (samples := nearest()):
        return None
    simulated = [sample.point for sample in samples]
    columns = [sample.measure(measure) for sample in samples]
    if measure.composite and not evidence.is_exact(measure):
        places = [(sample, np.arange(sample.count)) for sample in samples]
        columns = pooled_values(history, measure, places, space.to_unit(simulated))
    columns = [each - part for each, part in zip(columns, measure.exact(simulated), strict=True)]
    if measure.composite and not np.isfinite(np.concatenate(columns)).all():
        return None
    exact, is_share = evidence.is_exact(measure), evidence.variation(measure).kind == "share"
    means = np.array([column.mean() for column in columns])
    means /= (unit := unit_of(means))
    noise = None if exact else noise_of_means([column / unit for column in columns], is_share)
    model = Kriging(
        nugget=0.0 if exact else None, transform="auto" if means.min() > 0 and not is_share else None
    )
    try:
        # The calibration is for a design that fills the space. Next to the answer, this is cautious as it is.
        model = model.fit(space.encode(simulated), means, noise_variance=noise).plug_in()
    except InputError:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        mean, std = unit * np.array(model.predict(space.encode([center, *points]), return_std=True))
    if not np.isfinite([mean, std]).all():  # On the log scale, outputs of very different sizes can overflow.
        return None
    if not measure.needs_today and min(column.min() for column in columns) >= 0:
        mean = np.clip(mean, 0, 1 if is_share else None)
    if not exact and measure.level is not None:
        mean, std = _as_quantile(evidence, measure, samples[0], columns[0], mean, std)
    return mean[1:] + measure.exact(points), std[1:]


def noise_of_means(columns: list[Array], is_share: bool, scales: Array | float = 1.0) -> Array | None:
    """The variance of each mean; None if no point was replicated, so that the model must estimate it.

    The noise is taken to be in proportion to any `scales`.
    """
    counts = np.array([len(column) for column in columns])
    if is_share:
        shares = np.array([column.sum() + 0.5 for column in columns]) / (counts + 1)
        return shares * (1 - shares) / counts
    if counts.max() < 2:
        return None
    variances = np.array([column.var() for column in columns]) * counts / np.maximum(counts - 1, 1)
    # A few replications say little of a variance, so each leans on that of points with a like mean.
    ranks = np.argsort(np.argsort([column.mean() for column in columns]))
    weights = np.minimum(counts - 1, 10) / (1 + (np.subtract.outer(ranks, ranks) / 3) ** 4)
    return scales**2 * (weights @ (variances / scales**2)) / weights.sum(axis=1) / counts


def _as_quantile(
    evidence: Evidence, measure: Measure, nearest: Sample, values: Array, mean: Array, std: Array
) -> Prediction:
    """Most points have too few replications for a quantile, so it keeps its place relative to the mean."""
    assert measure.level
    quantile, found = measure.estimate(values), evidence.estimate(nearest, measure, 0.68)
    sides = [side for side in (found.mean - found.low, found.high - found.mean) if math.isfinite(side)]
    error = max(sides, default=math.inf)
    if values.min() >= 0 and mean[0] > 0:
        return quantile * mean / mean[0], np.hypot(quantile * std, error * mean) / mean[0]
    return quantile + mean - mean[0], np.hypot(std, error)

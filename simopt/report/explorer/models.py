"""The models from which the explorer predicts what was not simulated.

Each is of the terms of a measure that involve an output. The page adds the other terms exactly.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simopt.confirmation.evidence import Evidence
from simopt.errors import InputError
from simopt.findings.default_model import MANY_NUMBERS
from simopt.findings.nearby.prediction import MOST_NUMBERS, noise_of_means, predict
from simopt.kriging import Kriging
from simopt.kriging.portable import portable
from simopt.problem.measures import Measure
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.report.explorer.controls import Control, Role, Tie, features
from simopt.report.explorer.study import Study
from simopt.surrogates.composites import pooled_values
from simopt.surrogates.quantiles import as_means

_MOST_POINTS, _MOST_VALUES = 250, 40_000
"""Of one model: its points, and those times their features."""
MOST_MODELS, _POINTS_OF_ALL_ENTRIES = 200, 8000
"""Outputs with many entries are kriged from fewer points, or the page would be large and slow."""
_FEWEST_POINTS, _POINTS_PER_INPUT = 8, 2
_LOG_RATIO = 4
"""Means are kriged on the log scale if the high ones are so many times the low ones."""
_SHARED_NOISE = 0.8
"""The correlation of two plans' results on one seed. From 0.4 to 0.9 is usual, and more widens the band."""


@dataclass(frozen=True)
class Kriged:
    kriging: Kriging
    widening: float = 1.0
    seeds: Sequence[tuple[int, list[int]]] = ()
    """For each group of points that ran on some seeds together, how many those are, and the points."""
    deviations: Array | None = None
    """For each point, the shared noise that one seed adds to its mean, on the modelled scale.

    Kriging takes noise to be independent. What points share does not average out, and is added to its error.
    """

    def described(self) -> dict[str, Any]:
        kriging = self.kriging
        values = np.log(kriging.y_ + kriging.offset_) if kriging.transform_ else kriging.y_
        found = {"kriging": portable(kriging), "widening": self.widening, "spread": values.std()}
        return found | {"seeds": self.seeds, "deviations": self.deviations, "highest": kriging.y_.max()}


@dataclass(frozen=True)
class Constant:
    """What was the same in every replication."""

    value: float

    def described(self) -> dict[str, Any]:
        return {"constant": self.value}


@dataclass(frozen=True)
class Changes:
    """A level at one plan, and the change as each control alone moves to each of its levels."""

    center: Point
    level: tuple[float, float]
    changes: dict[int, Array]
    """Each comes with its standard error."""

    def described(self) -> dict[str, Any]:
        changes = {
            j: [[float(f"{each:.6g}") for each in row] for row in own] for j, own in self.changes.items()
        }
        return {"level": self.level, "changes": changes}


@dataclass
class Models:
    of: dict[str, Kriged | Constant | Changes] = field(default_factory=dict)
    """By the text of the measure. One that cannot be predicted is left out."""
    points: list[Point] = field(default_factory=list)
    """The plans from which they were kriged."""


def moves_alone(study: Study) -> bool:
    """Whether the plans are too many, or share too few seeds, for kriging."""
    is_search = study.kind in ("optimize", "pareto") and not study.inputs
    return is_search and ("own_seeds" in study.summary or study.space.dimension > MOST_NUMBERS)


def _unknown(study: Study) -> list[Measure]:
    return [each.measure for each in study.shown.values() if not each.measure.known][:MOST_MODELS]


def are_enough(points: Sequence[Point], controls: Sequence[Control], roles: Collection[Role]) -> bool:
    """Whether the points differ enough, in the controls with these roles, to predict others from."""
    rows = {
        tuple(value for value, each in zip(point, controls, strict=True) if each.role in roles)
        for point in points
    }
    varied = sum(len(set(column)) > 1 for column in zip(*rows, strict=True))
    return len(rows) >= min(max(_FEWEST_POINTS, _POINTS_PER_INPUT * varied), _MOST_POINTS // 4)


def kriged(study: Study, controls: Sequence[Control], keep: Sequence[Point]) -> Models:
    """An emulation has its own model of its output. Of too many plans, it is sure to `keep` these."""
    samples, found = study.pooled.samples, Models()
    if are_enough([each.point for each in samples], controls, ("setting", "parameter", "uncertain")):
        entries = sum(bool(study.shown[each.text].whole) for each in _unknown(study))
        fewer = min(max(_POINTS_OF_ALL_ENTRIES // max(entries, 1), _MOST_POINTS // 4), _MOST_POINTS)
        chosen = [_spread(controls, samples, keep, most) for most in (_MOST_POINTS, fewer)]
        designs = [(own, features(controls, [each.point for each in own])) for own in chosen]
        found.points = [each.point for each in chosen[0]]
        for measure in _unknown(study):
            if model := _fitted(study, measure, *designs[bool(study.shown[measure.text].whole)]):
                found.of[measure.text] = model
    own, text = study.result.model, study.summary["output"]
    is_whole = study.kind == "emulate" and own and study.shown[text].measure.is_output
    if is_whole and own.kriging.X_.size <= _MOST_VALUES and portable(own.kriging):
        found.of[text] = Kriged(own.kriging, own.widening)
    return found


def _spread(
    controls: Sequence[Control], samples: list[Sample], keep: Sequence[Point], most: int
) -> list[Sample]:
    """Each next plan is the one that adds most, by its distance from the chosen and its replications."""
    X = features(controls, [each.point for each in samples])
    if len(samples) <= (most := min(most, _MOST_VALUES // X.shape[1])):
        return samples
    X = _scaled(X)
    weights = np.sqrt([each.count for each in samples]) * [1 + 1e6 * (each.point in keep) for each in samples]
    distances, chosen = np.full(len(X), X.shape[1] ** 0.5), []
    for _ in range(most):
        chosen.append(best := int((weights * distances).argmax()))
        distances = np.minimum(distances, np.linalg.norm(X - X[best], axis=1))
    return [samples[i] for i in sorted(set(chosen))]


def _scaled(X: Array) -> Array:
    return (X - X.min(axis=0)) / np.where(np.ptp(X, axis=0) > 0, np.ptp(X, axis=0), 1)


def _fitted(study: Study, measure: Measure, samples: list[Sample], X: Array) -> Kriged | Constant | None:
    columns = _values(study, measure, samples, X)
    usable = [i for i, own in enumerate(columns) if len(own) and np.isfinite(own).all()]
    if len(usable) < min(_FEWEST_POINTS, len(samples)):
        return None
    columns, X = [columns[i] for i in usable], X[usable]
    if not np.ptp(np.concatenate(columns)):
        return Constant(float(columns[0][0]))
    means, variation = np.array([each.mean() for each in columns]), study.variation(measure)
    is_exact, is_share = variation.kind == "exact", variation.kind == "share"
    kriging, scales = Kriging(nugget=0.0 if is_exact else None), np.ones(len(means))
    if means.min() >= 0 and not is_share and np.quantile(means, 0.9) > _LOG_RATIO * np.quantile(means, 0.1):
        kriging.set_params(transform="log", offset=(offset := _offset(columns, means)))
        scales = means + offset
    if X.shape[1] > MANY_NUMBERS:
        ranges = np.ptp(X, axis=0)
        kriging.set_params(length_scale=np.where(ranges > 0, ranges, 1) * len(ranges) ** 0.5)
    noise = None if is_exact else noise_of_means(columns, is_share, scales)
    try:
        kriging.fit(X, means, noise_variance=noise)
    except InputError:
        return None
    if noise is None or not study.summary["common_random_numbers"] or not np.array_equal(kriging.X_, X):
        return Kriged(kriging)
    deviations = np.sqrt(_SHARED_NOISE * noise / list(map(len, columns))) / scales
    return Kriged(kriging, seeds=_common_seeds([samples[i] for i in usable]), deviations=deviations)


def _offset(columns: list[Array], means: Array) -> float:
    """Where some replications give 0, the logarithm of a small mean is mostly noise."""
    some_zero = np.array([each.min() <= 0 for each in columns]) & (means > 0)
    offset = max(0.01 * np.median(means[means > 0]), np.median(means[some_zero]) if some_zero.any() else 0)
    return float(offset) if means.min() < offset else 0.0


def _common_seeds(samples: list[Sample]) -> list[tuple[int, list[int]]]:
    points: dict[int, list[int]] = {}
    for i, sample in enumerate(samples):
        for seed in set(sample.streams.tolist()):
            points.setdefault(seed, []).append(i)
    groups = Counter(tuple(own) for own in points.values() if own[1:])
    return [(count, list(own)) for own, count in groups.items()]


def _values(study: Study, measure: Measure, samples: list[Sample], X: Array) -> list[Array]:
    """For each sample, numbers whose mean estimates the simulated terms of the measure."""
    points = [each.point for each in samples]
    if measure.composite:
        places = [(each, np.arange(each.count)) for each in samples]
        columns = pooled_values(study.pooled, measure, places, _scaled(X))
    else:
        columns = [each.measure(measure) for each in samples]
    columns = [own - known for own, known in zip(columns, measure.exact(points), strict=True)]
    if measure.level is None or study.variation(measure).kind == "exact":
        return columns
    return as_means(columns, measure.level, range(len(columns)))


def single_changes(study: Study, controls: dict[int, Control], center: Point, ties: Sequence[Tie]) -> Models:
    """From the paired comparisons that a search made near its answer, as for the plans one step away."""
    evidence, points = Evidence(study.history), []
    evidence.measures = _unknown(study)
    for j, control in controls.items():
        for level in control.levels:
            point = (*center[:j], level, *center[j + 1 :])
            for tie in ties:
                point = tie.kept(point)
            points.append(point)
    found, sample = Models(), evidence.sample(center)
    if not points or not sample.count:
        return found
    ends = np.cumsum([len(each.levels) for each in controls.values()])[:-1]
    for measure, (values, errors) in predict(evidence, center, [center, *points], None, steps=True).items():
        values, (_, low, high) = (
            values - measure.exact([center, *points]),
            evidence.estimate(sample, measure, 0.95),
        )
        changes = np.split(np.column_stack([values - values[0], errors])[1:], ends)
        found.of[measure.text] = Changes(
            center, (values[0], (high - low) / 3.92), dict(zip(controls, changes, strict=True))
        )
    return found


def by_importance(study: Study, controls: Sequence[Control], start: Point, models: Models) -> list[int]:
    """The places of the controls, those first that move a measure most. Empty if the run cannot tell."""
    if (effects := study.result.tables.get("effects")) is not None:
        shares = effects["effect"] / effects.groupby("measure")["effect"].transform("max")
        # That a term of the cost matters is no news.
        shares /= [
            1 + 1e3 * study.shown[text].measure.known if text in study.shown else 1
            for text in effects["measure"]
        ]
        sizes = (
            shares.groupby(effects["input"])
            .max()
            .reindex([c.quantity.key for c in controls])
            .fillna(0)
            .to_numpy()
        )
    elif krigings := [each.kriging for each in models.of.values() if isinstance(each, Kriged)]:
        start = tuple(
            c.levels[len(c.levels) // 2] if v is None else v for c, v in zip(controls, start, strict=True)
        )
        ends = [
            (*start[:j], level, *start[j + 1 :])
            for j, c in enumerate(controls)
            for level in (c.levels[0], start[j], c.levels[-1])
        ]
        X = features(controls, ends)
        moved = np.array([np.ptp(each.predict(X).reshape(-1, 3), axis=1) for each in krigings])
        sizes = (moved / moved.max(axis=1, keepdims=True).clip(1e-300)).max(axis=0)
    else:
        return []
    return np.argsort(-sizes, kind="stable").tolist()

"""The kriging model that stands in for the simulator in `soakea`: choosing it, and keeping it up to date."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any, Literal

import numpy as np

from simopt.errors import InputError, RunError, SimoptWarning
from simopt.kriging import Kriging
from simopt.methods.replicated import Evaluator
from simopt.problem.history import History
from simopt.problem.requests import Steps
from simopt.problem.sample import Sample
from simopt.problem.variables import Array
from simopt.surrogates.failures import FailureModel
from simopt.surrogates.training_data import TrainingData

KrigingOptions = dict[str, Any]
"""Arguments of `Kriging`."""
ErrorMeasure = Literal["rmse", "aare"]


def candidates(
    kernels: Sequence[str], trends: Sequence[int | str], sds: Sequence[float]
) -> list[KrigingOptions]:
    return [
        {"kernel": kernel, "trend": None if trend == "none" else trend, "influence_sd": sd}
        for kernel in kernels
        for sd, trend in product(sds if sds and kernel != "nugget" else [None], trends)
    ]


def labels(candidate: KrigingOptions) -> dict[str, Any]:
    return candidate | {"trend": "none" if candidate["trend"] is None else candidate["trend"]}


def _fit(
    history: History, candidate: KrigingOptions, samples: list[Sample], start: Kriging | None
) -> Kriging:
    model = Kriging(**candidate, nugget=0.0 if history.problem.deterministic else None)
    with warnings.catch_warnings():
        # The warning is about an indefinite kernel's variances, and only the means are used here.
        warnings.simplefilter("ignore", SimoptWarning)
        return TrainingData.of(history, samples, weight=None, slopes=False).fit(model, start)


def validate(
    history: History,
    options: list[KrigingOptions],
    fitting: list[Sample],
    held_out: list[Sample],
    by: ErrorMeasure,
) -> tuple[KrigingOptions, list[dict[str, Any]]]:
    """The candidate that best predicts `held_out` from `fitting`, and a row of errors for each candidate."""
    X = history.problem.space.encode([sample.point for sample in held_out])
    observed = np.array([sample.mean for sample in held_out])
    nonzero = observed != 0
    rows: list[dict[str, Any]] = []
    for candidate in options:
        try:
            errors = _fit(history, candidate, fitting, None).predict(X) - observed
        except InputError as error:
            rows.append(labels(candidate) | {"rmse": None, "aare": None, "refused": str(error)})
            continue
        aare = 100 * float(np.abs(errors[nonzero] / observed[nonzero]).mean()) if nonzero.any() else 0.0
        rows.append(labels(candidate) | {"rmse": float(np.sqrt(np.mean(errors**2))), "aare": aare})
    usable = [i for i, row in enumerate(rows) if row[by] is not None]
    if not usable:
        raise RunError(f"No candidate model could be fitted to the design. {rows[0]['refused']}")
    best = min(usable, key=lambda i: rows[i][by])
    return options[best], [row | {"chosen": i == best} for i, row in enumerate(rows)]


class LossModel:
    """Predicted losses at unit rows, from at most `max_points` of the history."""

    def __init__(self, evaluator: Evaluator, candidate: KrigingOptions, max_points: int, keep: str) -> None:
        self.evaluator, self.history = evaluator, evaluator.history
        self.problem, self.space = self.history.problem, evaluator.space
        self.candidate, self.max_points, self.keep = candidate, max_points, keep
        self.evaluations = 0
        self.corrections: list[dict[str, Any]] = []
        self.samples = self._chosen()
        self.kriging = _fit(self.history, candidate, self.samples, None)
        self._failures = FailureModel(self.history)
        self._failures.update()

    def _chosen(self) -> list[Sample]:
        samples = self.history.samples
        if self.keep == "best" and len(samples) > self.max_points:
            samples.sort(key=lambda sample: sample.loss)
        return samples[: self.max_points]

    def simulate(self, rows: Array) -> Steps[None]:
        """Simulate `rows`, and add a line to the table of corrections."""
        history, evaluator = self.history, self.evaluator
        before = len(history.samples) + len(history.failed_points)
        if len(rows):
            yield from evaluator.losses(rows)
        line = {
            "model_evaluations": self.evaluations,
            "model_points": len(self.samples),
            "points_before": before,
            "corrected": len(history.samples) + len(history.failed_points) - before,
            "best": evaluator.best.mean if evaluator.best else None,
        }
        self.corrections.append(line)

    def update(self) -> None:
        """Refit with the same structure, unless the cap leaves the points as they were."""
        if (samples := self._chosen()) != self.samples:
            self.kriging, self.samples = _fit(self.history, self.candidate, samples, self.kriging), samples
        self._failures.update()

    def predict(self, rows: Array) -> Array:
        """Infinite where a row breaks a constraint, or the simulator is likely to fail."""
        losses = self.problem.sign * self.kriging.predict(self.space.features(rows))
        losses[~self._failures.safe(rows)] = np.inf
        if self.space.constraints:
            losses[~self.space.feasible(rows)] = np.inf
        return losses

    def evaluate(self, rows: Array) -> Array:
        """`predict`, counted as the evolutionary algorithm's work."""
        self.evaluations += len(rows)
        return self.predict(rows)

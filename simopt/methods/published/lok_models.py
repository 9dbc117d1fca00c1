"""The three metamodels that `lok` compares, and the variograms behind two of them."""

from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import Field

from simopt.analysis.regression import Regression
from simopt.errors import InputError
from simopt.kriging import Kriging
from simopt.kriging.variogram import ESTIMATORS, empirical_variogram, fit_variogram
from simopt.problem.definition import Problem
from simopt.problem.options import Options
from simopt.problem.space import Point
from simopt.problem.variables import Array


class GivenVariogram(Options):
    """γ(h) = nugget + variance (1 - ρ(h / length_scale)). What is left out is fitted."""

    length_scale: float | None = Field(default=None, gt=0)
    """In the units of the variables."""
    variance: float | None = Field(default=None, gt=0)
    """The rise from the nugget to the sill."""
    nugget: float | None = Field(default=None, ge=0)
    """The jump at distance zero."""


class Models:
    """Models of the means in `design`, in `fitted` by name, with the rows and details that describe them."""

    def __init__(
        self, problem: Problem, design: dict[Point, float], kernel: str, estimator: str, bins: int | None
    ) -> None:
        points, means = list(design), np.array(list(design.values()))
        if means.min() <= 0:
            where = problem.space.as_dict(points[int(means.argmin())])
            raise InputError(
                f"lok takes logarithms, but the mean output at {where} is {means.min():g}. Use auto, or add "
                "a constant to the output that makes it positive."
            )
        self.problem, self.X, self.y = problem, problem.space.encode(points), means
        self.kernel, self.estimator, self.bins = kernel, estimator, bins
        self.fitted: dict[str, Kriging | Regression] = {}
        self.variograms: dict[str, dict[str, Any]] = {}
        self.variogram_rows: list[dict[str, Any]] = []
        self.warnings: list[str] = []

    def krige(self, name: str, transform: str | None, given: GivenVariogram) -> Kriging:
        stretch = np.ones(self.X.shape[1]) if given.length_scale else self._stretch()
        y = np.log(self.y) if transform else self.y
        empirical = {e: empirical_variogram(self.X * stretch, y, e, bins=self.bins) for e in ESTIMATORS}
        fixed = given.model_dump()
        if self.problem.deterministic and given.nugget is None:
            fixed["nugget"] = 0.0
        variogram = fit_variogram(empirical[self.estimator], self.kernel, **fixed)
        self.variograms[name] = asdict(variogram) | {"estimator": self.estimator}
        self.variogram_rows += [
            {"model": name, "estimator": each, "distance": r, "semivariance": gamma, "pairs": int(pairs)}
            | {"fitted": float(variogram(r))}
            for each, found in empirical.items()
            for r, gamma, pairs in zip(
                found.distance.tolist(), found.semivariance.tolist(), found.pairs, strict=True
            )
        ]
        parameters = asdict(variogram) | {"length_scale": (variogram.length_scale / stretch).tolist()}
        self.fitted[name] = model = Kriging(transform=transform, **parameters).fit(self.X, self.y)
        return model

    def _stretch(self) -> Array:
        """Factors that make every variable's range as long as the longest, since a variogram is isotropic."""
        space = self.problem.space
        ranges = np.ptp(space.features(np.outer([0.0, 1.0], np.ones(space.dimension))), axis=0)
        return np.divide(ranges.max(), ranges, out=np.ones_like(ranges), where=ranges > 0)

    def regress(self) -> None:
        try:
            self.fitted["regression"] = Regression(2, transform="log").fit(self.X, self.y)
        except InputError:
            self.warnings.append(
                "The design is too small for a second-order regression, so none is compared."
            )

    def predictions(self, name: str, point: Point) -> dict[str, float]:
        """The prediction, and for kriging the terms of exp(modeled + kriging_variance / 2 - multiplier)."""
        model, X = self.fitted[name], self.problem.space.encode([point])
        row = {"predicted": float(model.predict(X)[0])}
        if isinstance(model, Kriging):
            mean, std = model.predict(X, return_std=True, transformed=True)
            row |= {"modeled": float(mean[0]), "kriging_variance": float(std[0] ** 2)}
            row["multiplier"] = -float(model.explain(X).multipliers[0, 0])
        return row

"""The numbers inside a prediction, for checking one by hand."""

from dataclasses import dataclass

import numpy as np

from simopt.kriging.arrays import Array
from simopt.kriging.process import StationaryProcess


@dataclass(frozen=True)
class Explanation:
    """The kriging system and weights behind a set of predictions.

    For m new points, n observations and p trend terms, on the modelled scale:

    matrix @ [weights, multipliers] = right_hand_side                     for each new point
    prediction = mean + weights @ (observations - mean)                   primal form
               = mean + right_hand_side @ [dual_coefficients, trend_coefficients]

    `mean` is the known mean of simple kriging, and 0 if there is a trend; it applies to values, not slopes.
    The system is in covariance form. The multipliers of the variogram form have the opposite sign.
    """

    weights: Array
    """(m, n)"""
    multipliers: Array
    """(m, p)"""
    dual_coefficients: Array
    """(n,)"""
    trend_coefficients: Array
    """(p,)"""
    trend_terms: list[str]
    """The terms as formulas, such as "1" and "((x0 - 5) / 10)"."""
    matrix: Array
    """(n + p, n + p): [[K, F], [F', 0]], with noise and jitter in K."""
    right_hand_side: Array
    """(m, n + p)"""
    observations: Array
    """(n,); with gradients, each point's value is followed by its slopes."""
    mean: float


def explain(process: StationaryProcess, X: Array, names: list[str]) -> Explanation:
    data, F, trend, variance = process.data, process.F, process.trend, process.covariance.variance
    C, f = process.sides(X)
    weights, multipliers = process.system.solve(C, f)
    lower = np.tril(process.matrix(data))
    jitter = process.jitter * process.covariance.diagonal(data.X, data.has_slopes)
    K = variance * (lower + np.tril(lower, -1).T + np.diag(jitter))
    beta = process.system.beta.copy()
    beta[:1] += trend.mean
    factors = [
        f"(({name} {'+' if center < 0 else '-'} {abs(center):.12g}) / {unit:.12g})"
        for name, center, unit in zip(names, trend.center, trend.unit, strict=True)
    ]
    return Explanation(
        weights=weights,
        multipliers=variance * multipliers,
        dual_coefficients=process.system.alpha / variance,
        trend_coefficients=beta,
        trend_terms=[" * ".join(factors[j] for j in term) or "1" for term in trend.terms],
        matrix=np.block([[K, F], [F.T, np.zeros((len(beta), len(beta)))]]),
        right_hand_side=np.hstack([variance * C, f]),
        observations=process.data.values.ravel().copy(),
        mean=0.0 if len(beta) else trend.mean,
    )

"""The numbers inside a prediction, for checking one by hand."""

from dataclasses import dataclass

import numpy as np

from simopt.kriging.arrays import Array
from simopt.kriging.surface import Surface


@dataclass(frozen=True)
class Explanation:
    """For m new points, n observations and p trend terms, on the modelled scale:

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


def explain(surface: Surface, X: Array, names: list[str]) -> Explanation:
    process, F, trend = surface.process, surface.F, surface.process.trend
    C, f = surface.sides(X)
    weights, multipliers = surface.system.solve(C, f)
    lower = np.tril(process.system_matrix(surface.data))
    jitter = surface.jitter * np.tile(process.own_correlation(surface.data.has_slopes), len(surface.data.X))
    K = process.variance * (lower + np.tril(lower, -1).T + np.diag(jitter))
    beta = surface.system.beta.copy()
    beta[:1] += process.mean
    factors = [
        f"(({name} {'+' if center < 0 else '-'} {abs(center):.12g}) / {unit:.12g})"
        for name, center, unit in zip(names, trend.center, trend.unit, strict=True)
    ]
    return Explanation(
        weights=weights,
        multipliers=process.variance * multipliers,
        dual_coefficients=surface.system.alpha / process.variance,
        trend_coefficients=beta,
        trend_terms=[" * ".join(factors[j] for j in term) or "1" for term in trend.terms],
        matrix=np.block([[K, F], [F.T, np.zeros((len(beta), len(beta)))]]),
        right_hand_side=np.hstack([process.variance * C, f]),
        observations=surface.data.values.ravel().copy(),
        mean=0.0 if len(beta) else process.mean,
    )

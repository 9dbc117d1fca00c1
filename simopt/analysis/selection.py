"""Ranking and selection among k scenarios. Less is better throughout."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

from simopt.problem.variables import Array


def kim_nelson_h2(k: int, first_stage: int, confidence: float) -> float:
    """h² = (n₀ - 1) ((2α / (k - 1))^(-2 / (n₀ - 1)) - 1), with α = 1 - confidence."""
    degrees = first_stage - 1
    return degrees * ((2 * (1 - confidence) / (k - 1)) ** (-2 / degrees) - 1)


def difference_variances(losses: Array) -> Array:
    """S²ᵢⱼ, the sample variance of row i minus row j of the (k, n₀) first-stage `losses`."""
    covariance = np.atleast_2d(np.cov(losses))
    variances = np.diag(covariance)
    return np.maximum(variances[:, None] + variances - 2 * covariance, 0)


def kim_nelson_survivors(
    means: Array, variances: Array, replications: int, h2: float, indifference: float
) -> NDArray[np.bool_]:
    """Scenario i stays while meanᵢ ≤ meanⱼ + max(0, h² S²ᵢⱼ / (2 δ r) - δ / 2) for every j.

    From Kim and Nelson (2001), ACM Transactions on Modeling and Computer Simulation 11, 251-273. Of scenarios
    that tie when no slack is left between them, the first stays.
    """
    slack = np.maximum(h2 * variances / (2 * indifference * replications) - indifference / 2, 0)
    behind = means[:, None] - means
    tied = np.tril((behind == 0) & (slack == 0), -1)
    return ~((behind > slack) | tied).any(axis=1)


def ocba_shares(means: Array, variances: Array) -> Array:
    """Shares with Nᵢ ∝ σᵢ² / (meanᵢ - mean_b)² and N_b = σ_b √(Σ Nᵢ² / σᵢ²), b being the best.

    From Chen, Lin, Yücesan and Chick (2000), Discrete Event Dynamic Systems 10, 251-270.
    """
    if len(means) == 1 or not variances.any():
        return np.full(len(means), 1 / len(means))
    best, unit = np.argmin(means), variances.max()
    # Floors keep a tie, or a scenario that has not varied yet, from dividing by zero.
    relative = np.maximum(variances / unit, 1e-12)
    shares = relative / np.maximum((means - means[best]) ** 2 / unit, 1e-12)
    shares[best] = 0
    shares[best] = np.sqrt(relative[best] * np.sum(shares**2 / relative))
    return shares / shares.sum()


def allocate(shares: Array, counts: NDArray[np.int64], extra: int) -> NDArray[np.int64]:
    """`extra` whole replications, split in proportion to how far each count is below its share."""
    wanted = np.maximum(shares * (counts.sum() + extra) - counts, 0)
    exact = wanted * extra / wanted.sum()
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: extra - whole.sum()]] += 1
    return whole


def approximate_pcs(means: Array, variances: Array, counts: NDArray[np.int64]) -> float:
    """1 - Σ Φ((mean_b - meanᵢ) / √(σ_b²/N_b + σᵢ²/Nᵢ)): Bonferroni's bound on P(b is the best)."""
    best, errors = np.argmin(means), variances / counts
    spread = np.sqrt(np.maximum(errors + errors[best], np.finfo(float).tiny))
    return max(0.0, 1 - float(np.delete(ndtr((means[best] - means) / spread), best).sum()))


def welch_interval(first: Array, second: Array, level: float = 0.95) -> tuple[float, float]:
    """The interval for the difference of two independent means, with Satterthwaite's degrees of freedom."""
    errors = np.array([first.var(ddof=1) / len(first), second.var(ddof=1) / len(second)])
    difference, half_width = float(first.mean() - second.mean()), 0.0
    if errors.any():
        degrees = 1 / np.sum((errors / errors.sum()) ** 2 / [len(first) - 1, len(second) - 1])
        half_width = float(stdtrit(degrees, (1 + level) / 2) * np.sqrt(errors.sum()))
    return difference - half_width, difference + half_width

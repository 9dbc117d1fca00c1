"""Ranking and selection among k scenarios. Less is better throughout."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from simopt.analysis.tails import Tail, feared_skewness
from simopt.problem.expressions import ROUNDING
from simopt.problem.variables import Array

_MOST_TAILS = 100
"""Of many scenarios, so many show the shape of the noise for all."""
_STRETCH = 2
"""Of the slack, for each g / √n. Set so that the error rate holds in benchmarks/selection.py."""


def count_unusual(values: Array) -> int:
    """How many of the values differ from their median by more than rounding."""
    return int(np.count_nonzero(np.abs(values - np.median(values)) > ROUNDING * np.abs(values).max()))


def is_often_tied(values: Array) -> bool:
    """Whether a third of the values or more are one and the same, as for shares and rare losses."""
    return len(values) - count_unusual(values) >= max(len(values) / 3, 2)


def unseen_variances(rows: Sequence[Array], reach: float = 0.0) -> Array:
    """What one more event would add to the variance of each row that is often tied, and 0 for the others.

    Such a row has few events, and may have missed them all. An event is as large as the greatest range among
    those rows, or failing that among all, and at least `reach`.
    """
    tied, ranges = np.array([is_often_tied(row) for row in rows]), np.array([np.ptp(row) for row in rows])
    reach = max(reach, ranges[tied].max(initial=0)) or ranges.max()
    return tied * reach**2 / [len(row) for row in rows]


def feared_skewnesses(rows: Sequence[Array]) -> Array:
    """For each row, the skewness to allow for in whichever tail is the longer."""
    skewness, variances = np.zeros(len(rows)), np.array([row.var() for row in rows[:_MOST_TAILS]])
    # A steady scenario must not vouch for the shape of a wild one.
    weights = variances / (variances.max() or 1)
    for side in (-1, 1):
        tails = (Tail.of(side * row) for row in rows)
        tail = Tail.pooled(Tail(t.l_skewness, t.weight * w) for w, t in zip(weights, tails, strict=False))
        skewness = np.maximum(skewness, [feared_skewness(side * row, tail) for row in rows])
    return skewness


def variance_degrees(counts: NDArray[np.int64] | int, skewness: Array) -> Array:
    """What a sample variance is worth, by Satterthwaite's rule for a gamma law: (n - 1) / (1 + 3g²/4)."""
    return np.maximum((counts - 1) / (1 + 0.75 * skewness**2), 1)


def kim_nelson_h2(k: int, degrees: float | Array, confidence: float) -> float | Array:
    """h² = ν ((2α / (k - 1))^(-2 / ν) - 1), with α = 1 - confidence, for a variance of ν degrees."""
    return degrees * ((2 * (1 - confidence) / (k - 1)) ** (-2 / degrees) - 1)


def difference_variances(losses: Array) -> Array:
    """S²ᵢⱼ, the sample variance of row i minus row j of the (k, n) `losses`."""
    covariance = np.atleast_2d(np.cov(losses))
    variances = np.diag(covariance)
    return np.maximum(variances[:, None] + variances - 2 * covariance, 0)


def cautious_widths(losses: Array, k: int, confidence: float, reach: float) -> Array:
    """h² S²ᵢⱼ from all the replications so far, allowing for long tails and for events not yet seen."""
    unseen, leader = unseen_variances(list(losses), reach), int(losses.mean(axis=1).argmin())
    # On common seeds, two scenarios may differ only on rare days, however much each of them varies.
    others = np.arange(len(losses)) != leader
    gaps = unseen_variances(list(losses[others] - losses[leader]))
    unseen[others] = np.where(unseen[others] > 0, unseen[others], 2 * gaps)
    count, skewness = losses.shape[1], feared_skewnesses(list(losses))
    skewness = np.maximum.outer(skewness, skewness)
    # A sample that has missed the tail errs in its mean too, as in Johnson's correction to t.
    stretch = 1 + _STRETCH * skewness / np.sqrt(count)
    h2 = kim_nelson_h2(k, variance_degrees(count, skewness), confidence) * stretch**2
    return h2 * (difference_variances(losses) + np.add.outer(unseen, unseen))


def kim_nelson_survivors(
    means: Array, widths: Array, replications: int, indifference: float
) -> NDArray[np.bool_]:
    """Scenario i stays while meanᵢ ≤ meanⱼ + max(0, wᵢⱼ / (2 δ r) - δ / 2) for every j, with w = h² S².

    From Kim and Nelson (2001), ACM Transactions on Modeling and Computer Simulation 11, 251-273. Of scenarios
    that tie when no slack is left between them, the first stays.
    """
    slack = np.maximum(widths / (2 * indifference * replications) - indifference / 2, 0)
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


def approximate_pcs(means: Array, variances: Array, counts: NDArray[np.int64], degrees: Array) -> float:
    """1 - Σ T((mean_b - meanᵢ) / √(σ_b²/N_b + σᵢ²/Nᵢ)): Bonferroni's bound on P(b is the best).

    T is Student's law, with the lesser of the two variances' `degrees`.
    """
    best, errors = np.argmin(means), variances / counts
    spread = np.sqrt(np.maximum(errors + errors[best], np.finfo(float).tiny))
    chances = stdtr(np.minimum(degrees, degrees[best]), (means[best] - means) / spread)
    return max(0.0, 1 - float(np.delete(chances, best).sum()))


def welch_interval(first: Array, second: Array, level: float = 0.95) -> tuple[float, float]:
    """The interval for the difference of two independent means, with Satterthwaite's degrees of freedom."""
    errors = np.array([first.var(ddof=1) / len(first), second.var(ddof=1) / len(second)])
    difference, half_width = float(first.mean() - second.mean()), 0.0
    if errors.any():
        degrees = 1 / np.sum((errors / errors.sum()) ** 2 / [len(first) - 1, len(second) - 1])
        half_width = float(stdtrit(degrees, (1 + level) / 2) * np.sqrt(errors.sum()))
    return difference - half_width, difference + half_width

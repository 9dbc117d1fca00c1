"""Output analysis: the warm-up period, batch means, and the number of replications needed."""

import math
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from simopt.analysis.intervals import t_interval
from simopt.containers import refuse_masked
from simopt.errors import InputError, warn
from simopt.problem.variables import Array

__all__ = ["BatchMeans", "batch_means", "mser", "replications_needed", "welch"]


class BatchMeans(NamedTuple):
    """The mean of one long run, with its confidence interval."""

    mean: float
    interval: tuple[float, float]
    batch_size: int
    correlation: float
    """The correlation between neighbouring batch means. The interval assumes that it is near zero."""


def mser(series: ArrayLike, batch_size: int = 5) -> int:
    """How many leading observations to discard, by the marginal standard error rule.

    This is `batch_size` times the d that minimises

        Σ_{j > d} (Z_j - mean of those Z)² / (k - d)²

    over the first half of the k batch means Z (White 1997; MSER-5 is the default). `series` is one run, or a
    row for each replication; rows are averaged first. Warns if the run seems too short to settle.
    """
    run = _rows(series).mean(axis=0)
    _whole("batch_size", batch_size, 1)
    count = len(run) // batch_size
    if count < 10:
        raise InputError(f"MSER needs {10 * batch_size} observations, not {len(run)}. Simulate for longer.")
    means = run[: count * batch_size].reshape(count, batch_size).mean(axis=1)
    # Subtracting the last batch and summing from the end keeps a large offset from losing precision.
    backwards, kept = (means - means[-1])[::-1], np.arange(1, count + 1)
    squares = np.cumsum(backwards**2) - np.cumsum(backwards) ** 2 / kept
    statistic = (squares / kept**2)[::-1]
    best = int(np.argmin(statistic[: count // 2 + 1]))
    # The last few batches always look steady, so the search for a later minimum stops short of them.
    if best == count // 2 or np.argmin(statistic[: 3 * count // 4]) > count // 2:
        warn(
            "The series has not settled in its first half, so this warm-up is too short. Simulate for longer."
        )
    return best * batch_size


def welch(series: ArrayLike, window: int | None = None) -> Array:
    """Welch's (1983) moving average, over the replications and `window` observations on either side.

    The window is narrower near the start, and the last `window` observations have no value. `series` is one
    run, or a row for each replication. The default window is a twentieth of the run.
    """
    run = _rows(series).mean(axis=0)
    if window is None:
        window = len(run) // 20
    _whole("window", window, 0)
    if 2 * window >= len(run):
        raise InputError(f"window must be below half of the {len(run)} observations, not {window}.")
    centres = np.arange(len(run) - window)
    half_window = np.minimum(centres, window)
    sums = np.concatenate(([0.0], np.cumsum(run - run[-1])))
    return run[-1] + (sums[centres + half_window + 1] - sums[centres - half_window]) / (2 * half_window + 1)


def batch_means(series: ArrayLike, batches: int = 20, *, warm_up: int = 0, level: float = 0.95) -> BatchMeans:
    """The t interval of the means of `batches` equal stretches of one long run, after `warm_up` observations.

    What does not fill a batch is dropped from the start. Warns if von Neumann's test, at 1%, finds
    neighbouring means positively correlated: the interval is then too narrow.
    """
    _whole("batches", batches, 2)
    _whole("warm_up", warm_up, 0)
    remedy = "Batch means are for one long run. For replications, take the mean of each."
    run = _one_row(series, remedy)[warm_up:]
    size = len(run) // batches
    if size == 0:
        raise InputError(
            f"{len(run)} observations after the warm-up cannot fill {batches} batches. Run longer."
        )
    means = run[-size * batches :].reshape(batches, size).mean(axis=1)
    interval = t_interval(means, level)
    squares = float(np.sum((means - means.mean()) ** 2)) if np.ptp(means) else 0.0
    correlation = 1 - float(np.sum(np.diff(means) ** 2)) / (2 * squares) if squares and batches > 2 else 0.0
    if correlation > ndtri(0.99) * math.sqrt((batches - 2) / (batches**2 - 1)):
        warn(
            f"Neighbouring batch means are correlated ({correlation:.2f}), so the interval is too narrow. "
            "Simulate for longer, use fewer batches, or discard a longer warm-up."
        )
    return BatchMeans(float(means.mean()), interval, size, correlation)


def replications_needed(
    pilot: ArrayLike, half_width: float | None = None, *, relative: float | None = None, level: float = 0.95
) -> int:
    """How many replications, the pilot's included, bring the t interval down to `half_width`.

    The standard deviation is that of `pilot`. With `relative`, the half-width is
    |mean| · relative / (1 + relative), which bounds the error as a share of the true mean.
    """
    values = _one_row(pilot, "Give one number for each pilot replication.")
    t_interval(values, level)  # refuses too small a pilot or a wrong level
    target = _half_width(half_width, relative, float(values.mean()))
    ratio, tail = float(values.std(ddof=1)) / target, (1 + level) / 2
    if ratio > 1e7:
        raise InputError("That precision would take more than 1e14 replications. Ask for less.")
    # The normal quantile gives a lower bound, a few short of the answer.
    count = max(2, int((ndtri(tail) * ratio) ** 2))
    while stdtrit(count - 1, tail) * ratio > math.sqrt(count):
        count += 1
    return count


def _half_width(absolute: float | None, relative: float | None, mean: float) -> float:
    if (absolute is None) == (relative is None):
        raise InputError("Give one precision: half_width in the output's units, or relative, like 0.05.")
    if relative is None:
        if not isinstance(absolute, Real) or not 0 < absolute < math.inf:
            raise InputError(f"half_width must be a finite number above 0, not {absolute!r}.")
        return float(absolute)
    if not isinstance(relative, Real) or not 0 < relative < 1:
        raise InputError(f"relative must lie between 0 and 1, like 0.05 for 5%, not {relative!r}.")
    if mean == 0:
        raise InputError("The pilot's mean is 0, so no precision is relative to it. Give half_width.")
    return abs(mean) * relative / (1 + relative)


def _rows(series: ArrayLike) -> Array:
    refuse_masked(series, "series")
    try:
        rows = np.atleast_2d(np.asarray(series, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            "Give a list of numbers, or one such list for each replication, all as long."
        ) from None
    if rows.ndim > 2 or rows.size == 0:
        raise InputError(f"Give a run's observations, or a row for each replication, not shape {rows.shape}.")
    rows = rows.T if rows.shape[1] == 1 else rows  # a table's single column
    if not np.isfinite(rows).all():
        row, column = np.argwhere(~np.isfinite(rows))[0]
        where = f" of replication {row + 1}" if len(rows) > 1 else ""
        raise InputError(f"Observation {column + 1}{where} is {rows[row, column]}. Mend or remove it.")
    return rows


def _one_row(series: ArrayLike, remedy: str) -> Array:
    rows = _rows(series)
    if len(rows) > 1:
        raise InputError(f"This has {len(rows)} rows. {remedy}")
    return rows[0]


def _whole(key: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{key} must be an integer of at least {least}, not {value!r}.")

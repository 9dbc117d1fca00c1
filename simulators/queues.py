"""What lets numpy stand in for an event loop."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def departures(arrivals: Array, services: Array) -> Array:
    """D_k = max(A_k, D_{k-1}) + S_k = C_k + max_{j ≤ k} (A_j - C_{j-1}), with C the running sum of S."""
    work = np.add.accumulate(services)
    idle = arrivals - work
    idle += services
    return work + np.maximum.accumulate(idle)


def arrival_times(rng: np.random.Generator, rate: float, horizon: float) -> Array:
    """The times of a Poisson process before `horizon`."""
    expected = rate * horizon
    batch = int(expected + 2 * math.sqrt(expected)) + 1
    times = np.add.accumulate(rng.exponential(1 / rate, batch))
    while times[-1] < horizon:
        times = np.concatenate((times, times[-1] + np.add.accumulate(rng.exponential(1 / rate, batch))))
    return times[: times.searchsorted(horizon)]

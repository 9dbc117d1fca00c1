"""Four integers: the agents on each shift of a call centre whose callers hang up when kept waiting.

Each crew answers the calls that come during its shift, and stays to clear its queue. Times are minutes.
"""

from heapq import heapreplace
from typing import NamedTuple

import numpy as np

from simopt import Integer, Simulator


class Shift(NamedTuple):
    """What a crew meets and what each of its agents costs."""

    calls_per_hour: float
    patience: float
    wage: float


SHIFTS = {
    "morning": Shift(80, 6.0, 66),
    "midday": Shift(120, 0.8, 72),
    "afternoon": Shift(100, 8.0, 69),
    "evening": Shift(60, 1.2, 93),
}
VARIABLES = {
    "morning": Integer(6, 13),
    "midday": Integer(9, 17),
    "afternoon": Integer(8, 15),
    "evening": Integer(4, 11),
}
SHIFT_LENGTH, HANDLING, PROMPT = 180.0, 5.0, 1 / 3
DAY_SHAPE, SHIFT_SHAPE = 60.0, 100.0  # of the gamma factors by which a day, and a shift in it, is busier
HANDLING_SPREAD = 0.8  # the standard deviation of the logarithm


def calls(rng):
    """For each shift, a column for each call: its arrival, its handling time and the caller's patience."""
    demand, arrivals, handling, patience = rng.spawn(4)
    factors = demand.gamma(DAY_SHAPE, 1 / DAY_SHAPE) * demand.gamma(SHIFT_SHAPE, 1 / SHIFT_SHAPE, len(SHIFTS))
    day = {}
    for (name, shift), factor in zip(SHIFTS.items(), factors, strict=True):
        count = arrivals.poisson(factor * shift.calls_per_hour * SHIFT_LENGTH / 60)
        day[name] = np.array(
            [
                np.sort(arrivals.uniform(0, SHIFT_LENGTH, count)),
                HANDLING * handling.lognormal(-(HANDLING_SPREAD**2) / 2, HANDLING_SPREAD, count),
                patience.exponential(shift.patience, count),
            ]
        )
    return day


def work_shift(agents, shift_calls):
    """The number of callers who hang up, the number answered promptly, and the minutes spent waiting."""
    free = [0.0] * agents  # a heap of the times at which the agents are next free
    abandoned = prompt = waited = 0
    for arrived, handling, patience in shift_calls.T.tolist():
        wait = max(free[0] - arrived, 0.0)
        if wait > patience:
            abandoned += 1
            waited += patience
        else:
            heapreplace(free, arrived + wait + handling)
            prompt += wait <= PROMPT
            waited += wait
    return abandoned, prompt, waited


def outputs(x, totals, count):
    """Percent of calls abandoned, percent answered within 20 seconds, and the mean wait in seconds."""
    abandoned, prompt, waited = totals
    return {
        "cost": float(sum(shift.wage * x[name] for name, shift in SHIFTS.items())),
        "abandoned": 100 * abandoned / count,
        "service_level": 100 * prompt / count,
        "wait": 60 * waited / count,
    }


def call_center(x, rng):
    """One day."""
    day = calls(rng)
    totals = np.sum([work_shift(x[name], day[name]) for name in SHIFTS], axis=0).tolist()
    return outputs(x, totals, sum(shift_calls.shape[1] for shift_calls in day.values()))


CALL_CENTER = Simulator(call_center, variables=VARIABLES, output="cost")

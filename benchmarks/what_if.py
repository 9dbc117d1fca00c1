"""How often the intervals of a what-if study cover the truth, and how many replications a precision takes.

The model is a day of a queue with one server, about 60 customers and a demand that varies by the day. The
simulator draws one of 100,000 days that are simulated beforehand, so the truth is that of this pool.
Run with: python benchmarks/what_if.py [RUNS]
"""

import sys

import numpy as np
from stored_runs import print_table

import simopt

DAYS, MOST_CUSTOMERS, LATE, LEVEL = 100_000, 130, 5.0, 0.9
SPEEDS = {"today": 1.25, "faster": 1.4}
RATIO, CVAR = "mean(late) / mean(served)", f"cvar(wait, {LEVEL})"
STUDIES = {
    "30 a cell": {"budget": 60},
    "100 a cell": {"budget": 200},
    "wait to 20%": {"precision": {"wait": "20%"}},
    "wait to 8%": {"precision": {"wait": "8%"}},
    "ratio to 0.04": {"precision": {RATIO: 0.04}},
    "cvar to 15%": {"precision": {CVAR: "15%"}},
}


def days(speed):
    """By Lindley's recursion, on the same customers for every speed."""
    rng = np.random.default_rng(0)
    demand, clock, wait = rng.gamma(25, 1 / 25, DAYS), np.zeros(DAYS), np.zeros(DAYS)
    served, total, late = np.zeros((3, DAYS))
    for _ in range(MOST_CUSTOMERS):
        is_open = clock < 60
        served, total, late = served + is_open, total + is_open * wait, late + is_open * (wait > LATE)
        gap = rng.exponential(1 / demand)
        clock, wait = clock + gap, np.maximum(wait + rng.exponential(1 / speed, DAYS) - gap, 0)
    return {"wait": total / served, "late": late, "served": served}


POOLS = {speed: days(speed) for speed in SPEEDS.values()}


def queue(x, rng):
    """One day of the pool."""
    day = rng.integers(DAYS)
    return {name: values[day] for name, values in POOLS[x["speed"]].items()}


def truths(speed):
    """For each measure, its true value and the standard deviation of its influence function."""
    wait, late, served = POOLS[speed].values()
    ratio, tail = late.mean() / served.mean(), np.quantile(wait, LEVEL)
    beyond = tail + np.maximum(wait - tail, 0) / (1 - LEVEL)
    return {
        "wait": (wait.mean(), wait.std()),
        RATIO: (ratio, (late - ratio * served).std() / served.mean()),
        CVAR: (beyond.mean(), beyond.std()),
    }


TRUTHS = {plan: truths(speed) for plan, speed in SPEEDS.items()}


def measure(study, seed):
    """The replications used, and for each measure whether its levels and its change are covered."""
    # The limits are far away, and are there only to have the statistics reported.
    limits = [f"{RATIO} <= 2", f"{CVAR} <= 1000"]
    plans = {plan: {"speed": speed} for plan, speed in SPEEDS.items()}
    result = simopt.what_if(queue, plans, output_constraints=limits, seed=seed, **study)
    rows, found = result.outputs.set_index(["plan", "output"]), [result.replications_used]
    for name in TRUTHS["today"]:
        (today, _), (faster, _) = (TRUTHS[plan][name] for plan in SPEEDS)
        first, second = rows.loc["today", name], rows.loc["faster", name]
        found.append(np.mean([first.low <= today <= first.high, second.low <= faster <= second.high]))
        found.append(second.change_low <= faster - today <= second.change_high)
    return found


def needed(precision):
    """What both cells would take, if their variances were known."""
    ((name, given),) = precision.items()
    true, spread = np.array([TRUTHS[plan][name] for plan in SPEEDS]).T
    half_width = float(given[:-1]) / 100 * true if isinstance(given, str) else given
    return np.sum((1.96 * spread / half_width) ** 2)


def main():
    """Print a row for each way of sizing the study."""
    runs, rows = int(sys.argv[1]) if sys.argv[1:] else 200, []
    for label, study in STUDIES.items():
        used, *covered = np.mean([measure(study, seed) for seed in range(1001, 1001 + runs)], axis=0)
        ratio = f"{used / needed(study['precision']):.2f}" if "precision" in study else ""
        pairs = [f"{100 * level:.1f}, {100 * change:.1f}" for level, change in np.reshape(covered, (-1, 2))]
        rows.append([label, *pairs, f"{used / 2:.0f}", ratio])
    print_table(["sized by", "wait", "ratio", "cvar", "replications a cell", "times the need"], rows)


if __name__ == "__main__":
    main()

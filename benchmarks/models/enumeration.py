"""Simulates every plan of the clinic and the call centre, and stores the truth in data/.

Run from benchmarks/ with: python -m models.enumeration (under four minutes of processor time).

Every plan of the call centre meets the same 60,000 days. Every plan of the clinic meets the same 2,500 days,
and the 100 that matter most, the anchors, meet 100,000. Each other plan's estimates are then corrected with
the anchor that moves most like it, as a control variate.
"""

import numpy as np
import pandas as pd

from .many_days import call_center_days, clinic_days
from .questions import DATA, LEVEL, QUESTIONS

CALL_CENTER_DAYS, CLINIC_DAYS, ANCHOR_DAYS, ANCHORS = 60_000, 2_500, 100_000, 100
FIRST_SEED = 10**9  # far from the seeds of tests and benchmarks
SPAN = 0.02  # the density at the quantile is taken from the quantiles this far either side


def columns(question, outputs):
    """A value for each day, whose mean is the statistic and whose spread gives its standard error."""
    chance, quantile = question.tail_columns
    values, threshold = outputs[question.tail[0]], question.tail[1]
    low, middle, high = np.quantile(values, [LEVEL - SPAN, LEVEL, LEVEL + SPAN])
    above = values > middle
    # A quantile varies as the mean of its influence function does.
    influence = (above - above.mean()) * (high - low) / (2 * SPAN)
    found = outputs | {chance: values > threshold, quantile: middle + influence}
    return {name: np.broadcast_to(column, values.shape).astype(np.float32) for name, column in found.items()}


def summarize(days):
    """Each column's mean and standard error."""
    row = {}
    for name, values in days.items():
        row[name] = values.mean(dtype=float)
        row[f"{name}.se"] = values.std(ddof=1, dtype=float) / np.sqrt(len(values))
    return row


def controlled(days, anchor_days, anchor_row):
    """Like `summarize`, less the part of the error that an anchor shows on the same days."""
    row = {}
    for name, values in days.items():
        (_, covariance), (_, variance) = np.cov(values, anchor_days[name])
        slope = covariance / variance if variance else 0.0
        rest = summarize({name: values - slope * anchor_days[name]})
        row[name] = rest[name] + slope * anchor_row[name]
        row[f"{name}.se"] = np.hypot(rest[f"{name}.se"], slope * anchor_row[f"{name}.se"])
    return row


def choose_anchors(question, rough):
    """Half are spread along the front of cost and delay. The rest are the cheapest plans near the limit."""
    rough, (limit,) = rough.sort_values("cost"), question.limits
    front = rough.index[rough[question.delay] == rough[question.delay].cummin()]
    spread = front[np.linspace(0, len(front) - 1, ANCHORS // 2).round().astype(int)]
    near = rough.index[limit.excess(rough).abs() < 4 * rough[f"{limit.output}.se"]]
    return list(dict.fromkeys([*spread, *near]))[:ANCHORS]


def enumerate_clinic(question):
    """A row for each plan."""
    seeds = range(FIRST_SEED, FIRST_SEED + ANCHOR_DAYS)
    days = [columns(question, outputs) for outputs in clinic_days(question.plans, seeds[-CLINIC_DAYS:])]
    anchors = choose_anchors(question, pd.DataFrame(map(summarize, days)))
    runs = clinic_days([question.plans[k] for k in anchors], seeds)
    rows = {k: summarize(columns(question, outputs)) for k, outputs in zip(anchors, runs, strict=True)}
    correlations = np.corrcoef([day[question.delay] for day in days])
    # An anchor is its own nearest, and so keeps its row.
    nearest = np.array(anchors)[correlations[:, anchors].argmax(axis=1)]
    return [controlled(own, days[k], rows[k]) for own, k in zip(days, nearest, strict=True)]


def enumerate_call_center(question):
    """A row for each plan."""
    runs = call_center_days(question.plans, range(FIRST_SEED, FIRST_SEED + CALL_CENTER_DAYS))
    return [summarize(columns(question, outputs)) for outputs in runs]


def main():
    """Write both tables."""
    DATA.mkdir(exist_ok=True)
    for name, enumerate_plans in (("clinic", enumerate_clinic), ("call_center", enumerate_call_center)):
        question = QUESTIONS[name]
        table = pd.DataFrame(enumerate_plans(question))
        chance = question.tail_columns[0]
        table[chance] = table[chance].clip(0, 1)
        stored = {
            key: table[key].to_numpy(np.float16 if key.endswith(".se") else np.float32) for key in table
        }
        np.savez_compressed(DATA / f"{name}.npz", **stored)


if __name__ == "__main__":
    main()

"""The clinic and the call centre over thousands of days at once, for enumerating their plans.

The days are drawn by the models' own functions. Arrays have a column for each day, in single precision.
"""

import numpy as np

from simopt_simulators import clinic_model
from simopt_simulators.clinic import patients

from . import call_center

BLOCK = 2500  # days worked on together: enough to hide numpy's overhead, and few enough to stay in the cache


class Servers:
    """The times at which a pool's servers are next free, kept in order on each day."""

    def __init__(self, count, days):
        self.free = np.zeros((count + 1, days), np.float32)
        self.free[-1] = np.inf
        self.spare = self.free.copy()

    @property
    def first_free(self):
        """When the first server is free."""
        return self.free[0]

    def hold_until(self, times):
        """Replace the earliest time by a later one, and restore the order."""
        np.maximum(self.free[:-1], times, out=self.spare[:-1])
        np.minimum(self.spare[:-1], self.free[1:], out=self.spare[:-1])
        self.free, self.spare = self.spare, self.free


def _stack(days):
    """Days of unequal length as one array by customer, row and day. The last row is 0 in the padding."""
    stacked = np.zeros((max(day.shape[1] for day in days), len(days[0]) + 1, len(days)), np.float32)
    for column, day in enumerate(days):
        stacked[: day.shape[1], :-1, column] = day.T
        stacked[: day.shape[1], -1, column] = 1
    return stacked


def _blocks(draw, seeds):
    for start in range(0, len(seeds), BLOCK):
        yield [draw(np.random.default_rng(seed)) for seed in seeds[start : start + BLOCK]]


def _join(parts):
    return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}


def clinic_days(plans, seeds):
    """For each plan in turn, every output on the day of each seed."""
    blocks = [_stack(days) for days in _blocks(patients, seeds)]
    totals = [block.sum(axis=0) for block in blocks]
    for x in plans:
        yield _join([_clinic_block(x, block, total) for block, total in zip(blocks, totals, strict=True)])


def _clinic_block(x, block, totals):
    days, closing = block.shape[-1], clinic_model.CLOSING
    doctors, nurses, beds = (Servers(x[name], days) for name in ("doctors", "nurses", "beds"))
    waited, served = np.zeros((2, days), np.float32)
    for arrived, exam, nursing, in_bed, real in block:
        seen = np.maximum(
            np.maximum(arrived, doctors.first_free), np.maximum(nurses.first_free, beds.first_free)
        )
        left = seen + in_bed
        doctors.hold_until(seen + exam)
        nurses.hold_until(seen + nursing)
        beds.hold_until(left)
        waited += real * (seen - arrived)
        served += real * (left <= closing)
    _, _, nursing, in_bed, count = totals
    overtime = np.maximum(beds.free[-2] - closing, 0)
    prices = {
        "doctors": clinic_model.DOCTOR_COST,
        "nurses": clinic_model.NURSE_COST,
        "beds": clinic_model.BED_COST,
    }
    return {
        "cost": sum(prices[name] * x[name] for name in prices) + clinic_model.OVERTIME_COST * overtime,
        "wait": waited / count,
        "stay": (waited + in_bed) / count,
        "overtime": overtime,
        "busy": nursing / (x["nurses"] * (closing + overtime)),
        "served": served,
    }


def call_center_days(plans, seeds):
    """For each plan in turn, every output on the day of each seed. Each crew is simulated only once."""
    crews = {(name, x[name]) for x in plans for name in call_center.SHIFTS}
    parts = []
    for days in _blocks(call_center.calls, seeds):
        shifts = {name: _stack([day[name] for day in days]) for name in call_center.SHIFTS}
        part = {(name, agents): _shift_block(agents, shifts[name]) for name, agents in crews}
        parts.append(part | {"calls": sum(block[:, -1].sum(axis=0) for block in shifts.values())})
    totals = _join(parts)
    for x in plans:
        yield call_center.outputs(
            x, sum(totals[name, x[name]] for name in call_center.SHIFTS), totals["calls"]
        )


def _shift_block(agents, block):
    crew = Servers(agents, block.shape[-1])
    abandoned, prompt, waited = totals = np.zeros((3, block.shape[-1]), np.float32)
    for arrived, handling, patience, real in block:
        wait = np.maximum(crew.first_free - arrived, 0)
        answered = real * (wait <= patience)
        crew.hold_until(np.maximum(crew.first_free, answered * (arrived + wait + handling)))
        abandoned += real - answered
        prompt += answered * (wait <= call_center.PROMPT)
        waited += np.minimum(wait, patience)
    return totals

"""A day at a walk-in clinic, in SimPy. The file stands alone: copy it to start your own model.

A patient is given a bed, then a nurse, who calls a doctor. The doctor examines the patient and moves on, the
nurse gives the treatment and moves on, and the patient rests in the bed before going home. Times are minutes.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import simpy
from simpy.events import ProcessGenerator

CLOSING = 600.0  # nobody is let in after this, but everyone inside is treated
PATIENTS_PER_HOUR = 16.0
DEMAND_SPREAD = 0.15  # some days are busier than others
EXAM, TREATMENT, REST = 15.0, 20.0, 40.0  # mean times
TIME_SPREAD = 0.6
DOCTOR_COST, NURSE_COST, BED_COST = 700.0, 320.0, 110.0  # for a day
OVERTIME_COST = 4.0  # for a minute


def lognormal(rng: np.random.Generator, mean: float, spread: float, size: int | None = None) -> Any:
    """A draw with this mean and a long tail to the right. Its logarithm has standard deviation `spread`."""
    return rng.lognormal(math.log(mean) - spread**2 / 2, spread, size)


def clinic(
    x: Mapping[str, int], rng: np.random.Generator, patients_per_hour: float = PATIENTS_PER_HOUR
) -> dict[str, float]:
    """One day with x["doctors"] doctors, x["nurses"] nurses and x["beds"] beds."""
    # One stream for each source of randomness, so that every plan meets the same patients.
    demand, arrivals, exams, treatments, rests = rng.spawn(5)
    env = simpy.Environment()
    doctors = simpy.Resource(env, x["doctors"])
    nurses = simpy.Resource(env, x["nurses"])
    beds = simpy.Resource(env, x["beds"])
    waits, stays, nursing, departures = [], [], [], []

    def patient() -> ProcessGenerator:
        arrived = env.now
        exam = lognormal(exams, EXAM, TIME_SPREAD)
        treatment = lognormal(treatments, TREATMENT, TIME_SPREAD)
        rest = lognormal(rests, REST, TIME_SPREAD)
        with beds.request() as bed:
            yield bed
            with nurses.request() as nurse:
                yield nurse
                with doctors.request() as doctor:
                    yield doctor
                    waits.append(env.now - arrived)
                    yield env.timeout(exam)
                yield env.timeout(treatment)
            yield env.timeout(rest)
        nursing.append(exam + treatment)
        stays.append(env.now - arrived)
        departures.append(env.now)

    def door() -> ProcessGenerator:
        gap = 60 / lognormal(demand, patients_per_hour, DEMAND_SPREAD)
        while env.now < CLOSING:  # the first patient is there at opening time
            env.process(patient())
            yield env.timeout(arrivals.exponential(gap))

    env.process(door())
    env.run()

    overtime = max(max(departures) - CLOSING, 0.0)
    fixed_cost = DOCTOR_COST * x["doctors"] + NURSE_COST * x["nurses"] + BED_COST * x["beds"]
    return {
        "cost": fixed_cost + OVERTIME_COST * overtime,
        "wait": sum(waits) / len(waits),
        "stay": sum(stays) / len(stays),
        "overtime": overtime,
        "busy": sum(nursing) / (x["nurses"] * (CLOSING + overtime)),
        "served": float(sum(time <= CLOSING for time in departures)),
    }

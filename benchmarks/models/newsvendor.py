"""One input, maximised: how much of a perishable good to order for a week of lognormal demand."""

import numpy as np
from scipy.special import ndtr, ndtri

from simopt import Simulator

PRICE, COST, MEDIAN, SPREAD, DAYS = 9.0, 3.0, 40.0, 0.7, 7


def newsvendor(x, rng):
    demand = MEDIAN * np.exp(SPREAD * rng.standard_normal(DAYS))
    return PRICE * np.minimum(demand, x["order"]).mean() - COST * x["order"]


def true_mean(x):
    z = np.log(x["order"] / MEDIAN) / SPREAD
    sold = MEDIAN * np.exp(SPREAD**2 / 2) * ndtr(z - SPREAD) + x["order"] * ndtr(-z)
    return float(PRICE * sold - COST * x["order"])


def optimum():
    best = {"order": float(MEDIAN * np.exp(SPREAD * ndtri(1 - COST / PRICE)))}
    return best, true_mean(best)


NEWSVENDOR = Simulator(
    newsvendor, variables={"order": (1.0, 250.0)}, maximize=True, true_mean=true_mean, optimum=optimum
)

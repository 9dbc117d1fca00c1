"""An (s, S) inventory, in SimPy. The file stands alone: copy it to start your own model.

The figures are those of the example in Law, Simulation Modeling and Analysis, chapter 1.
"""

from collections.abc import Mapping

import numpy as np
import simpy
from simpy.events import ProcessGenerator

DEMANDS_PER_MONTH = 10.0
DEMAND_SIZES = (1, 2, 2, 3, 3, 4)  # equally likely
LEAD_TIME = (0.5, 1.0)
ORDER_COST, ITEM_COST, HOLDING_COST, BACKLOG_COST = 32.0, 3.0, 1.0, 5.0


class Stock:
    """A level that may fall below zero, with the areas under its two sides."""

    def __init__(self, env: simpy.Environment, level: float) -> None:
        self.env, self.level = env, level
        self.held = self.owed = self.since = 0.0

    def add(self, items: float) -> None:
        self.held += max(self.level, 0) * (self.env.now - self.since)
        self.owed += max(-self.level, 0) * (self.env.now - self.since)
        self.level += items
        self.since = self.env.now


def inventory(x: Mapping[str, float], rng: np.random.Generator, months: int = 120) -> dict[str, float]:
    """Each month, if the level is below s, order up to S = s + gap. The stock starts at S."""
    # One stream for each source of randomness, so that every policy meets the same demand.
    arrivals, sizes, deliveries = rng.spawn(3)
    env = simpy.Environment()
    stock = Stock(env, x["s"] + x["gap"])
    bills = []
    sold = 0

    def customers() -> ProcessGenerator:
        nonlocal sold
        while True:
            yield env.timeout(arrivals.exponential(1 / DEMANDS_PER_MONTH))
            size = DEMAND_SIZES[int(sizes.random() * len(DEMAND_SIZES))]
            stock.add(-size)
            sold += size

    def delivery(items: int, lead_time: float) -> ProcessGenerator:
        yield env.timeout(lead_time)
        stock.add(items)

    def reviews() -> ProcessGenerator:
        nonlocal sold
        while True:
            lead_time = deliveries.uniform(*LEAD_TIME)  # drawn every month, to keep policies in step
            if sold > x["gap"]:
                bills.append(ORDER_COST + ITEM_COST * sold)
                env.process(delivery(sold, lead_time))
                sold = 0
            yield env.timeout(1)

    env.process(customers())
    env.process(reviews())
    env.run(until=months)
    stock.add(0)
    cost = sum(bills) + HOLDING_COST * stock.held + BACKLOG_COST * stock.owed
    return {"cost": cost / months, "backlog": stock.owed / months}

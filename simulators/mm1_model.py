"""A queue with one server, in SimPy. The file stands alone: copy it to start your own model."""

import math
from collections.abc import Mapping

import numpy as np
import simpy
from simpy.events import ProcessGenerator


def stationary_count(load: float, rng: np.random.Generator) -> int:
    """A draw from P(N = n) = (1 - load) loadⁿ, by inversion so that it rises with the load."""
    return int(rng.standard_exponential() / -math.log(load))


def mm1(
    x: Mapping[str, float],
    rng: np.random.Generator,
    horizon: float = 1000.0,
    service_rate: float = 1.0,
    start: str = "stationary",
) -> dict[str, float]:
    """The number of customers in the system, averaged over time up to `horizon`."""
    # Every setting should meet the same customers. Each takes two draws from rng, which keeps them in step;
    # the number present at the start varies, so those get a stream of their own.
    (backlog,) = rng.spawn(1)
    env = simpy.Environment()
    server = simpy.Resource(env)
    stays = []

    def customer(service: float) -> ProcessGenerator:
        arrived = env.now
        with server.request() as turn:
            yield turn
            yield env.timeout(service)
        stays.append(min(env.now, horizon) - arrived)

    def source() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.exponential(1 / x["arrival_rate"]))
            if env.now >= horizon:
                return
            env.process(customer(rng.exponential(1 / service_rate)))

    if start == "stationary":
        for _ in range(stationary_count(x["arrival_rate"] / service_rate, backlog)):
            env.process(customer(backlog.exponential(1 / service_rate)))
    env.process(source())
    env.run()
    return {"in_system": sum(stays) / horizon}

"""Messages routed over three networks, in SimPy. The file stands alone: copy it to start your own model."""

from collections.abc import Mapping

import numpy as np
import simpy
from simpy.events import ProcessGenerator

MEAN_TRANSIT = (1.0, 2.0, 3.0)
FEE = (0.03, 0.01, 0.005)
COST_PER_TIME = 0.005


def routing(x: Mapping[str, float], rng: np.random.Generator, messages: int = 1000) -> dict[str, float]:
    """p1 percent of messages take network 1, p2 percent of the rest network 2, the others network 3."""
    # One stream for each source of randomness, so that every setting meets the same messages.
    arrivals, routes, transits = rng, *rng.spawn(2)
    env = simpy.Environment()
    networks = [simpy.Resource(env) for _ in MEAN_TRANSIT]
    times, fees = [], []

    def choose_network() -> int:
        first, second = routes.random(), routes.random()
        return 0 if first < x["p1"] / 100 else 1 if second < x["p2"] / 100 else 2

    def message(network: int, transit: float) -> ProcessGenerator:
        arrived = env.now
        with networks[network].request() as turn:
            yield turn
            yield env.timeout(transit)
        times.append(env.now - arrived)
        fees.append(FEE[network])

    def source() -> ProcessGenerator:
        for _ in range(messages):
            yield env.timeout(arrivals.exponential(1.0))
            network = choose_network()
            env.process(message(network, MEAN_TRANSIT[network] + transits.triangular(-0.5, 0.0, 0.5)))

    env.process(source())
    env.run()
    return {"cost": sum(fees) + COST_PER_TIME * sum(times), "time_in_system": sum(times) / messages}

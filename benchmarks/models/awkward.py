"""Small problems, each with one difficulty that the other benchmark models lack."""

import numpy as np

from simopt import Simulator


def _simulator(mean, draw, bounds, best, **known):
    """`mean` takes the settings as an array, and `draw(z, rng)` gives one replication there."""
    names = [f"x{j + 1}" for j in range(len(bounds))]

    def array(x):
        return np.array([x[name] for name in names])

    return Simulator(
        lambda x, rng: draw(array(x), rng),
        variables=dict(zip(names, bounds, strict=True)),
        true_mean=lambda x: float(mean(array(x))),
        optimum=lambda: (dict(zip(names, best, strict=True)), float(mean(np.array(best)))),
        **known,
    )


def _queues(load):
    return np.sum(load / (1 - load) - np.array([25.0, 9.0]) * load)


def _queues_once(load, rng):
    """The time average of an M/M/1 queue over t = 1000 has about this variance."""
    variance = 2 * load * (1 + load) / (1000 * (1 - load) ** 4)
    spread = np.sqrt(np.log1p(variance * ((1 - load) / load) ** 2))
    factor = np.exp(spread * rng.standard_normal(2) - spread**2 / 2)
    return _queues(load) + np.sum(load / (1 - load) * (factor - 1))


QUEUES = _simulator(_queues, _queues_once, [(0.05, 0.97)] * 2, [0.8, 2 / 3])
"""Holding cost less revenue of two queues, whose means and noise blow up together."""


def _overload(z):
    return 3 * (z[0] - 0.85) ** 2 + 2 * (z[1] - 0.4) ** 2


OVERLOAD = _simulator(
    lambda z: _overload(z) + 2.0 * (z[0] > 0.55),
    lambda z, rng: _overload(z) + 0.1 * rng.normal() + 25 * (rng.random() < 0.08) * (z[0] > 0.55),
    [(0.0, 1.0)] * 2,
    [0.55, 0.4],
)
"""Most seeds favour a setting at which one in twelve brings a large loss."""


def _late(z):
    return 0.03 + 0.3 * (z[0] - 0.25) ** 2


LATE = _simulator(_late, lambda z, rng: float(rng.random() < _late(z)), [(0.0, 1.0)], [0.25])
"""A share: each replication gives 0 or 1."""


def _wells(z):
    centers = np.array([[0.2, 0.3], [0.75, 0.25], [0.5, 0.6], [0.83, 0.85]])
    depths, widths = np.array([2.0, 2.2, 1.8, 3.2]), np.array([0.2, 0.15, 0.2, 0.1])
    return -np.max(depths * np.exp(-np.sum((z - centers) ** 2, axis=1) / (2 * widths**2)))


WELLS = _simulator(_wells, lambda z, rng: _wells(z) + 0.3 * rng.normal(), [(0.0, 1.0)] * 2, [0.83, 0.85])
"""Four wells, of which the deepest is the narrowest."""


def _cliff(z):
    return (z[1] - 0.35) ** 2 - z[0]


CLIFF = _simulator(
    _cliff,
    lambda z, rng: _cliff(z) + 0.05 * rng.normal() if z[0] <= 0.7 else np.nan,
    [(0.0, 1.0)] * 2,
    [0.7, 0.35],
)
"""The slope leads into a region where the simulator fails."""


def _ravine(z):
    return np.sum(10 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2)


def _with_gradient(z, rng, noise):
    steps = 1e-6 * np.eye(len(z))
    slopes = np.array([_ravine(z + step) - _ravine(z - step) for step in steps]) / 2e-6
    errors = noise * rng.standard_normal(len(z) + 1)
    return {"value": _ravine(z) + errors[0], "gradient": slopes + errors[1:]}


_RAVINE = [(-2.0, 2.0)] * 4, [1.0] * 4
RAVINE = _simulator(_ravine, lambda z, rng: _ravine(z), *_RAVINE, deterministic=True)
"""Rosenbrock's curved valley in four inputs, with a tenth of its usual steepness."""
RAVINE_GRADIENTS = _simulator(_ravine, lambda z, rng: _with_gradient(z, rng, 0), *_RAVINE, deterministic=True)
NOISY_RAVINE_GRADIENTS = _simulator(_ravine, lambda z, rng: _with_gradient(z, rng, 1), *_RAVINE)


def _basins(z):
    """Smooth wells on a gentle slope, so that each has a basin of its own."""
    centers = np.array([[0.2, 0.3, 0.7], [0.7, 0.2, 0.3], [0.4, 0.7, 0.4], [0.85, 0.8, 0.75]])
    depths, widths = np.array([2.0, 2.3, 2.1, 2.8]), np.array([0.3, 0.22, 0.26, 0.14])
    return -np.max(depths / (1 + np.sum((z - centers) ** 2, axis=1) / widths**2))


BASINS = _simulator(
    _basins, lambda z, rng: _basins(z), [(0.0, 1.0)] * 3, [0.85, 0.8, 0.75], deterministic=True
)
"""Four basins in three inputs, of which the deepest is the narrowest."""

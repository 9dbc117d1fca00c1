"""Bowls whose sides flatten, each 0 at its bottom. A seed lifts and tilts them."""

import numpy as np

from .model import LargeModel

BUDGETS = {30: 1000, 100: 3000}


def _bowl(name, size, shape, reach, condition, *, rotated=True, tilt=0.05, jitter=0.0):
    """`shape` maps the squared distances along the axes to the cost. No two plans share `jitter`."""
    rng = np.random.default_rng([size, len(name)])
    lowest = rng.uniform(-0.7 * reach, 0.7 * reach, size)
    rotation = np.linalg.qr(rng.standard_normal((size, size)))[0] if rotated else np.eye(size)
    axes = np.geomspace(condition**-0.25, condition**0.25, size)[:, None] * rotation

    def means(x):
        return {"cost": float(shape((axes @ (x - lowest)) ** 2))}

    def replicate(x, rng):
        normal = rng.standard_normal(size + 1)
        cost = means(x)["cost"] + normal[0] + tilt * normal[1:] @ x
        if jitter:
            own = np.random.default_rng([rng.integers(2**62), np.bitwise_xor.reduce(x.view(np.uint64))])
            cost += jitter * own.standard_normal()
        return {"cost": float(cost)}

    start = np.zeros(size)
    return LargeModel(f"{name}{size}", "x", replicate, means, -reach, reach, start, BUDGETS[size], False)


FLAT_BOWLS = {
    model.name: model
    for size in BUDGETS
    for model in (
        _bowl("jittery", size, lambda squares: np.log1p(squares).sum(), 2.0, 10, jitter=0.002),
        _bowl("narrow", size, lambda squares: np.log1p(squares).sum(), 5.0, 100),
        _bowl("cone", size, lambda squares: np.sum(np.sqrt(1 + squares) - 1), 8.0, 30, jitter=0.005),
        _bowl("wells", size, lambda squares: np.tanh(squares / 2).sum(), 2.5, 4, rotated=False, tilt=0.08),
    )
}

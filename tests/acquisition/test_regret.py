import numpy as np
import pytest

from simopt.acquisition.regret import Contrasts, FutureNoise


def test_the_predicted_fall_in_variance_is_what_conditioning_gives(in_blocks):
    def simulate(a, rng):
        return np.sin(5 * a) + rng.normal(size=2) @ [1, np.cos(4 * a)]

    blocks, model = in_blocks(simulate, count=3)
    unit, rivals = np.array([[0.5], [0.1], [0.8], [0.33], [0.95]]), np.array([1, 2])
    contrasts = Contrasts(model, unit)
    contrasts.prepare(rivals, blocks.block, 8)
    first = contrasts.shares()[:, 3]
    contrasts.condition_on(3)

    x, future = model.inputs(unit), FutureNoise(model, unit, contrasts.mean, blocks.block, 8)
    among_new = np.array([future.shared(i) for i in range(5)]) + np.diag(future.own)
    old, own = model.process.data.X, model.process.data.noise.add_to(np.zeros((15, 15)), 1.0)

    def variance(added):
        cross = future.with_old[:, added]
        noise = np.block([[own, cross], [cross.T, among_new[np.ix_(added, added)]]])
        rows = np.vstack([old, x[added]])
        contrast = model.covariance.between(rows, x[rivals]) - model.covariance.between(rows, x[:1])
        prior = model.covariance.between(x, x)
        explained = (contrast * np.linalg.solve(model.covariance.between(rows, rows) + noise, contrast)).sum(
            axis=0
        )
        return prior[rivals, rivals] + prior[0, 0] - 2 * prior[0, rivals] - explained

    assert first == pytest.approx(1 - variance([3]) / variance([]), rel=1e-4)
    assert contrasts.shares()[:, 4] == pytest.approx(
        (variance([3]) - variance([3, 4])) / variance([]), rel=1e-4
    )

from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def hill(rng):
    """A smooth, positive response on the unit square: 16 points with slopes, and 50 to predict."""

    def f(X):
        return 2 + np.sin(5 * X[:, 0]) * np.cos(3 * X[:, 1])

    def slopes(X):
        a, b = 5 * X[:, 0], 3 * X[:, 1]
        return np.column_stack([5 * np.cos(a) * np.cos(b), -3 * np.sin(a) * np.sin(b)])

    X = rng.random((16, 2))
    return SimpleNamespace(f=f, slopes=slopes, X=X, y=f(X), gradients=slopes(X), new=rng.random((50, 2)))


@pytest.fixture
def rmse():
    return lambda model, f, X: np.sqrt(np.mean((model.predict(X) - f(X)) ** 2))


@pytest.fixture
def differences():
    """Central differences of a function of points, with the input as the last axis."""

    def differentiate(function, X, step=1e-5):
        moves = step * np.eye(X.shape[-1])
        return np.stack([(function(X + move) - function(X - move)) / (2 * step) for move in moves], axis=-1)

    return differentiate
